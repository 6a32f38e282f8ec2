"""The state of a depth-first search, and what the structure implies at each step.

A node has chosen candidates F, free candidates U, and a window of sizes at which a subset between
F and F ∪ U might still be wanted. The level of a node is the size of F.
"""

from __future__ import annotations

from holiform.engines.native.compiled.jit import kernel
from holiform.engines.native.compiled.structs import IntMatrix, Struct
from holiform.support.arrays import Floats, Ints

FREE, OUT, NEEDED, IN = 0, 1, 2, 3
"""A needed candidate must be in every subset below, and is taken before any further branching."""


class Layout(Struct):
    """Candidates and clauses. Each list of lists is stored as offsets and entries."""

    count: int
    plain: bool
    """Candidate j is column j."""
    first: Ints
    width: Ints
    least_rank: Ints
    """How many columns each candidate is sure to add to a valid subset."""
    aliasing: bool
    """Whether a valid subset may have columns that its others explain."""
    wide: Ints
    """Whether each candidate may add other than exactly one column."""
    margin_at: Ints
    margins: Ints
    owner: Ints
    most_columns: int
    clique: Ints
    enemy_at: Ints
    enemies: Ints
    clauses: int
    literal_at: Ints
    literals: Ints
    """2j for a candidate that the clause needs, 2j + 1 for one that it is given."""
    implications: int
    implied: IntMatrix
    """The clauses that say "if this one, then that one", as pairs."""
    watch_at: Ints
    watches: Ints
    """The clauses that mention each candidate; the list after the last has unconditional ones."""


class Limits(Struct):
    """What a subset must beat. Indexed by its size, or by its columns if `by_columns`."""

    wanted: Ints
    by_columns: bool
    cutoff: Floats
    loose: Floats
    """The cutoff for a subset that fails a test; negative when those are of no interest."""
    tied: Floats
    """From this objective up, a subset is at best tied with `holder`."""
    holder: IntMatrix
    tightens: bool
    """One valid subset is enough to lower its cutoff."""
    reach: float
    negligible: float


class Tree(Struct):
    layout: Layout
    limits: Limits

    state: Ints
    is_free: Floats
    trail: Ints
    """Candidates in the order in which they ceased to be free."""
    trail_size: int
    needed: int
    free: int
    free_wide: int
    free_in_clique: Ints
    free_cliques: int

    depth: int
    closed: int
    """Whether nothing is left at the current node; or `explore.FRESH`."""
    chosen: Ints
    columns: Ints
    # By level:
    column_count: Ints
    surplus: Ints
    """A valid subset below has at least this many more columns than candidates."""
    mark: Ints
    """The trail's size when the level branched."""
    sibling: Ints
    """Whether the branch that drops `chosen` is still to be explored."""
    low: Ints
    high: Ints
    bound: Floats
    ceiling: Floats
    """No subset below with a higher objective has every term significant."""

    # What a relaxation says of the current node:
    base: float
    """A lower bound for every subset of F ∪ U."""
    cost: Floats
    """By how much at least `base` rises without each candidate."""
    share: Floats
    """Like `cost`, but these add up over the candidates left out."""
    has_shares: bool
    priority: Floats
    order: Ints
    rise: Floats
    room: float
    """The least rise of `base` that `is_hopeless` has compared costs with."""

    # Of the leaf being judged:
    aliased: int
    """How many of its columns are not listed."""
    entangled: Ints
    """By place, the most degrees of freedom that a test of the term there may lose to them."""

    scanning: int
    """0 for no, 1 for a scan not yet begun, 2 for one to resume."""
    hits: IntMatrix
    """Leaves to judge: F and up to two more candidates, with -1 for none."""
    hit_count: int
    finds: IntMatrix
    """Size, columns, verdict, then the members."""
    find_values: Floats
    find_count: int
    quota: int
    work: int
    """Roughly nanoseconds left in this slice."""
    stop: bool
    """Set by another thread when the search is over, to cut a long step short."""
    nodes: int


@kernel
def cutoff(tree: Tree, size: int) -> float:
    """The objective above which no subset of this size below the current node matters."""
    return wider_cutoff(tree, size, 0)


@kernel
def wider_cutoff(tree: Tree, size: int, extra: int) -> float:
    """The same, if the picks still to come have `extra` columns beyond one each."""
    limits, depth = tree.limits, tree.depth
    index = max(size + (tree.surplus[depth] + extra) * limits.by_columns, 0)
    if not limits.wanted[size] or index > tree.layout.most_columns:
        return -1.0
    return min(limits.cutoff[index], max(tree.ceiling[depth], limits.loose[index]))


