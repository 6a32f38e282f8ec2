"""A likelihood within limits on the coefficients.

Each Newton step solves the quadratic model within the limits. The slopes g + h·move that it gives
are then a combination A'm of the limits' rows, where a free step's would be zero. So every fit
within the limits has a loss of at least `dual_value` + m'(targets - A·coef).
"""

from __future__ import annotations

import math

from holiform.engines.native.compiled.jit import kernel
from holiform.engines.native.compiled.structs import Struct
from holiform.engines.native.likelihood.leaves import Leaves
from holiform.engines.native.likelihood.newton import (
    Newton,
    advance,
    dual_value,
    predict,
    refresh,
    solve_step,
)
from holiform.engines.native.likelihood.relaxation import Likelihood
from holiform.engines.native.likelihood.rows import expect
from holiform.engines.native.likelihood.warm_start import Start, begin_fit
from holiform.engines.native.linalg.factor import factorise
from holiform.engines.native.linalg.rank import Rank
from holiform.engines.native.restricted.programme import (
    Programme,
    drop,
    is_slack,
    load_covariance,
    pose,
    rise,
    shift,
    solve,
    weight_in,
)
from holiform.engines.native.restricted.shared import (
    Restraint,
    apply_fit,
    forget_node,
    is_ambiguous,
    needs_fit,
    note_obstacle,
    screen_held,
)
from holiform.engines.native.tree.branching import highest_cutoff
from holiform.engines.native.tree.screens import BINDING, PASSED, REJECTED
from holiform.engines.native.tree.state import FREE, Tree
from holiform.support.arrays import Floats

_MOST_STEPS = 40
_PRICE = 4.0


class RestrictedLikelihood(Struct):
    """Implements `explore.Relaxation`. The bounds of `inner` hold, as limits only worsen a fit."""

    reach: int
    scans_wide: bool
    value: float
    error: float
    rank: Rank
    leaves: Leaves

    inner: Likelihood
    restraint: Restraint
    newton: Newton
    start: Start
    """With no tilt, since the programme has the lasso."""
    recent: Floats
    """By column: the coefficients of the last node's fit."""
    here: Floats
    """By slot: the values at the present coefficients."""
    step: Floats
    large: float
    """A coefficient that moves the linear predictor by one standard unit."""

    def restart(self) -> None:
        self.inner.restart()

    def take(self, tree: Tree) -> bool:
        return self.inner.take(tree)

    def relax(self, tree: Tree) -> None:
        forget_node(tree)
        self.inner.relax(tree)

    def tighten(self, tree: Tree) -> bool:
        decided = tree.trail_size
        if not self.inner.tighten(tree):
            return False
        if tree.trail_size > decided or tree.high[tree.depth] == tree.depth:
            return True
        fresh = needs_fit(self.restraint, tree, _PRICE)
        if fresh:
            fit_node(self, tree)
        return apply_fit(self.restraint, tree, fresh)

    def scan(self, tree: Tree, resume: bool) -> bool:
        return self.inner.scan(tree, resume)

    def judge(self, tree: Tree, size: int, count: int, cutoff: float) -> int:
        inner, leaves, q = self.inner, self.leaves, self.restraint.programme
        verdict = inner.judge(tree, size, count, cutoff)
        self.value, self.error = inner.value, math.inf
        if self.value > cutoff:
            return REJECTED
        if not factorise(self.rank.plain, tree.columns, count):
            return REJECTED if verdict == REJECTED else BINDING
        if tree.stop or is_ambiguous(self.restraint, tree, size):
            return BINDING
        pose_step(q, leaves.newton, tree, 0.0, False, False)
        if q.infeasible:
            return REJECTED
        slack = not math.isnan(leaves.scale) and not (leaves.newton.frozen and q.sums)
        slack = slack and is_slack(q, leaves.doubt * math.sqrt(leaves.scale), self.large)
        if slack and not inner.penalised:
            self.error = inner.error
            return verdict
        for turn in range(inner.penalised, slack - 1, -1):  # the fit that is tested comes last
            penalised = turn > 0
            begin_leaf(self, tree, count, penalised)
            lower = fit_within(self, tree, penalised, False, cutoff / 2)
            self.value = max(self.value, 2 * lower)
            if self.value > cutoff or q.infeasible:
                return REJECTED
        if slack:
            return verdict if verdict == REJECTED else verdict & ~PASSED
        return screen_leaf(self, tree, size, count)


