"""The Poisson loss with a log link, exp(η) - y·η. `Rows.first` keeps the mean."""

from __future__ import annotations

import numpy as np

from holiform.engines.native.compiled.jit import inlined
from holiform.engines.native.compiled.lanes import (
    Lanes,
    exp,
    load,
    store,
)
from holiform.engines.native.likelihood.rows import Rows, exponential_gap
from holiform.support.arrays import Floats


def known(y: Floats, power: float) -> Floats:
    return np.log(np.where(y > 0, y, 1.0))


@inlined
def curves(rows: Rows, at: int) -> tuple[Lanes, Lanes, Lanes]:
    eta, y = load(rows.eta, at), load(rows.y, at)
    mean = exp(eta)
    store(rows.first, at, mean)
    return y * (load(rows.known, at) - eta) + mean - y, mean - y, mean


@inlined
def gaps(rows: Rows, at: int, moves: Lanes) -> Lanes:
    return load(rows.first, at) * exponential_gap(moves)


@inlined
def strains(rows: Rows, at: int, moves: Lanes) -> Lanes:
    return 0.0 - moves


@inlined
def information(rows: Rows, at: int) -> Lanes:
    return load(rows.first, at)
