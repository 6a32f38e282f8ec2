"""The gamma loss with its inverse link, y·η - log(y·η) - 1 for η > 0.

`Rows.first` keeps the mean.
"""

from __future__ import annotations

import math

from holiform.engines.native.compiled.jit import inlined
from holiform.engines.native.compiled.lanes import Lanes, load, log, minimum, splat, store, where
from holiform.engines.native.likelihood.rows import Rows


@inlined
def positive_predictor(rows: Rows, at: int) -> tuple[Lanes, Lanes]:
    """The predictor, made harmless where it is not positive, and a loss to add there."""
    eta = load(rows.eta, at)
    inside = eta > 1e-100
    wall = where(inside | (load(rows.w, at) <= 0.0), splat(0.0), splat(math.inf))
    return where(inside, eta, splat(1.0)), wall


@inlined
def curves(rows: Rows, at: int) -> tuple[Lanes, Lanes, Lanes]:
    (eta, wall), y = positive_predictor(rows, at), load(rows.y, at)
    mean, ratio = 1.0 / eta, where(y > 0.0, y * eta, splat(1.0))
    store(rows.first, at, mean)
    return ratio - 1.0 - log(ratio) + wall, y - mean, mean * mean


@inlined
def gaps(rows: Rows, at: int, moves: Lanes) -> Lanes:
    """The slope is that of a mean 1 + v times this one, and its gap is v - log(1 + v).

    That is the integral of t/(1 + t) up to v. If v < 0, use the series with its tail bounded by a
    geometric one; if not, its first three terms alternate around it.
    """
    v = 0.0 - load(rows.first, at) * moves
    gap = v * v * (0.5 - v * (1 / 3) + 0.25 * v * v / minimum(1.0 + v, 1.0))
    return where(v > -1.0, gap, splat(1e100))


@inlined
def strains(rows: Rows, at: int, moves: Lanes) -> Lanes:
    """Gaps have no limit at the edge, so a move is counted twice."""
    return 2.0 * load(rows.first, at) * moves


@inlined
def information(rows: Rows, at: int) -> Lanes:
    return load(rows.first, at) * load(rows.first, at)