@kernel
def pose_step(
    q: Programme, newton: Newton, tree: Tree, share: float, penalised: bool, at_node: bool
) -> None:
    """With the free optimum at this share of the Newton step."""
    size, factor = newton.columns.size, newton.hessian
    for t in range(size):
        q.listed[t] = newton.columns.active[t]
        q.free[t] = newton.coef[t] + (share * factor.coef[size][t] if share else 0.0)
        q.spread[t] = math.sqrt(factor.variance[size][t]) if factor.lower[t][t] else 0.0
    q.size = size
    pose(q, tree, penalised, at_node)


@kernel
def begin_leaf(fits: RestrictedLikelihood, tree: Tree, count: int, penalised: bool) -> None:
    """From the fit without limits, unless that has run off to infinity."""
    free, newton = fits.leaves.newton, fits.newton
    usable = not (free.frozen or free.rows.settled_loss)
    for t in range(count + fits.start.free):
        newton.columns.active[t] = free.columns.active[t]
        null = 0.0 if t < count else fits.start.null_coef[t - count]
        newton.coef[t] = free.coef[t] if usable else null
    begin_fit(newton, fits.start, count, penalised)


@kernel
def fit_within(
    fits: RestrictedLikelihood, tree: Tree, penalised: bool, at_node: bool, cutoff: float
) -> float:
    """Iterate until the bound, which is returned, passes the cutoff or can gain little more."""
    newton, q, lower = fits.newton, fits.restraint.programme, 0.0
    size, newton.converged = newton.columns.size, False
    step = newton.hessian.coef[size]
    for iteration in range(_MOST_STEPS):
        solve_step(newton, tree, 0)
        q.solved = q.infeasible = False
        if tree.stop or not newton.value < math.inf:
            break
        pose_step(q, newton, tree, 1.0, penalised, at_node)
        if not q.infeasible:
            load_covariance(q, newton.hessian)
            solve(q)
        if q.infeasible:
            return math.inf
        rise(q)
        tree.work -= (size + 8) ** 2 * (size + 4 * q.held_count) // 32
        descent = 0.0
        for t in range(size):
            step[t] = q.x[t] - newton.coef[t]
            descent += newton.hessian.rhs[t] * step[t]
        linear, curved = shortfall(fits), descent
        for slot in range(size + q.sums):
            curved += q.pull[slot] * (q.x[slot] - fits.here[slot])
        value, gain = newton.value, abs(curved) / 2
        predict(newton, step, 0.0, newton.move)
        newton.converged = (
            gain <= 1e-13 * abs(value) + 0.1 * newton.noise + newton.rows.settled_loss
        )
        expected = value - gain + linear
        near = at_node and gain < min(0.02 * (cutoff - expected), 1e-4 * value)
        if newton.converged or near or expected > cutoff:
            bound = bound_of(newton, step, linear)
            lower, near = max(lower, bound), near and bound > expected - gain - 1e-5 * value
        if newton.converged or near or lower > cutoff or not q.solved:
            break
        if iteration + 1 == _MOST_STEPS or not follow(newton, descent, curved):
            q.solved = False
            break
    return lower


@kernel
def shortfall(fits: RestrictedLikelihood) -> float:
    """m'(targets - A·coef), which vanishes at the optimum. Also fills `here`."""
    q, coef, linear = fits.restraint.programme, fits.newton.coef, 0.0
    for slot in range(q.size + q.sums):
        fits.here[slot] = coef[slot] if slot < q.size else 0.0
        for t in range(0 if slot < q.size else q.size):
            fits.here[slot] += weight_in(q, slot, t) * coef[t]
    for k in range(q.kinks):
        linear += q.multiplier[k] * (q.target[k] - fits.here[q.slot[k]])
    return linear


