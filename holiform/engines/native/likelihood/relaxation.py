"""A likelihood as the tree sees it. Objectives are deviances, plus twice any penalty."""

from __future__ import annotations

import math

from holiform.engines.native.compiled.jit import kernel
from holiform.engines.native.compiled.structs import Struct
from holiform.engines.native.likelihood.bounds import bound_node, fit_node
from holiform.engines.native.likelihood.leaves import (
    Leaves,
    fit_leaf,
    is_beaten,
    remember,
    retilt,
    score_candidates,
    screen_deviance,
    screen_fit,
)
from holiform.engines.native.likelihood.newton import Newton, minimise, profiled
from holiform.engines.native.likelihood.nodes import Nodes, follow_drops
from holiform.engines.native.likelihood.warm_start import Start
from holiform.engines.native.linalg.factor import factorise
from holiform.engines.native.linalg.rank import Rank, is_dependent, is_independent
from holiform.engines.native.tree.branching import highest_cutoff
from holiform.engines.native.tree.screens import (
    FAILED,
    PASSED,
    REJECTED,
    UNSURE,
    Screens,
    is_tested,
)
from holiform.engines.native.tree.state import FREE, IN, Tree, add_hit, obeys_clauses


class Likelihood(Struct):
    """Implements `explore.Relaxation`."""

    reach: int
    scans_wide: bool
    value: float
    error: float

    newton: Newton
    """For the fits on F ∪ U."""
    start: Start
    nodes: Nodes
    leaves: Leaves
    rank: Rank
    screens: Screens
    penalised: bool
    has_lasso: bool

    def restart(self) -> None:
        self.nodes.slot[0] = self.nodes.synced[0] = 0

    def take(self, tree: Tree) -> bool:
        depth, nodes = tree.depth, self.nodes
        nodes.slot[depth], nodes.synced[depth] = nodes.slot[depth - 1], nodes.synced[depth - 1]
        return not is_dependent(self.rank, tree.columns, tree.column_count[depth])

    def relax(self, tree: Tree) -> None:
        nodes, layout = self.nodes, tree.layout
        if nodes.stale[0]:
            fit_node(nodes, self.newton, self.start, tree, 0)
        follow_drops(nodes, tree)
        bound_node(nodes, self.newton, self.start, tree)
        slot = nodes.slot[tree.depth]
        tree.base = nodes.base[slot]
        for j in range(layout.count):
            estimate = nodes.estimate[slot][j]
            tree.cost[j] = max(nodes.without[slot][j] - tree.base, 0.0)
            tree.priority[j] = self.start.marginal[layout.first[j]] if estimate < 0 else estimate
        if not nodes.informative[slot] and tree.base <= highest_cutoff(tree):
            fit_leaf(self.leaves, tree, tree.column_count[tree.depth], True, math.inf, 0.03)
            remember(self.leaves)
            score_candidates(self.leaves, tree)

    def tighten(self, tree: Tree) -> bool:
        return True

    def scan(self, tree: Tree, resume: bool) -> bool:
        layout, depth, count = tree.layout, tree.depth, tree.column_count[tree.depth]
        fitted = False
        for j in range(layout.count):
            if tree.state[j] != FREE or not can_join(tree, j):
                continue
            columns = max(depth + tree.surplus[depth] + layout.least_rank[j], 0)
            if columns > layout.most_columns:
                continue
            cutoff = tree.limits.cutoff[columns if tree.limits.by_columns else depth + 1] / 2
            if (
                cutoff < math.inf
                and tree.free > 2
                and count + layout.width[j] <= layout.most_columns
            ):
                if not fitted:
                    fit_leaf(self.leaves, tree, count, True, math.inf, 1e-5)
                    remember(self.leaves)
                    fitted, self.nodes.held = True, -1
                if is_beaten(self.leaves, self.newton, tree, count, j, cutoff):
                    continue
            add_hit(tree, j, -1)
        return False

    def judge(self, tree: Tree, size: int, count: int, cutoff: float) -> int:
        leaves, newton = self.leaves, self.leaves.newton
        self.value, self.error = 0.0, math.inf
        independent = factorise(self.rank.plain, tree.columns, count)
        if not independent and is_dependent(self.rank, tree.columns, count):
            return REJECTED
        if not independent and not self.penalised:
            return UNSURE
        fit_leaf(leaves, tree, count, True, cutoff / 2, 0.0)
        self.value = 2 * newton.lower
        for _ in range(3 * self.has_lasso):
            if self.value <= cutoff:
                retilt(leaves)
                minimise(newton, tree, cutoff / 2, 0.0, -math.inf)
                self.value = max(self.value, 2 * newton.lower)
        step = newton.hessian.coef[newton.columns.size]
        slack = self.value - 2 * profiled(newton, tree, step, self.value / 2, cutoff / 2, 0, 0)
        self.value -= slack
        if self.value > cutoff:
            return REJECTED
        if not independent:
            return UNSURE
        remember(leaves)
        if newton.converged and not self.has_lasso and is_independent(self.rank):
            self.error = 2 * (newton.value + newton.noise) - self.value
            if newton.rows.settled_loss and self.error - slack < 1e-7 * self.value:
                # The rest of the error is the allowance for columns that only settled rows have.
                self.error = min(self.error, slack + 4 * (newton.rows.settled_loss + newton.noise))
                self.value = 2 * (newton.value + newton.noise) - self.error
        if self.penalised:
            fit_leaf(leaves, tree, count, False, math.inf, 0.0)
            slack = 2 * (newton.lower - profiled(newton, tree, step, newton.lower, math.inf, 0, 0))
        if slack > 4 * newton.precision:  # a lower minimum, at another θ, has tests of its own
            return UNSURE
        verdict = screen_fit(leaves, self.screens, tree, size, count)
        for at in range(
            size if self.screens.tests and self.screens.separated and verdict != REJECTED else 0
        ):
            j = tree.chosen[at]
            if (
                verdict != FAILED
                and self.screens.by_deviance[j] == 1
                and tree.layout.least_rank[j]
                and is_tested(self.screens, tree, j)
            ):
                self.nodes.held = -1
                ratio = screen_deviance(leaves, self.newton, self.screens, tree, size, at)
                verdict = FAILED if ratio == FAILED else verdict & ratio
        return UNSURE if verdict == PASSED and self.error == math.inf else verdict


@kernel
def can_join(tree: Tree, j: int) -> bool:
    """Whether the chosen candidates and this one obey the structure by themselves."""
    tree.chosen[tree.depth], tree.state[j] = j, IN
    allowed = obeys_clauses(tree, tree.depth + 1)
    tree.state[j] = FREE
    return allowed
