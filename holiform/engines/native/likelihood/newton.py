"""Newton's method on a list of columns, with a valid lower bound at every step.

Values here are half of an objective: the loss, plus ridge·b²/2, plus a linear tilt'b that stands
in for the lasso.
"""

from __future__ import annotations

import math

from holiform.engines.native.compiled.jit import kernel
from holiform.engines.native.compiled.lanes import WIDTH, load, splat, store
from holiform.engines.native.compiled.structs import Struct
from holiform.engines.native.likelihood.products import Columns, add_products, multiply
from holiform.engines.native.likelihood.rows import Rows, duality_gap, evaluate
from holiform.engines.native.linalg.factor import Factor, append, inverse_trace
from holiform.engines.native.tree.state import Tree
from holiform.support.arrays import Floats

_MOST_STEPS = 100


class Newton(Struct):
    """Vectors are indexed by place in `columns.active`."""

    rows: Rows
    columns: Columns
    farthest: float
    """The largest coefficient that bounds must cover."""
    noise: float
    """A bound on the rounding error of a value."""
    precision: float
    """How far `profiled` may fall short of the best fit."""

    coef: Floats
    ridge: Floats
    tilt: Floats
    hessian: Factor
    """Its `rhs` is minus the gradient, so its `coef` is the Newton step."""
    frozen: bool
    """Some column had no pivot, and the step leaves its coefficient alone."""
    doubt: float
    """The share by which rounding in the step may have shrunk a gap."""
    move: Floats
    """The step's effect on each row."""

    value: float
    lower: float
    converged: bool


@kernel
def predict(newton: Newton, coef: Floats, share: float, target: Floats) -> None:
    """The linear predictors of these coefficients, with this share of the offset."""
    multiply(newton.columns, coef, newton.rows.offset, share, target)


@kernel
def add_derivatives(newton: Newton, tree: Tree, first: int) -> float:
    """Add the loss's part of the gradient and the Hessian, from place `first` on.

    Returns the size of any terms that cancel on the diagonal, which sets its rounding error.
    """
    rows, factor = newton.rows, newton.hessian
    add_products(newton.columns, tree, first, rows.slope, rows.curvature, factor.matrix, factor.rhs)
    return 0.0


@kernel
def profiled(
    newton: Newton, tree: Tree, step: Floats, bound: float, enough: float, start: int, stop: int
) -> float:
    """Extend a bound of `dual_value` to all values of any parameter that is no coefficient.

    A result above `enough` need not be the best. Most losses have no such parameter.
    """
    return bound


@kernel
def penalty(newton: Newton) -> float:
    value = 0.0
    for t in range(newton.columns.size):
        value += newton.coef[t] * (0.5 * newton.ridge[t] * newton.coef[t] + newton.tilt[t])
    return value


@kernel
def refresh(newton: Newton) -> None:
    """Bring the rows and `value` up to date with `coef`."""
    predict(newton, newton.coef, 1.0, newton.rows.eta)
    newton.value = evaluate(newton.rows) + penalty(newton)


@kernel
def solve_step(newton: Newton, tree: Tree, first: int) -> None:
    """Form the gradient and the Hessian, and factorise. Places before `first` are as they were."""
    size, factor, rows = newton.columns.size, newton.hessian, newton.rows
    for a in range(first, size):
        for at in range(0, a + 1, WIDTH):
            store(factor.matrix[a], at, splat(0.0))
        factor.rhs[a] = -newton.ridge[a] * newton.coef[a] - newton.tilt[a]
    cancelled = add_derivatives(newton, tree, first)
    tree.work -= (rows.count + 8 * size) * ((size - first) * (size + first + 16) + 100) // 32
    factor.size, factor.floor, newton.frozen = first, 1e-13 * cancelled, False
    for a in range(size):
        factor.floor = max(factor.floor, 1e-13 * factor.matrix[a][a])
    for a in range(size):
        if a >= first:
            append(factor, a, True)
        newton.frozen |= factor.lower[a][a] == 0
    newton.doubt = 1e-6 + 0.3 * factor.floor * inverse_trace(factor)


