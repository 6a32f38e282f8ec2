"""Newton's method on a list of columns, with a valid lower bound at every step.

Values here are half of an objective: the loss, plus ridge·b²/2, plus a linear tilt'b that stands
in for the lasso.
"""

from __future__ import annotations

import math

from holiform.engines.native.compiled.jit import kernel
from holiform.engines.native.compiled.lanes import WIDTH, load, splat, store, total
from holiform.engines.native.compiled.structs import Matrix, Struct
from holiform.engines.native.likelihood.losses import FARTHEST, Rows, duality_gap, evaluate
from holiform.engines.native.linalg.factor import Factor, append, inverse_trace
from holiform.engines.native.tree.state import Tree
from holiform.support.arrays import Floats, Ints

_CHUNK = 24
"""Blocks of rows whose columns stay in cache while the Hessian's tiles pass over them."""


class Newton(Struct):
    """Vectors are indexed by place in `active`, which ends with the intercept if there is one."""

    rows: Rows
    blocks: int
    x: Matrix
    """A row for each block of `WIDTH` data rows, holding that block of every column in turn."""
    total_weight: float
    noise: float
    """A bound on the rounding error of a value."""

    size: int
    active: Ints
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
def multiply(newton: Newton, coef: Floats, start: Floats, share: float, target: Floats) -> None:
    """target = share·start + X·coef."""
    active, size = newton.active, newton.size
    for block in range(newton.blocks):
        x, even, odd = newton.x[block], share * load(start, block * WIDTH), splat(0.0)
        for t in range(0, size - 1, 2):
            even += coef[t] * load(x, active[t] * WIDTH)
            odd += coef[t + 1] * load(x, active[t + 1] * WIDTH)
        if size & 1:
            even += coef[size - 1] * load(x, active[size - 1] * WIDTH)
        store(target, block * WIDTH, even + odd)


@kernel
def penalty(newton: Newton) -> float:
    value = 0.0
    for t in range(newton.size):
        value += newton.coef[t] * (0.5 * newton.ridge[t] * newton.coef[t] + newton.tilt[t])
    return value


@kernel
def refresh(newton: Newton) -> None:
    """Bring the rows and `value` up to date with `coef`."""
    multiply(newton, newton.coef, newton.rows.offset, 1.0, newton.rows.eta)
    newton.value = evaluate(newton.rows) + penalty(newton)


@kernel
def add_tile(newton: Newton, a: int, b: int, start: int, stop: int) -> None:
    """Add some blocks' part of the Hessian's rows a, a + 1 and columns b to b + 3."""
    active, bend = newton.active, newton.rows.bend
    s00 = s01 = s02 = s03 = s10 = s11 = s12 = s13 = splat(0.0)
    for block in range(start, stop):
        x, bends = newton.x[block], load(bend, block * WIDTH)
        a0, a1 = bends * load(x, active[a] * WIDTH), bends * load(x, active[a + 1] * WIDTH)
        b0, b1 = load(x, active[b] * WIDTH), load(x, active[b + 1] * WIDTH)
        b2, b3 = load(x, active[b + 2] * WIDTH), load(x, active[b + 3] * WIDTH)
        s00, s01, s02, s03 = s00 + a0 * b0, s01 + a0 * b1, s02 + a0 * b2, s03 + a0 * b3
        s10, s11, s12, s13 = s10 + a1 * b0, s11 + a1 * b1, s12 + a1 * b2, s13 + a1 * b3
    upper, lower = newton.hessian.matrix[a], newton.hessian.matrix[a + 1]
    upper[b] += total(s00)
    upper[b + 1] += total(s01)
    upper[b + 2] += total(s02)
    upper[b + 3] += total(s03)
    lower[b] += total(s10)
    lower[b + 1] += total(s11)
    lower[b + 2] += total(s12)
    lower[b + 3] += total(s13)


