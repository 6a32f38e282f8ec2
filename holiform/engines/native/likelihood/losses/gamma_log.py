"""The gamma loss with a log link, y·exp(-η) + η. `Rows.first` keeps the first part."""

from __future__ import annotations

import numpy as np

from holiform.engines.native.compiled.jit import inlined
from holiform.engines.native.compiled.lanes import (
    Lanes,
    exp,
    load,
    splat,
    store,
)
from holiform.engines.native.likelihood.rows import Rows, exponential_gap
from holiform.support.arrays import Floats

CANONICAL = False


def known(y: Floats, power: float) -> Floats:
    return np.log(y)


@inlined
def curves(rows: Rows, at: int) -> tuple[Lanes, Lanes, Lanes]:
    excess = load(rows.known, at) - load(rows.eta, at)
    ratio = exp(excess)
    store(rows.first, at, ratio)
    return ratio - 1.0 - excess, 1.0 - ratio, ratio


@inlined
def gaps(rows: Rows, at: int, moves: Lanes) -> Lanes:
    return load(rows.first, at) * exponential_gap(0.0 - moves)


@inlined
def strains(rows: Rows, at: int, moves: Lanes) -> Lanes:
    return moves


@inlined
def information(rows: Rows, at: int) -> Lanes:
    return splat(1.0)