@kernel
def imbalance(newton: Newton, step: Floats, a: int) -> float:
    """A column's product with the slopes that a step gives: zero for a whole Newton step."""
    factor = newton.hessian
    product = newton.ridge[a] * step[a] - factor.rhs[a]
    for b in range(newton.columns.size):
        product += factor.matrix[max(a, b)][min(a, b)] * step[b]
    return product


@kernel
def dual_value(newton: Newton, step: Floats, move: Floats, start: int, stop: int) -> float:
    """A bound for the fits in which the places from `start` to `stop` are zero.

    The slopes g + h·move must be orthogonal to every other column that has a pivot. Along a column
    that has none, a fit can gain at most the imbalance times the largest coefficient.
    """
    if not newton.value < math.inf:  # outside the loss's domain
        return 0.0
    gap, gain = duality_gap(newton.rows, move), 0.0
    for a in range(newton.columns.size):
        gap += 0.5 * newton.ridge[a] * step[a] * step[a]
        if start <= a < stop:
            part = -imbalance(newton, step, a) * newton.coef[a]
            gain += part - newton.doubt * abs(part)
        elif newton.frozen and newton.hessian.lower[a][a] == 0:
            gain -= abs(imbalance(newton, step, a)) * newton.farthest
    return newton.value + gain - gap * (1 + newton.doubt) - newton.noise


@kernel
def minimise(newton: Newton, tree: Tree, cutoff: float, roughness: float, floor: float) -> None:
    """Iterate from a refreshed state until `lower` passes the cutoff or the fit converges.

    Also stop when the value is under `floor`, or is plainly under the cutoff and within the share
    `roughness` of a good bound. On return the rows, the Hessian and `move` all belong to `coef`.
    """
    factor, size, rows = newton.hessian, newton.columns.size, newton.rows
    step = factor.coef[size]
    newton.lower, stuck = 0.0, False
    for iteration in range(_MOST_STEPS):
        solve_step(newton, tree, 0)
        if tree.stop or not newton.value < math.inf:
            newton.converged = False
            return
        predict(newton, step, 0.0, newton.move)
        value, gain = newton.value, factor.gain[size] / 2
        newton.converged = gain <= 1e-13 * abs(value) + 0.1 * newton.noise + rows.settled_loss
        near = gain < 0.25 * (cutoff - value + gain) and gain < roughness * value
        if newton.converged or near or value - gain > cutoff:
            lower = dual_value(newton, step, newton.move, 0, 0)
            newton.lower = lower if lower > newton.lower else newton.lower
            near = near and lower > value - 2 * gain - 1e-5 * value
        if newton.converged or near or newton.lower > cutoff or value < floor:
            return
        if stuck or iteration + 1 == _MOST_STEPS:
            return
        stuck = not search_line(newton, gain)


@kernel
def advance(newton: Newton, share: float) -> None:
    rows, step = newton.rows, newton.hessian.coef[newton.columns.size]
    for t in range(newton.columns.size):
        newton.coef[t] += share * step[t]
    for at in range(0, rows.span, WIDTH):
        store(rows.eta, at, load(rows.eta, at) + share * load(newton.move, at))
    newton.value = evaluate(rows) + penalty(newton)


@kernel
def search_line(newton: Newton, gain: float) -> bool:
    """Take the step, shortened until it helps; False if nothing does.

    Along a separating direction the loss is exponential. A step then gains a quarter more than the
    quadratic promised, and doubling it soon settles the rows.
    """
    value, share = newton.value, 1.0
    advance(newton, share)
    if value - newton.value > 1.2 * gain > newton.noise:
        while share < 20:
            before = newton.value
            advance(newton, share)
            if not newton.value < before:
                advance(newton, -share)
                break
            share *= 2
        return True
    while not newton.value <= value + newton.noise and share > 1e-24:
        advance(newton, -0.75 * share)
        share /= 4
    if share < 1e-6:  # the huge first step has cost the predictor its digits
        refresh(newton)
        return newton.value < value
    return True
