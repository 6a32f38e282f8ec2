"""What the costs of dropping candidates imply for a node, and which candidate to branch on."""

from __future__ import annotations

from holiform.engines.native.compiled.jit import kernel
from holiform.engines.native.compiled.lanes import WIDTH, first_bit, largest, load, maximum, splat
from holiform.engines.native.tree.state import FREE, NEEDED, OUT, Tree, cutoff, decide


@kernel
def highest_cutoff(tree: Tree) -> float:
    low, high = tree.low[tree.depth], tree.high[tree.depth]
    highest = cutoff(tree, low)
    if not tree.limits.by_columns:  # by columns, cutoffs never rise
        for size in range(low + 1, high + 1):
            highest = max(highest, cutoff(tree, size))
    return highest


@kernel
def sum_shares(tree: Tree) -> None:
    """rise[q] = the sum of the q smallest shares of free candidates.

    Shares change little from node to node, so insertion into the last order is nearly linear.
    """
    order, share, kept = tree.order, tree.share, 0
    for place in range(tree.layout.count):
        j = order[place]
        if tree.state[j] == FREE:
            order[place] = order[kept]
            at = kept
            while at > 0 and share[order[at - 1]] > share[j]:
                order[at] = order[at - 1]
                at -= 1
            order[at] = j
            kept += 1
    for place in range(kept):
        tree.rise[place + 1] = tree.rise[place] + share[order[place]]


@kernel
def is_hopeless(tree: Tree, size: int) -> bool:
    """Whether every subset of this size leaves out too much to reach its cutoff."""
    room, picks = cutoff(tree, size) - tree.base, size - tree.depth
    if room < 0 or (tree.has_shares and tree.rise[tree.free - picks] > room):
        return True
    for at in range(0, tree.layout.count, WIDTH):
        dear = load(tree.cost, at) * load(tree.is_free, at) > room
        while dear:
            dear &= dear - 1
            picks -= 1
    return picks < 0


@kernel
def apply_costs(tree: Tree) -> bool:
    """Shrink the window, and require each candidate that is too dear to drop.

    False if the node is dead.
    """
    depth = tree.depth
    if tree.has_shares:
        sum_shares(tree)
    while tree.low[depth] <= tree.high[depth] and is_hopeless(tree, tree.low[depth]):
        tree.low[depth] += 1
    while tree.low[depth] < tree.high[depth] and is_hopeless(tree, tree.high[depth]):
        tree.high[depth] -= 1
    if tree.low[depth] > tree.high[depth]:
        return False
    least = tree.rise[tree.free - (tree.high[depth] - depth)] if tree.has_shares else 0.0
    tree.bound[depth] = max(tree.bound[depth], tree.base + least)
    room = highest_cutoff(tree) - tree.base
    for at in range(0, tree.layout.count, WIDTH):
        dear = load(tree.cost, at) * load(tree.is_free, at) > room
        while dear:
            if not decide(tree, at + first_bit(dear), NEEDED):
                return False
            dear &= dear - 1
    return True


@kernel
def dearest(tree: Tree, wide_only: bool) -> int:
    """The free candidate of highest priority: the branch that drops it will die soonest."""
    layout, priority = tree.layout, tree.priority
    for clause in range(layout.clauses):
        # Dropping a candidate drops those that need it.
        at = layout.literal_at[clause]
        given, needed = layout.literals[at], layout.literals[at + 1]
        if layout.literal_at[clause + 1] == at + 2 and given & 1 and not needed & 1:
            priority[needed >> 1] += priority[given >> 1] * tree.is_free[given >> 1]
    if wide_only:
        for j in range(layout.count):
            priority[j] = priority[j] + 1e-200 if layout.width[j] > 1 else 0.0
    best = splat(0.0)
    for at in range(0, layout.count, WIDTH):
        best = maximum(load(priority, at) * load(tree.is_free, at), best)
    highest = largest(best)
    for at in range(0, layout.count, WIDTH):
        found = (load(priority, at) >= highest) & (load(tree.is_free, at) > 0.0)
        if found:
            return at + first_bit(found)
    return first_free(tree)


@kernel
def first_free(tree: Tree) -> int:
    j = 0
    while tree.state[j] != FREE:
        j += 1
    return j


@kernel
def last_needed(tree: Tree) -> int:
    at = tree.trail_size - 1
    while tree.state[tree.trail[at]] != NEEDED:
        at -= 1
    return tree.trail[at]


@kernel
def can_only_tie(tree: Tree) -> bool:
    """Whether one size is left, and nothing below can do better than tie with its holder.

    Perfect fits and lassos that zero some coefficients make ties countless.
    """
    depth, limits = tree.depth, tree.limits
    size = tree.low[depth]
    return size == tree.high[depth] and tree.bound[depth] >= limits.tied[size]


@kernel
def can_come_first(tree: Tree) -> bool:
    """Whether the earliest subset below, in formula order, precedes the holder."""
    size = tree.low[tree.depth]
    holder, picks, place = tree.limits.holder[size], size - tree.depth - tree.needed, 0
    for j in range(tree.layout.count):
        state = tree.state[j]
        if state != OUT and (state != FREE or picks > 0):
            if j != holder[place]:
                return j < holder[place]
            place += 1
            picks -= state == FREE
    return False
