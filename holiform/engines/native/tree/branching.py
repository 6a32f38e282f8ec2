"""What the costs of dropping candidates imply for a node, and which candidate to branch on."""

from __future__ import annotations

from holiform.engines.native.compiled.jit import kernel
from holiform.engines.native.compiled.lanes import WIDTH, first_bit, largest, load, maximum, splat
from holiform.engines.native.tree.state import FREE, NEEDED, OUT, Tree, cutoff, decide, wider_cutoff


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
    """Whether every subset of this size leaves out too much to reach its cutoff.

    A candidate that costs more than the room must be among the picks. If it is wide, its columns
    lower a criterion's cutoff, which may make others too costly to drop.
    """
    widens, extra = tree.free_wide and tree.limits.by_columns, 0
    while True:
        room, picks, before = wider_cutoff(tree, size, extra) - tree.base, size - tree.depth, extra
        if room >= 0 or not extra:
            tree.room = min(tree.room, room)
        if room < 0 or (tree.has_shares and tree.rise[tree.free - picks] > room):
            return True
        extra = 0
        for at in range(0, tree.layout.count, WIDTH):
            costly = load(tree.cost, at) * load(tree.is_free, at) > room
            while costly:
                if widens:
                    extra += max(tree.layout.least_rank[at + first_bit(costly)] - 1, 0)
                costly &= costly - 1
                picks -= 1
        if picks < 0 or extra <= before:
            return picks < 0


@kernel
def apply_costs(tree: Tree) -> bool:
    """Shrink the window, and require each candidate that is too costly to drop.

    False if the node is dead.
    """
    depth, layout = tree.depth, tree.layout
    for pair in range(layout.implications):
        # Dropping a candidate drops those that need it.
        given, needed = layout.implied[pair][0], layout.implied[pair][1]
        tree.cost[needed] = max(tree.cost[needed], tree.cost[given] * tree.is_free[given])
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
    tree.room = highest_cutoff(tree) - tree.base
    if tree.free_wide and tree.limits.by_columns:  # larger sizes have no more room than this one
        is_hopeless(tree, tree.low[depth])
    room = tree.room
    for at in range(0, tree.layout.count, WIDTH):
        costly = load(tree.cost, at) * load(tree.is_free, at) > room
        while costly:
            if not decide(tree, at + first_bit(costly), NEEDED):
                return False
            costly &= costly - 1
    return True


@kernel
def costliest(tree: Tree, wide_only: bool) -> int:
    """The free candidate of highest priority: the branch that drops it will die soonest."""
    layout, priority = tree.layout, tree.priority
    for pair in range(layout.implications):
        given, needed = layout.implied[pair][0], layout.implied[pair][1]
        priority[needed] += priority[given] * tree.is_free[given]
    if wide_only:
        for j in range(layout.count):
            priority[j] = priority[j] + 1e-200 if layout.wide[j] else 0.0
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
