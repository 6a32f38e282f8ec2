"""The logistic loss. `Rows.first` keeps the mean, and `Rows.second` one less it, for its digits."""

from __future__ import annotations

from scipy import special

from holiform.engines.native.compiled.jit import inlined
from holiform.engines.native.compiled.lanes import (
    Lanes,
    exp,
    load,
    log,
    magnitude,
    maximum,
    store,
    where,
)
from holiform.engines.native.likelihood.rows import Rows, exponential_gap
from holiform.support.arrays import Floats


def known(y: Floats, power: float) -> Floats:
    """The log-likelihood of the saturated fit."""
    return special.xlogy(y, y) + special.xlogy(1 - y, 1 - y)


@inlined
def curves(rows: Rows, at: int) -> tuple[Lanes, Lanes, Lanes]:
    eta, y = load(rows.eta, at), load(rows.y, at)
    odds = exp(0.0 - magnitude(eta))
    likely = 1.0 / (1.0 + odds)
    mean, rest = where(eta > 0.0, likely, odds * likely), where(eta > 0.0, odds * likely, likely)
    store(rows.first, at, mean)
    store(rows.second, at, rest)
    losses = load(rows.known, at) - log(likely) + (maximum(eta, 0.0) - y * eta)
    return losses, (1.0 - y) * mean - y * rest, mean * rest


@inlined
def gaps(rows: Rows, at: int, moves: Lanes) -> Lanes:
    """The Kullback-Leibler divergence of the moved mean from the mean, one outcome at a time."""
    mean, rest = load(rows.first, at), load(rows.second, at)
    return mean * exponential_gap(rest * moves) + rest * exponential_gap(0.0 - mean * moves)


@inlined
def strains(rows: Rows, at: int, moves: Lanes) -> Lanes:
    return maximum(load(rows.first, at) * moves, 0.0 - load(rows.second, at) * moves)


@inlined
def information(rows: Rows, at: int) -> Lanes:
    return load(rows.first, at) * load(rows.second, at)