@kernel
def bound_of(newton: Newton, step: Floats, linear: float) -> float:
    """For a step whose effect on the rows is in `move`."""
    bound = dual_value(newton, step, newton.move, 0, 0) + linear - newton.doubt * abs(linear)
    return bound if bound > 0 else 0.0


@kernel
def follow(newton: Newton, descent: float, curved: float) -> bool:
    """Take as much of the step as the quadratic model holds for. The loss may have to rise."""
    value, share = newton.value, 1.0
    advance(newton, share)
    while not newton.value <= value + share * (0.9 * share * curved - descent) + newton.noise:
        advance(newton, -0.75 * share)
        share /= 4
        if share < 1e-12:
            return False
    if share < 1e-3:  # the long first step may have cost the predictor its digits
        refresh(newton)
    return True


@kernel
def screen_leaf(fits: RestrictedLikelihood, tree: Tree, size: int, count: int) -> int:
    """The verdict on the unpenalised fit just made, unless it may be separated."""
    newton, leaves, q = fits.newton, fits.leaves, fits.restraint.programme
    if not (newton.converged and q.solved) or newton.frozen or newton.rows.settled_loss:
        return BINDING
    for row in range(newton.rows.count):
        if abs(newton.move[row]) > 1e-3:
            return BINDING
    pearson = expect(newton.rows)
    if not leaves.canonical:
        solve_step(newton, tree, 0)
        load_covariance(q, newton.hessian)
    scale = pearson / (leaves.df - count + q.held_count) if leaves.df else 1.0
    if tree.stop or newton.frozen or not scale > 1e6 * newton.noise * (leaves.df > 0):
        return BINDING
    return screen_held(
        fits.restraint, tree, size, scale, 1e-3 + 10 * math.sqrt(newton.noise / scale)
    )


@kernel
def fit_node(fits: RestrictedLikelihood, tree: Tree) -> None:
    restraint, newton, start = fits.restraint, fits.newton, fits.start
    q, count, cutoff = restraint.programme, restraint.count, highest_cutoff(tree) / 2
    for t in range(count + start.free):
        column = restraint.columns[t] if t < count else start.columns + t - count
        newton.columns.active[t], newton.coef[t] = column, fits.recent[column]
    begin_fit(newton, start, count, True)
    lower = fit_within(fits, tree, True, True, cutoff)
    restraint.base = 2 * lower
    if tree.stop or not q.solved or not lower <= cutoff:
        restraint.pattern[0] = -1  # another node with these columns may have a higher cutoff
        return
    note_obstacle(restraint, tree, newton.hessian, 2 * newton.value)
    for t in range(count + start.free):
        fits.recent[newton.columns.active[t]] = newton.coef[t]
    for place in range(count):
        j = tree.layout.owner[restraint.columns[place]]
        if tree.state[j] == FREE and not tree.stop:
            pull, gain = drop(q, place, 1e-7)
            restraint.priority[j] += gain
            # A long step gives a poor bound, and one that passes the cutoff is long enough.
            pull *= min(3 * (cutoff - lower) / gain, 1.0) if gain > 0 else 0.0
            for _ in range(2 if pull else 0):
                cost = 2 * (bound_without(fits, tree, place, pull) - lower)
                restraint.cost[j] = max(restraint.cost[j], cost)
                if cost > 0:
                    break
                pull /= 4


@kernel
def bound_without(fits: RestrictedLikelihood, tree: Tree, place: int, pull: float) -> float:
    """With this multiplier on the coefficient that `drop` has just regressed."""
    newton, q, step = fits.newton, fits.restraint.programme, fits.step
    linear = shortfall(fits) - pull * fits.here[place]
    for t in range(q.held_count):
        linear -= pull * q.factor.projection[t] * (q.target[q.held[t]] - fits.here[q.held_slots[t]])
    shift(q, place, pull, step)
    for t in range(q.size):
        step[t] -= newton.coef[t]
    predict(newton, step, 0.0, newton.move)
    tree.work -= newton.rows.count * (q.size + 16) // 8
    return bound_of(newton, step, linear)
