"""Branch and bound, for any relaxation, in slices that can be resumed."""

from __future__ import annotations

import math
from typing import Protocol

from holiform.engines.native.compiled.jit import kernel
from holiform.engines.native.linalg.rank import Rank
from holiform.engines.native.tree import branching
from holiform.engines.native.tree.aliasing import entangle, list_columns, margins_first
from holiform.engines.native.tree.screens import (
    EXACT,
    FAILED,
    PASSED,
    REJECTED,
    Screens,
    is_collinear,
)
from holiform.engines.native.tree.state import (
    FREE,
    IN,
    NEEDED,
    OUT,
    Tree,
    add_hit,
    are_enemies,
    decide,
    narrow,
    obeys_clauses,
    undo,
)

DONE, PAUSED, FULL = 0, 1, 2
FRESH = 2
"""A value of `Tree.closed`: the node is a new task, whose decisions are in `Tree.hits`."""


class Relaxation(Protocol):
    """What the tree needs to know of a loss. Every bound must hold despite rounding."""

    reach: int
    """With at most this many picks left, `scan` is cheaper than branching."""
    scans_wide: bool
    """Whether `scan` takes candidates of several columns."""
    value: float
    """A lower bound on the objective of the leaf last judged."""
    error: float
    """How far above `value` that objective may be."""
    rank: Rank

    def restart(self) -> None:
        """Forget all that belongs to the last task."""

    def take(self, tree: Tree) -> bool:
        """Follow the tree one level down; False if the chosen columns are dependent."""

    def relax(self, tree: Tree) -> None:
        """Set the tree's `base`, `cost`, `share` and `priority` for the current node."""

    def tighten(self, tree: Tree) -> bool:
        """Try dearer bounds, which may shrink the window or decide candidates; False if dead."""

    def scan(self, tree: Tree, resume: bool) -> bool:
        """Add as hits some leaves below that may beat their cutoff; True if there are more."""

    def judge(self, tree: Tree, size: int, count: int, cutoff: float) -> int:
        """The verdict on the first `size` chosen candidates, which have `count` columns."""


@kernel
def explore(tree: Tree, screens: Screens, relaxation: Relaxation) -> int:
    """Work until the task is DONE, the slice is over, or the buffer of finds is FULL."""
    if tree.closed == FRESH:
        relaxation.restart()
        tree.closed = not begin(tree)
    while tree.work > 0 and not tree.stop:
        tree.work -= 40
        if tree.find_count >= tree.quota:
            return FULL
        if tree.hit_count:
            judge_hit(tree, screens, relaxation)
        elif tree.scanning:
            tree.scanning = relaxation.scan(tree, tree.scanning > 1) * 2
        elif not tree.closed:
            tree.closed = not visit(tree, screens, relaxation)
        elif tree.depth:
            tree.closed = not backtrack(tree)
        else:
            return DONE
    return PAUSED


@kernel
def begin(tree: Tree) -> bool:
    """Return to the root and make a task's decisions."""
    undo(tree, 0)
    tree.depth = tree.needed = tree.scanning = 0
    decisions, tree.hit_count = tree.hit_count, 0
    consistent = True
    for at in range(decisions):
        consistent = consistent and decide(tree, tree.hits[at][0], tree.hits[at][1])
    return consistent


@kernel
def visit(tree: Tree, screens: Screens, relaxation: Relaxation) -> bool:
    """Take one step at an open node; False if that closes the node then current."""
    depth = tree.depth
    if not narrow(tree):
        return False
    ties = branching.can_only_tie(tree)
    if ties and not branching.can_come_first(tree):
        return False
    if tree.needed:
        j = margins_first(tree, branching.last_needed(tree))
        tree.base = tree.cost[j] = 0.0  # no relaxation has spoken of this node
        return descend(tree, screens, relaxation, j)
    picks = tree.high[depth] - depth
    too_wide = tree.free_wide > 0 and not relaxation.scans_wide
    if picks == 0 or (picks <= relaxation.reach and not too_wide and not ties):
        if tree.low[depth] == depth:
            add_hit(tree, -1, -1)
        tree.scanning = picks > 0
        return False
    relaxation.relax(tree)
    if not branching.apply_costs(tree):
        return False
    if tree.needed or not tree.free or tree.high[depth] - depth <= relaxation.reach < picks:
        return True
    decided = tree.trail_size
    if not relaxation.tighten(tree):
        return False
    if tree.trail_size > decided or tree.high[depth] == depth:
        return True
    if tree.low[depth] == depth:
        add_hit(tree, -1, -1)
        tree.low[depth] += 1
        return True
    wide_only = picks <= relaxation.reach and too_wide
    j = branching.first_free(tree) if ties else branching.costliest(tree, wide_only)
    return descend(tree, screens, relaxation, margins_first(tree, j))


