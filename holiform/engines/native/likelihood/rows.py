"""A family's loss on the rows: its derivatives, and the gap that a dual point leaves.

A convex loss lies above every line of slope g̃, lowered enough. If the slopes g̃ of all rows are
orthogonal to a set of columns, those lines add up to a constant, which then bounds the loss of
every fit on those columns. A Newton step u gives such slopes, g̃ = g + h·u. A row's gap is how far
its line lies under its loss at the current fit.

Under separation some rows' losses tend to zero, and Newton's method would follow them for ever.
Once such a row's loss is negligible it is *settled*: it gets no slope and no curvature. Its line is
then zero, which lies under every deviance, and its gap is its loss.
"""

from __future__ import annotations

from typing import Any

from holiform.engines.native.compiled.jit import inlined, kernel
from holiform.engines.native.compiled.lanes import (
    WIDTH,
    Lanes,
    largest,
    load,
    maximum,
    minimum,
    splat,
    store,
    total,
    where,
)
from holiform.engines.native.compiled.structs import Struct
from holiform.support.arrays import Floats

FARTHEST = 1e7
"""Bounds cover every fit whose linear predictor and standardised coefficients are within this.

Only separation and dependent columns call on it, where a dual point misses by a rounding error.
"""


class Rows(Struct):
    """Padding rows have no weight. `slope` and `curvature` include the weights."""

    count: int
    span: int
    """The length of `eta` and of a move: more than `count` if there are further predictors."""
    own: int
    """The address of the struct that a loss keeps for itself, if it has one."""
    power: float
    """The distribution's parameter, if it has one."""
    y: Floats
    known: Floats
    """Whatever function of the response the family asked to have computed once."""
    w: Floats
    offset: Floats
    eta: Floats
    slope: Floats
    curvature: Floats
    live: Floats
    """The weights, with zero for a settled row."""
    settled_below: float
    settled_loss: float
    """The summed loss of the settled rows."""
    first: Floats
    second: Floats
    """What a family's `curves` keeps for its other functions."""
    scratch: Floats


# Each file in `losses/` defines these four for one family. They take the rows from `at` on, a
# lane each, and leave the weights out.


@kernel
def curves(rows: Rows, at: int) -> Any:
    """Half the unit deviance at `eta`, with its first and second derivatives."""


@kernel
def gaps(rows: Rows, at: int, moves: Lanes) -> Lanes:
    """An upper bound on the gap of the slope g + h·move."""


@kernel
def strains(rows: Rows, at: int, moves: Lanes) -> Lanes:
    """The share of the way to the edge of the possible slopes that a move goes."""


@kernel
def information(rows: Rows, at: int) -> Lanes:
    """The expected curvature."""


@inlined
def exponential_gap(change: Lanes) -> Lanes:
    """The gap of exp, as a share of its value, when its slope changes by this share v.

    That is (1 + v)·log(1 + v) - v, and log(1 + v) ≤ v·(6 + v)/(6 + 4v) for all v > -1. No line
    fits beyond v = -1, so the excess is charged over the whole range of the predictor.
    """
    v = maximum(change, -1.0)
    return v * v * (3.0 + v) / (6.0 + 4.0 * v) + FARTHEST * (v - change)


@kernel
def evaluate(rows: Rows) -> float:
    """Half the deviance at `eta`, or infinity. Also brings the derivatives up to date."""
    return sum_curves(rows)


@inlined
def sum_curves(rows: Rows) -> float:
    sums = settled = splat(0.0)
    for at in range(0, rows.count, WIDTH):
        losses, slopes, curvatures = curves(rows, at)
        w = load(rows.w, at)
        live = where(maximum(losses, curvatures) < rows.settled_below, splat(0.0), w)
        store(rows.live, at, live)
        store(rows.slope, at, live * slopes)
        store(rows.curvature, at, live * curvatures)
        sums, settled = sums + w * losses, settled + (w - live) * maximum(losses, 1e-100)
    rows.settled_loss = total(settled)
    return total(sums)


@kernel
def duality_gap(rows: Rows, move: Floats) -> float:
    """The sum of the rows' gaps for slopes g + h·move."""
    sums = splat(0.0)
    for at in range(0, rows.count, WIDTH):
        sums += load(rows.live, at) * gaps(rows, at, load(move, at))
    return total(sums) + rows.settled_loss


@kernel
def strain(rows: Rows, move: Floats) -> float:
    """The largest of the `strains` of the rows that are not settled."""
    worst = splat(0.0)
    for at in range(0, rows.count, WIDTH):
        shares = strains(rows, at, load(move, at))
        worst = maximum(where(load(rows.live, at) > 0.0, shares, worst), worst)
    return largest(worst)


@kernel
def expect(rows: Rows) -> float:
    """Replace each curvature by its expectation, as standard errors need; return Pearson's χ²."""
    sums = splat(0.0)
    for at in range(0, rows.count, WIDTH):
        expected, slopes = load(rows.live, at) * information(rows, at), load(rows.slope, at)
        store(rows.curvature, at, expected)
        sums += minimum(slopes * slopes / maximum(expected, 1e-300), 1e300)
    return total(sums)
