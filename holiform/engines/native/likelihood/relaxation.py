"""A likelihood as the tree sees it. Objectives are deviances, plus twice any penalty."""

from __future__ import annotations

import math

from holiform.engines.native.compiled.jit import kernel
from holiform.engines.native.compiled.lanes import WIDTH, largest, load, magnitude, maximum, splat
from holiform.engines.native.compiled.structs import Struct
from holiform.engines.native.likelihood.losses import GAMMA, PROBIT, expect
from holiform.engines.native.likelihood.newton import Newton, minimise, refresh, solve_step
from holiform.engines.native.likelihood.nodes import (
    Nodes,
    fit_node,
    has_new_drops,
    score_candidates,
)
from holiform.engines.native.likelihood.warm_start import Start, begin_fit
from holiform.engines.native.linalg.factor import factorise, improve_tilt
from holiform.engines.native.linalg.rank import Rank, is_dependent, is_independent
from holiform.engines.native.tree.branching import highest_cutoff
from holiform.engines.native.tree.screens import (
    FAILED,
    PASSED,
    REJECTED,
    UNSURE,
    Screens,
    screen_terms,
)
from holiform.engines.native.tree.state import FREE, Tree, add_hit
from holiform.support.arrays import Floats, Ints


class Likelihood(Struct):
    """Implements `explore.Relaxation`."""

    reach: int
    value: float
    error: float

    newton: Newton
    start: Start
    nodes: Nodes
    rank: Rank
    screens: Screens
    df: int
    """Residual degrees of freedom with no columns; zero if the dispersion is fixed."""
    penalised: bool
    has_lasso: bool
    lasso: Floats
    """By place in the leaf being judged."""
    recent: Floats
    """By column: the last leaf's coefficients, from which the next one starts."""
    recent_columns: Ints

    def restart(self) -> None:
        self.nodes.slot[0] = self.nodes.synced[0] = 0

    def take(self, tree: Tree) -> bool:
        depth, nodes = tree.depth, self.nodes
        nodes.slot[depth], nodes.synced[depth] = nodes.slot[depth - 1], nodes.synced[depth - 1]
        return not is_dependent(self.rank, tree.columns, tree.column_count[depth])

    def relax(self, tree: Tree) -> None:
        nodes, depth = self.nodes, tree.depth
        if has_new_drops(nodes, tree):
            fit_node(nodes, self.newton, self.start, tree, highest_cutoff(tree) / 2)
        slot = nodes.slot[depth]
        tree.base = nodes.base[slot]
        for j in range(tree.layout.count):
            tree.cost[j], tree.priority[j] = nodes.cost[slot][j], nodes.priority[slot][j]
        if not nodes.informative[slot] and tree.base <= highest_cutoff(tree):
            fit_leaf(self, tree, tree.column_count[depth], True)
            minimise(self.newton, tree, math.inf, True)
            score_candidates(self.newton, tree)

    def tighten(self, tree: Tree) -> bool:
        return True

    def scan(self, tree: Tree, resume: bool) -> bool:
        for j in range(tree.layout.count):
            if tree.state[j] == FREE:
                add_hit(tree, j, -1)
        return False

    def judge(self, tree: Tree, size: int, count: int, cutoff: float) -> int:
        newton = self.newton
        self.value, self.error = 0.0, math.inf
        if not factorise(self.rank.plain, tree.columns, count):
            return REJECTED if is_dependent(self.rank, tree.columns, count) else UNSURE
        fit_leaf(self, tree, count, True)
        for _ in range(3 if self.has_lasso else 1):
            minimise(newton, tree, cutoff / 2, False)
            self.value = max(self.value, 2 * newton.lower)
            remember(self)
            if self.value > cutoff:
                return REJECTED
            if self.has_lasso:
                retilt(self)
        if newton.converged and not self.has_lasso and is_independent(self.rank):
            self.error = 2 * (newton.value + newton.noise) - self.value
        if self.penalised:
            fit_leaf(self, tree, count, False)
            minimise(newton, tree, math.inf, False)
        verdict = screen_fit(self, tree, size, count)
        return UNSURE if verdict == PASSED and self.error == math.inf else verdict


@kernel
def fit_leaf(likelihood: Likelihood, tree: Tree, count: int, penalised: bool) -> None:
    """Set Newton's method going on the first `count` columns, from near the last leaf."""
    newton = likelihood.newton
    for t in range(count):
        column = newton.active[t] = tree.columns[t]
        newton.coef[t] = likelihood.recent[column] * (likelihood.recent_columns[t] == column)
    newton.coef[count] = likelihood.recent[likelihood.start.columns]
    begin_fit(newton, likelihood.start, count, penalised)


@kernel
def remember(likelihood: Likelihood) -> None:
    newton = likelihood.newton
    for t in range(newton.size):
        likelihood.recent[newton.active[t]] = newton.coef[t]
        likelihood.recent_columns[t] = newton.active[t]


@kernel
def retilt(likelihood: Likelihood) -> None:
    """Move to the tilt, and the coefficients, that solve the lasso on the quadratic model."""
    newton = likelihood.newton
    for t in range(newton.size):
        likelihood.lasso[t] = likelihood.start.lasso[newton.active[t]]
    improve_tilt(newton.hessian, newton.coef, likelihood.lasso, newton.tilt)
    refresh(newton)


@kernel
def screen_fit(likelihood: Likelihood, tree: Tree, size: int, count: int) -> int:
    """The screens' verdict on the unpenalised fit just made."""
    newton, rows = likelihood.newton, likelihood.newton.rows
    if not newton.converged:
        return UNSURE
    moves = splat(0.0)
    for at in range(0, rows.count, WIDTH):
        moves = maximum(magnitude(load(newton.move, at)), moves)
    pearson = expect(rows)
    if rows.family == GAMMA or rows.family >= PROBIT:
        solve_step(newton, tree)
    scale = pearson / (likelihood.df - count) if likelihood.df else 1.0
    if tree.stop or newton.frozen or not scale > 1e6 * newton.noise * (likelihood.df > 0):
        return UNSURE
    # Under separation the fit never settles, and the Wald statistics along the way tend to zero.
    separated = largest(moves) > 1e-3
    doubt = 0.1 if separated else 1e-3 + 10 * math.sqrt(newton.noise / scale)
    verdict = screen_terms(
        likelihood.screens, tree, size, newton.hessian, newton.coef, scale, doubt
    )
    if separated and verdict != FAILED:
        return UNSURE if likelihood.screens.tests or verdict != PASSED else PASSED
    return verdict