@kernel
def descend(tree: Tree, screens: Screens, relaxation: Relaxation, j: int) -> bool:
    """Take a candidate, and leave the level above to stand for the branch that drops it."""
    above = tree.depth
    below = above + 1
    tree.nodes += 1
    tree.chosen[above], tree.mark[above] = j, tree.trail_size
    tree.sibling[above] = tree.state[j] == FREE
    tree.low[below], tree.high[below] = tree.low[above], tree.high[above]
    tree.bound[below], tree.ceiling[below] = tree.bound[above], tree.ceiling[above]
    if tree.sibling[above]:
        tree.bound[above] = max(tree.bound[above], tree.base + tree.cost[j])
    consistent = decide(tree, j, NEEDED)
    tree.state[j] = IN
    tree.needed -= 1
    tree.depth = below
    if not (consistent and list_columns(tree, relaxation.rank, above) and narrow(tree)):
        return False
    return not is_collinear(screens, tree, below) and relaxation.take(tree)


@kernel
def backtrack(tree: Tree) -> bool:
    """Go up a level and drop the candidate that it took; False if that branch is empty."""
    tree.depth -= 1
    depth, j = tree.depth, tree.chosen[tree.depth]
    tree.state[j] = NEEDED
    tree.needed += 1
    undo(tree, tree.mark[depth])
    return tree.sibling[depth] != 0 and decide(tree, j, OUT)


@kernel
def judge_hit(tree: Tree, screens: Screens, relaxation: Relaxation) -> None:
    """Check the last hit against the structure, the cutoff and the screens."""
    layout, limits, depth = tree.layout, tree.limits, tree.depth
    tree.hit_count -= 1
    hit = tree.hits[tree.hit_count]
    if hit[1] >= 0 and are_enemies(layout, hit[0], hit[1]):
        return
    size = depth
    for at in range(2):
        if hit[at] >= 0:
            tree.chosen[size], tree.state[hit[at]] = hit[at], IN
            size += 1
    allowed = limits.wanted[size] != 0 and obeys_clauses(tree, size)
    for place in range(depth, size):
        allowed = allowed and list_columns(tree, relaxation.rank, place)
    if allowed and not is_collinear(screens, tree, size):
        count = tree.column_count[size]
        columns = min(max(size + tree.surplus[size], 0), count)
        entangle(tree, relaxation.rank, size)
        index = columns if limits.by_columns else size
        verdict = relaxation.judge(tree, size, count, limits.cutoff[index])
        wanted = limits.loose[index] if verdict & FAILED else limits.cutoff[index]
        if verdict == REJECTED or verdict & FAILED:
            screens.question = -1
        if screens.question >= 0:  # pause for the answer, and then judge this hit again
            tree.hit_count, tree.work = tree.hit_count + 1, min(tree.work, 0)
        elif verdict != REJECTED and relaxation.value <= wanted:
            error = relaxation.error if columns == count else math.inf
            verdict &= ~PASSED if columns < count else -1
            record(tree, size, columns, verdict, relaxation.value, error)
    for at in range(depth, size):
        tree.state[tree.chosen[at]] = FREE


@kernel
def record(tree: Tree, size: int, count: int, verdict: int, value: float, error: float) -> None:
    """Put a leaf among the finds, and lower the cutoffs that it is sure to beat."""
    limits, find = tree.limits, tree.finds[tree.find_count]
    exact = error <= 2e-9 * value
    find[0], find[1], find[2] = size, count, verdict | EXACT * exact
    for at in range(size):
        find[3 + at] = tree.chosen[at]
    tree.find_values[tree.find_count] = value + error / 2 if exact else value
    tree.find_count += 1
    if error < math.inf:
        index = count if limits.by_columns else size
        beaten = (value + error) * limits.reach + limits.negligible
        limits.loose[index] = min(limits.loose[index], beaten)
        if verdict & PASSED and limits.tightens:
            limits.cutoff[index] = min(limits.cutoff[index], beaten)
