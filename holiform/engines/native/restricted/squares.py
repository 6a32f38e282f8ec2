"""Least squares within limits on the coefficients."""

from __future__ import annotations

import math

from holiform.engines.native.compiled.jit import kernel
from holiform.engines.native.compiled.structs import Struct
from holiform.engines.native.linalg.factor import Factor, append, factorise, inverse_trace
from holiform.engines.native.linalg.rank import Rank
from holiform.engines.native.restricted.programme import (
    drop,
    is_slack,
    load_covariance,
    pose,
    rise,
    solve,
)
from holiform.engines.native.restricted.shared import (
    Restraint,
    apply_fit,
    first_frozen,
    forget_node,
    is_ambiguous,
    needs_fit,
    note_obstacle,
    screen_held,
)
from holiform.engines.native.squares.relaxation import Squares
from holiform.engines.native.tree.screens import BINDING, PASSED, REJECTED
from holiform.engines.native.tree.state import FREE, Tree

_MOST_GROWTH = 1e-4


class RestrictedSquares(Struct):
    """Implements `explore.Relaxation`. The bounds of `inner` hold, as limits only worsen a fit."""

    reach: int
    scans_wide: bool
    value: float
    error: float
    rank: Rank

    inner: Squares
    restraint: Restraint
    prunes_by_tests: bool
    """Whether no limit binds in a valid subset, so that the plain fit's tests may prune."""
    level: float
    """The intercept's coefficient, where no limit moves it."""
    whole: Factor
    """For the fits on F ∪ U."""
    rounding: float
    price: float

    def restart(self) -> None:
        self.inner.restart()

    def take(self, tree: Tree) -> bool:
        screens = self.inner.screens
        tests, screens.tests = screens.tests, screens.tests & self.prunes_by_tests
        alive = self.inner.take(tree)
        screens.tests = tests
        return alive

    def relax(self, tree: Tree) -> None:
        forget_node(tree)
        self.inner.relax(tree)

    def tighten(self, tree: Tree) -> bool:
        decided = tree.trail_size
        if not self.inner.tighten(tree):
            return False
        if tree.trail_size > decided or tree.high[tree.depth] == tree.depth:
            return True
        fresh = needs_fit(self.restraint, tree, self.price)
        if fresh:
            fit_node(self, tree)
        return apply_fit(self.restraint, tree, fresh)

    def scan(self, tree: Tree, resume: bool) -> bool:
        screens = self.inner.screens
        tests, screens.tests = screens.tests, screens.tests & self.prunes_by_tests
        more = self.inner.scan(tree, resume)
        screens.tests = tests
        return more

    def judge(self, tree: Tree, size: int, count: int, cutoff: float) -> int:
        inner, plain, q = self.inner, self.rank.plain, self.restraint.programme
        verdict = inner.judge(tree, size, count, cutoff)
        self.value, self.error = inner.value, math.inf
        if self.value > cutoff:
            return REJECTED
        if not factorise(plain, tree.columns, count):
            return REJECTED if verdict == REJECTED else BINDING
        growth = self.rounding * inverse_trace(plain)
        if growth > _MOST_GROWTH or is_ambiguous(self.restraint, tree, size):
            return BINDING
        if inner.penalised and factorise(inner.ridged, tree.columns, count):
            pose_fit(self, tree, inner.ridged, True, False)
            self.value = max(self.value, least_within(self, tree, inner.ridged))
            if self.value > cutoff or q.infeasible:
                return REJECTED
        pose_fit(self, tree, plain, False, False)
        if not q.infeasible and is_slack(q, 1e-9 + 100 * growth, math.inf):
            self.error = math.inf if inner.penalised else inner.error
            return verdict & ~PASSED if inner.penalised and verdict != REJECTED else verdict
        rss = least_within(self, tree, plain)
        self.value = max(self.value, rss)
        if self.value > cutoff or q.infeasible:
            return REJECTED
        df = inner.df - count + q.held_count
        doubt = 1e-5 + 4 * math.sqrt(df) * (rounding_of(self) / rss + growth)
        if not (rss > 0 and doubt < 0.1):
            return BINDING
        return screen_held(self.restraint, tree, size, rss / df, doubt)


@kernel
def pose_fit(
    squares: RestrictedSquares, tree: Tree, fit: Factor, penalised: bool, at_node: bool
) -> None:
    q, count = squares.restraint.programme, fit.size
    for t in range(count):
        q.listed[t], q.free[t] = fit.columns[t], fit.coef[count][t]
        q.spread[t] = math.sqrt(fit.variance[count][t])
    q.listed[count], q.free[count], q.spread[count] = q.columns, squares.level, 1.0
    q.size = count + squares.restraint.on_intercept
    pose(q, tree, penalised, at_node)


@kernel
def least_within(squares: RestrictedSquares, tree: Tree, fit: Factor) -> float:
    """A lower bound on the objective of the fit just posed."""
    q = squares.restraint.programme
    if not q.infeasible:
        load_covariance(q, fit)
        solve(q)
        tree.work -= (q.size + 8) ** 2 * (q.size + 4 * q.held_count) // 32
    if q.infeasible:
        return math.inf
    return 1 - fit.gain[fit.size] + rise(q) - rounding_of(squares)


@kernel
def rounding_of(squares: RestrictedSquares) -> float:
    """As in `bound_objective`, at the coefficients both with the limits and without."""
    q, size = squares.restraint.programme, 1.0
    for t in range(q.size):
        if q.listed[t] < q.columns:
            size += max(q.x[t] * q.x[t], q.free[t] * q.free[t])
    return 3 * squares.rounding * size


@kernel
def fit_node(squares: RestrictedSquares, tree: Tree) -> None:
    restraint, whole, q = squares.restraint, squares.whole, squares.restraint.programme
    tree.work -= restraint.count**3 // 32
    restraint.base = 0.0
    while not factorise(whole, restraint.columns, restraint.count):
        append(whole, restraint.columns[whole.size], True)
    growth = squares.rounding * inverse_trace(whole)
    pose_fit(squares, tree, whole, True, True)
    if growth > _MOST_GROWTH or (not q.infeasible and is_slack(q, 0.0, math.inf)):
        return
    least = least_within(squares, tree, whole)
    if first_frozen(whole) >= 0:
        note_obstacle(restraint, tree, whole, least)
        return
    restraint.base = least
    for place in range(restraint.count if q.solved and not q.infeasible else 0):
        j = tree.layout.owner[restraint.columns[place]]
        if tree.state[j] == FREE:
            gain = drop(q, place, 1e-7 + growth)[1] * (1 - 1e-6 - 4 * growth)
            restraint.cost[j] = max(restraint.cost[j], gain)
            restraint.priority[j] += gain
