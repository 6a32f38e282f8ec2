"""Taking columns: a Cholesky factorisation of the Gram matrix G, one row for each."""

from __future__ import annotations

import math

from holiform.engines.native.compiled.jit import kernel
from holiform.engines.native.compiled.lanes import WIDTH, load, store
from holiform.engines.native.compiled.structs import Matrix, Struct
from holiform.support.arrays import Floats


class Forward(Struct):
    """Row t of `diagonal` and `rhs`, and entry t of `rss`, are conditional on t taken columns.

    The diagonal of G and the response's sum of squares start lower by more than rounding can
    err. So a sum of squares computed here is a lower bound for as long as pivots stay positive.
    """

    columns: int
    gram: Matrix
    """G, unless its rows come from a `Batch`."""
    rows: Matrix
    diagonal: Matrix
    rhs: Matrix
    rss: Floats
    """Negative infinity once a pivot has failed, and nothing is known."""


@kernel
def eliminate(
    target: Floats, source: Floats, rows: Matrix, count: int, column: int, scale: float, length: int
) -> None:
    """target = scale × (a matrix's row `source`, less `count` rows of its Cholesky factor)."""
    for at in range(0, length - WIDTH, 2 * WIDTH):  # two sums at a time hide the adder's latency
        left, right = load(source, at), load(source, at + WIDTH)
        for t in range(count):
            row = rows[t]
            left -= row[column] * load(row, at)
            right -= row[column] * load(row, at + WIDTH)
        store(target, at, left * scale)
        store(target, at + WIDTH, right * scale)
    at = (length - 1) // WIDTH * WIDTH
    if at % (2 * WIDTH) == 0:
        left = load(source, at)
        for t in range(count):
            left -= rows[t][column] * load(rows[t], at)
        store(target, at, left * scale)


@kernel
def take_column(forward: Forward, count: int, column: int, source: Floats) -> None:
    """`source` is the column's row of G."""
    pivot = forward.diagonal[count][column]
    scale = 1 / math.sqrt(pivot) if pivot > 0 else 0.0
    row, step = forward.rows[count], forward.rhs[count][column] * scale
    eliminate(row, source, forward.rows, count, column, scale, forward.columns)
    row[column] = 0.0
    for at in range(0, forward.columns, WIDTH):
        entries = load(row, at)
        store(
            forward.diagonal[count + 1], at, load(forward.diagonal[count], at) - entries * entries
        )
        store(forward.rhs[count + 1], at, load(forward.rhs[count], at) - step * entries)
    forward.rss[count + 1] = forward.rss[count] - step * step if pivot > 0 else -math.inf
