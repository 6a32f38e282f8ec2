"""The kernels of `rows.py` for any convex loss, from its curves on one row at a time.

`Rows.first` and `Rows.second` keep each row's slope and curvature.
"""

from __future__ import annotations

import math
from typing import Any

from holiform.engines.native.compiled.jit import inlined, kernel
from holiform.engines.native.compiled.lanes import WIDTH, Lanes, load, magnitude, store
from holiform.engines.native.likelihood.rows import FARTHEST, Rows


@kernel
def row_curves(rows: Rows, i: int, eta: float, y: float) -> Any:
    """Declared: half the unit deviance of row i with two derivatives, were its response `y`."""


@kernel
def row_mean(eta: float) -> Any:
    """Declared: the inverse of the link."""


@inlined
def curves(rows: Rows, at: int) -> tuple[Lanes, Lanes, Lanes]:
    for i in range(at, at + WIDTH):
        loss, slope, curvature = row_curves(rows, i, rows.eta[i], rows.y[i])
        rows.scratch[i - at], rows.first[i], rows.second[i] = loss, slope, curvature
    return load(rows.scratch, 0), load(rows.first, at), load(rows.second, at)


@inlined
def gaps(rows: Rows, at: int, moves: Lanes) -> Lanes:
    store(rows.scratch, 0, moves)
    for lane in range(WIDTH):
        rows.scratch[lane] = row_gap(rows, at + lane, rows.scratch[lane])
    return load(rows.scratch, 0)


@kernel
def row_gap(rows: Rows, i: int, move: float) -> float:
    """A bound on a row's gap that needs no conjugate function.

    If the loss's slope has passed g̃ within some distance, the line touches within it. The loss
    lies above its tangent, so the gap is at most |g̃ - g| times that distance.
    """
    change, eta = rows.second[i] * move, rows.eta[i]
    wanted = rows.first[i] + change
    for distance in (1.25 * move, 4 * move + math.copysign(1e-9, move), math.copysign(80, move)):
        if (row_curves(rows, i, eta + distance, rows.y[i])[1] - wanted) * move >= 0:
            return change * distance
    return row_curves(rows, i, eta, rows.y[i])[0] + abs(wanted) * (FARTHEST + abs(eta))


@inlined
def strains(rows: Rows, at: int, moves: Lanes) -> Lanes:
    return magnitude(moves)


@inlined
def information(rows: Rows, at: int) -> Lanes:
    """The curvature is linear in the response, so its expectation is its value at the mean."""
    for i in range(at, at + WIDTH):
        rows.scratch[i - at] = row_curves(rows, i, rows.eta[i], row_mean(rows.eta[i]))[2]
    return load(rows.scratch, 0)
