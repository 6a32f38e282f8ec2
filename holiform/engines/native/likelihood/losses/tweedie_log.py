"""The Tweedie loss with a log link, y·exp(-aη)/a + exp(bη)/b, for a = power - 1, b = 2 - power.

`Rows.first` and `Rows.second` keep the two exponentials. Each gets a line of its own.
"""

from __future__ import annotations

from holiform.engines.native.compiled.jit import inlined
from holiform.engines.native.compiled.lanes import (
    Lanes,
    exp,
    load,
    maximum,
    splat,
    store,
    where,
)
from holiform.engines.native.likelihood.rows import Rows, exponential_gap
from holiform.support.arrays import Floats

CANONICAL = False


def known(y: Floats, power: float) -> Floats:
    """The least value of the loss."""
    return y ** (2 - power) / ((power - 1) * (2 - power))


@inlined
def curves(rows: Rows, at: int) -> tuple[Lanes, Lanes, Lanes]:
    a, b, eta = rows.power - 1, 2 - rows.power, load(rows.eta, at)
    falling, rising = load(rows.y, at) * exp(eta * -a), exp(eta * b)
    store(rows.first, at, falling)
    store(rows.second, at, rising)
    losses = falling * (1 / a) + rising * (1 / b) - load(rows.known, at)
    return losses, rising - falling, falling * a + rising * b


@inlined
def gaps(rows: Rows, at: int, moves: Lanes) -> Lanes:
    a, b = rows.power - 1, 2 - rows.power
    falling = load(rows.first, at) * exponential_gap(moves * -a) * (1 / a)
    return falling + load(rows.second, at) * exponential_gap(moves * b) * (1 / b)


@inlined
def strains(rows: Rows, at: int, moves: Lanes) -> Lanes:
    upward = where(load(rows.y, at) > 0.0, moves * (rows.power - 1), splat(0.0))
    return maximum(upward, moves * (rows.power - 2))


@inlined
def information(rows: Rows, at: int) -> Lanes:
    return load(rows.second, at)