@kernel
def solve_step(newton: Newton, tree: Tree) -> None:
    """Form the gradient and the Hessian's lower triangle, and factorise."""
    size, factor = newton.size, newton.hessian
    for a in range(size + 1):
        for at in range(0, a + 4, WIDTH):
            store(factor.matrix[a], at, splat(0.0))
        factor.rhs[a] = -newton.ridge[a] * newton.coef[a] - newton.tilt[a]
    for start in range(0, newton.blocks, _CHUNK):
        stop = start if tree.stop else min(start + _CHUNK, newton.blocks)
        for a in range(size):
            sums, at = splat(0.0), newton.active[a] * WIDTH
            for block in range(start, stop):
                sums += load(newton.rows.slope, block * WIDTH) * load(newton.x[block], at)
            factor.rhs[a] -= total(sums)
        for a in range(0, size, 2):
            for b in range(0, min(a + 2, size), 4):
                add_tile(newton, a, b, start, stop)
    tree.work -= (newton.blocks + 8) * (size + 10) * (size + 10) // 4
    factor.size, factor.floor, newton.frozen = 0, 0.0, False
    for a in range(size):
        factor.floor = max(factor.floor, 1e-13 * factor.matrix[a][a])
    for a in range(size):
        if not append(factor, a, True):
            newton.frozen = True
    newton.doubt = 1e-6 + 0.3 * factor.floor * inverse_trace(factor)


@kernel
def dual_value(newton: Newton, step: Floats, move: Floats) -> float:
    """The bound from slopes g + h·move, if these are orthogonal to the columns in question."""
    gap = duality_gap(newton.rows, move)
    for t in range(newton.size):
        gap += 0.5 * newton.ridge[t] * step[t] * step[t]
    return newton.value - gap * (1 + newton.doubt) - newton.noise


@kernel
def frozen_charge(newton: Newton) -> float:
    """The most that a fit can gain along columns to which the dual point is not orthogonal."""
    factor, size, missed = newton.hessian, newton.size, 0.0
    for a in range(size if newton.frozen else 0):
        if factor.lower[a][a] == 0:
            rest = factor.rhs[a]
            for b in range(size):
                rest -= factor.matrix[max(a, b)][min(a, b)] * factor.coef[size][b]
            missed += abs(rest)
    return missed * FARTHEST * math.sqrt(newton.total_weight)


@kernel
def minimise(newton: Newton, tree: Tree, cutoff: float, roughly: bool) -> None:
    """Iterate from a refreshed state until `lower` passes the cutoff or the fit converges.

    With `roughly`, also stop once the minimum is plainly under the cutoff. On return the rows,
    the Hessian and `move` all belong to `coef`.
    """
    factor, size, rows = newton.hessian, newton.size, newton.rows
    step = factor.coef[size]
    newton.lower = 0.0
    for iteration in range(100):
        solve_step(newton, tree)
        if tree.stop:
            newton.converged = False
            return
        multiply(newton, step, rows.offset, 0.0, newton.move)
        value, gain = newton.value, factor.gain[size] / 2
        newton.converged = gain <= 1e-13 * abs(value) + 0.1 * newton.noise
        near = gain < 0.25 * (cutoff - value + gain) and gain < 0.03 * value
        last = newton.converged or (roughly and (near or value < 0.02 * cutoff < math.inf))
        if last or value - gain > cutoff:
            lower = dual_value(newton, step, newton.move) - frozen_charge(newton)
            newton.lower = lower if lower > newton.lower else newton.lower
        if last or newton.lower > cutoff or iteration == 99:
            return
        share = change = 1.0
        for _ in range(40):
            for t in range(size):
                newton.coef[t] += change * step[t]
            for at in range(0, rows.count, WIDTH):
                store(rows.eta, at, load(rows.eta, at) + change * load(newton.move, at))
            newton.value = evaluate(rows) + penalty(newton)
            if newton.value <= value + newton.noise:
                break
            share, change = share / 4, -0.75 * share
        if share < 1e-6:  # the huge first step has cost the predictor its digits
            newton.frozen = True
            for t in range(size):
                step[t] = 0.0
            refresh(newton)
            if not newton.value < value:
                return
