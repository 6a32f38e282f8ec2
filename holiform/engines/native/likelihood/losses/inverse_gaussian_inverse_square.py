"""The inverse Gaussian loss with the link 1/μ², (y·√η - 1)²/(2y) for η > 0.

`Rows.first` keeps the mean.
"""

from __future__ import annotations

import math

from holiform.engines.native.compiled.jit import inlined
from holiform.engines.native.compiled.lanes import WIDTH, Lanes, load, splat, store, where
from holiform.engines.native.likelihood.losses.gamma_inverse import positive_predictor
from holiform.engines.native.likelihood.rows import Rows
from holiform.support.arrays import Floats


def known(y: Floats, power: float) -> Floats:
    return 0.5 / y


@inlined
def curves(rows: Rows, at: int) -> tuple[Lanes, Lanes, Lanes]:
    (eta, wall), y = positive_predictor(rows, at), load(rows.y, at)
    store(rows.first, at, eta)
    for i in range(at, at + WIDTH):
        rows.first[i] = 1 / math.sqrt(rows.first[i])
    mean = load(rows.first, at)
    error = y - mean
    return error * error * eta * load(rows.known, at) + wall, 0.5 * error, information(rows, at)


@inlined
def gaps(rows: Rows, at: int, moves: Lanes) -> Lanes:
    """The slope is that of a mean 1 + v times this one, and its gap is v²/(2μ·(1 + v))."""
    mean = load(rows.first, at)
    v = -0.5 * mean * mean * moves
    return where(v > -1.0, v * v / (2.0 * mean * (1.0 + v)), splat(1e100))


@inlined
def strains(rows: Rows, at: int, moves: Lanes) -> Lanes:
    """Gaps have no limit at the edge, so a move is counted twice."""
    return load(rows.first, at) * load(rows.first, at) * moves


@inlined
def information(rows: Rows, at: int) -> Lanes:
    mean = load(rows.first, at)
    return 0.25 * mean * mean * mean
