"""A small regression that grows a column at a time, and reuses the columns it already has."""

from __future__ import annotations

import math

from holiform.engines.native.compiled.jit import kernel
from holiform.engines.native.compiled.lanes import WIDTH, integers, load, splat, store, total, zeros
from holiform.engines.native.compiled.structs import Matrix, Struct
from holiform.support.arrays import Floats, Ints

_TAME = 1e3


class Factor(Struct):
    """The inverse Cholesky factor of `matrix` + diag(`shift`) on a list of its columns.

    Row t of `coef` and `variance`, and entry t of `gain` and `trace`, describe the first t columns.
    """

    matrix: Matrix
    length: int
    """If not zero, the matrix is that of the inner products of `matrix`'s rows, of this length."""
    shift: Floats
    rhs: Floats
    floor: float
    """A pivot at or below this ends the factorisation."""
    size: int
    columns: Ints
    root: Matrix
    """The Cholesky factor below its diagonal."""
    lower: Matrix
    """Its inverse."""
    upper: Matrix
    """The transpose of `lower`, so that both products with it run along rows."""
    coef: Matrix
    variance: Matrix
    """The diagonal of the inverse."""
    gain: Floats
    """rhs'·coef."""
    steps: Floats
    """The terms whose squares add up to `gain`."""
    trace: Floats
    pivot: float
    """The last pivot tried."""
    projection: Floats
    """The regression of the last column tried on those before it."""
    scratch: Floats


def new_factor(matrix: Matrix, shift: Floats, rhs: Floats, floor: float, most: int) -> Factor:
    root, lower, upper, coef, variance = zeros(5, most + 1, most + 1)
    gain, steps, trace, projection, scratch = zeros(5, most + 1)
    return Factor(
        matrix=matrix,
        shift=shift,
        rhs=rhs,
        floor=floor,
        columns=integers(most + 1),
        root=root,
        lower=lower,
        upper=upper,
        coef=coef,
        variance=variance,
        gain=gain,
        steps=steps,
        trace=trace,
        projection=projection,
        scratch=scratch,
    )


@kernel
def combine(target: Floats, rows: Matrix, weights: Floats, count: int, length: int) -> None:
    """target = Σ weights[t]·rows[t] over the first `count` rows."""
    for at in range(0, length, WIDTH):
        sums = splat(0.0)
        for t in range(count):
            sums += weights[t] * load(rows[t], at)
        store(target, at, sums)


@kernel
def entry(factor: Factor, a: int, b: int) -> float:
    """Of the matrix, without the shift."""
    if not factor.length:
        return factor.matrix[a][b]
    left, right, sums = factor.matrix[a], factor.matrix[b], splat(0.0)
    for at in range(0, factor.length, WIDTH):
        sums += load(left, at) * load(right, at)
    return total(sums)


@kernel
def append(factor: Factor, column: int, freeze: bool) -> bool:
    """Add a column, unless its pivot is too small. With `freeze`, it then enters as a zero row."""
    size, row, entries = factor.size, factor.matrix[column], factor.projection
    if factor.length:
        for t in range(size):
            entries[t] = entry(factor, column, factor.columns[t])
        pivot = entry(factor, column, column) + factor.shift[column]
    else:
        for t in range(size):
            entries[t] = row[factor.columns[t]]
        pivot = row[column] + factor.shift[column]
    rest, solved = factor.rhs[column], factor.root[size]
    if factor.trace[size] * pivot < _TAME:
        combine(solved, factor.upper, entries, size, size)
    else:  # a product with the inverse is quicker, but only substitution is backward stable
        for t in range(size):
            left = entries[t]
            for earlier in range(t):
                left -= factor.root[t][earlier] * solved[earlier]
            solved[t] = left * factor.lower[t][t]
    for t in range(size):
        pivot -= solved[t] * solved[t]
        rest -= solved[t] * factor.steps[t]
    combine(factor.projection, factor.lower, solved, size, size + 1)
    factor.pivot = pivot
    usable = pivot > factor.floor
    if not usable and not freeze:
        return False
    scale = 1 / math.sqrt(pivot) if usable else 0.0
    factor.projection[size] = -1.0
    lower, step, squares = factor.lower[size], rest * scale, splat(0.0)
    for at in range(0, size + 1, WIDTH):
        new = load(factor.projection, at) * -scale
        store(lower, at, new)
        squares += new * new
        store(factor.coef[size + 1], at, load(factor.coef[size], at) + step * new)
        store(factor.variance[size + 1], at, load(factor.variance[size], at) + new * new)
    for t in range(size + 1):
        factor.upper[t][size] = lower[t]
    factor.gain[size + 1] = factor.gain[size] + step * step
    factor.trace[size + 1] = factor.trace[size] + total(squares)
    factor.columns[size], factor.steps[size] = column, step
    factor.size = size + 1
    return usable


@kernel
def factorise(factor: Factor, columns: Ints, count: int) -> bool:
    """Cover these columns. On failure, `size` is the place of the one whose pivot was too small."""
    kept = 0
    while kept < min(count, factor.size) and factor.columns[kept] == columns[kept]:
        kept += 1
    factor.size = kept
    while factor.size < count:
        if not append(factor, columns[factor.size], False):
            return False
    return True


@kernel
def inverse_trace(factor: Factor) -> float:
    """At least 1/λmin, and so a measure of how far rounding errors can grow."""
    return factor.trace[factor.size]


@kernel
def inverse_row(factor: Factor, place: int, target: Floats) -> None:
    combine(target, factor.lower, factor.upper[place], factor.size, factor.size)


@kernel
def improve_tilt(factor: Factor, coef: Floats, lasso: Floats, tilt: Floats) -> float:
    """Move `tilt` toward the lasso's dual optimum, and return what that adds to the minimum.

    Σ lasso·|b| ≥ tilt'b whenever |tilt| ≤ lasso, so the quadratic plus 2·tilt'b bounds the lasso
    from below at every step. `coef` is that sum's minimiser, and follows the tilt.
    """
    size, rise = factor.size, 0.0
    for _ in range(20):
        before = rise
        for t in range(size):
            variance, limit = factor.variance[size][t], lasso[factor.columns[t]]
            if variance > 0:
                step = min(max(tilt[t] + coef[t] / variance, -limit), limit) - tilt[t]
                if step != 0:
                    rise += step * (2 * coef[t] - step * variance)
                    tilt[t] += step
                    inverse_row(factor, t, factor.scratch)
                    for at in range(0, size, WIDTH):
                        store(coef, at, load(coef, at) - step * load(factor.scratch, at))
        if rise - before <= 1e-9 * rise:
            break
    return rise
