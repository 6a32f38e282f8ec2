"""The negative binomial loss at one θ, which is `Rows.power`. `Rows.first` keeps the mean.

Half its deviance is y·log(y/μ) - (y + θ)·log(1 + x), for x = (y - μ)/(μ + θ). That is a logistic
loss on y + θ trials. `theta.py` has what depends on θ.
"""

from __future__ import annotations

from holiform.engines.native.compiled.jit import inlined
from holiform.engines.native.compiled.lanes import Lanes, exp, load, maximum, store
from holiform.engines.native.likelihood import theta
from holiform.engines.native.likelihood.losses.poisson_log import known as known
from holiform.engines.native.likelihood.rows import Rows, exponential_gap
from holiform.engines.native.likelihood.theta import log_ratio

CANONICAL = False
SHARED = theta


@inlined
def curves(rows: Rows, at: int) -> tuple[Lanes, Lanes, Lanes]:
    eta, y = load(rows.eta, at), load(rows.y, at)
    mean = exp(eta)
    store(rows.first, at, mean)
    scale, trials = 1.0 / (mean + rows.power), y + rows.power
    x = (y - mean) * scale
    losses = y * (load(rows.known, at) - eta) - trials * log_ratio(x, trials * scale)[0]
    return losses, x * -rows.power, (trials * scale) * (mean * scale) * rows.power


@inlined
def shares(rows: Rows, at: int) -> tuple[Lanes, Lanes]:
    mean = load(rows.first, at)
    scale = 1.0 / (mean + rows.power)
    return mean * scale, scale * rows.power


@inlined
def gaps(rows: Rows, at: int, moves: Lanes) -> Lanes:
    share, rest = shares(rows, at)
    each = share * exponential_gap(rest * moves) + rest * exponential_gap(0.0 - share * moves)
    return (load(rows.y, at) + rows.power) * each


@inlined
def strains(rows: Rows, at: int, moves: Lanes) -> Lanes:
    share, rest = shares(rows, at)
    return maximum(share * moves, 0.0 - rest * moves)


@inlined
def information(rows: Rows, at: int) -> Lanes:
    return shares(rows, at)[0] * rows.power