@kernel
def narrow(tree: Tree) -> bool:
    """Shrink the window to sizes that can be reached and could matter; False if none is left."""
    depth = tree.depth
    low = max(tree.low[depth], depth + tree.needed)
    high = min(tree.high[depth], depth + tree.needed + tree.free_cliques)
    while low <= high and cutoff(tree, low) < tree.bound[depth]:
        low += 1
    while low < high and cutoff(tree, high) < tree.bound[depth]:
        high -= 1
    tree.low[depth], tree.high[depth] = low, high
    return low <= high


@kernel
def count_free(tree: Tree, j: int, change: int) -> None:
    clique = tree.layout.clique[j]
    before = tree.free_in_clique[clique]
    tree.free_in_clique[clique] = before + change
    tree.free_cliques += (before + change > 0) - (before > 0)
    tree.free += change
    tree.free_wide += change * tree.layout.wide[j]
    tree.is_free[j] += change


@kernel
def assign(tree: Tree, j: int, state: int) -> bool:
    """Make a candidate OUT or NEEDED; False if it is already the opposite."""
    if tree.state[j] != FREE:
        return (tree.state[j] == OUT) == (state == OUT)
    tree.state[j] = state
    tree.trail[tree.trail_size] = j
    tree.trail_size += 1
    tree.needed += state == NEEDED
    count_free(tree, j, -1)
    return True


@kernel
def undo(tree: Tree, size: int) -> None:
    while tree.trail_size > size:
        tree.trail_size -= 1
        j = tree.trail[tree.trail_size]
        tree.needed -= tree.state[j] == NEEDED
        tree.state[j] = FREE
        count_free(tree, j, 1)


@kernel
def enforce(tree: Tree, clause: int) -> bool:
    """If one way is left to satisfy the clause, take it; False if there is none."""
    layout, ways, way = tree.layout, 0, 0
    for at in range(layout.literal_at[clause], layout.literal_at[clause + 1]):
        literal = layout.literals[at]
        state = tree.state[literal >> 1]
        if state == FREE:
            ways, way = ways + 1, literal
        elif (state == OUT) == (literal & 1):
            return True
    if ways == 1:
        assign(tree, way >> 1, OUT if way & 1 else NEEDED)
    return ways > 0


@kernel
def decide(tree: Tree, j: int, state: int) -> bool:
    """Assign a candidate and all that follows from it; False on a contradiction."""
    layout, done = tree.layout, tree.trail_size
    if not assign(tree, j, state):
        return False
    while done < tree.trail_size:
        j = tree.trail[done]
        done += 1
        if tree.state[j] != OUT:
            for at in range(layout.enemy_at[j], layout.enemy_at[j + 1]):
                if not assign(tree, layout.enemies[at], OUT):
                    return False
        for at in range(layout.watch_at[j], layout.watch_at[j + 1]):
            if not enforce(tree, layout.watches[at]):
                return False
    return True


@kernel
def is_satisfied(tree: Tree, watcher: int) -> bool:
    """Whether the candidates that are IN, and no others, satisfy the clauses on a watch list."""
    layout = tree.layout
    for watch in range(layout.watch_at[watcher], layout.watch_at[watcher + 1]):
        clause, met = layout.watches[watch], False
        for at in range(layout.literal_at[clause], layout.literal_at[clause + 1]):
            met |= (tree.state[layout.literals[at] >> 1] == IN) != (layout.literals[at] & 1)
        if not met:
            return False
    return True


@kernel
def obeys_clauses(tree: Tree, size: int) -> bool:
    """Whether the first `size` chosen candidates, which must be IN, satisfy every clause."""
    layout = tree.layout
    for at in range(size + 1 if layout.clauses else 0):
        if not is_satisfied(tree, tree.chosen[at] if at < size else layout.count):
            return False
    return True


@kernel
def are_enemies(layout: Layout, a: int, b: int) -> bool:
    found = False
    for at in range(layout.enemy_at[a], layout.enemy_at[a + 1]):
        found |= layout.enemies[at] == b
    return found


@kernel
def add_hit(tree: Tree, a: int, b: int) -> None:
    hit = tree.hits[tree.hit_count]
    hit[0], hit[1] = a, b
    tree.hit_count += 1
