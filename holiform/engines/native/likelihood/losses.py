"""Each family's loss on the rows: its derivatives, and the gap that a dual point leaves.

A convex loss lies above every line of slope g̃, lowered enough. If the slopes g̃ of all rows are
orthogonal to a set of columns, those lines add up to a constant, which then bounds the loss of
every fit on those columns. A Newton step u gives such slopes, g̃ = g + h·u. A row's gap is how far
its line lies under its loss at the current fit.
"""

from __future__ import annotations

import math

from holiform.engines.native.compiled.jit import inlined, kernel
from holiform.engines.native.compiled.lanes import (
    WIDTH,
    Lanes,
    exp,
    largest,
    load,
    log,
    magnitude,
    maximum,
    minimum,
    splat,
    store,
    total,
    where,
)
from holiform.engines.native.compiled.structs import Struct
from holiform.support.arrays import Floats

POISSON, GAMMA, LOGIT, PROBIT, CLOGLOG = range(5)
CODES = {
    ("poisson", "log"): POISSON,
    ("gamma", "log"): GAMMA,
    ("binomial", "logit"): LOGIT,
    ("binomial", "probit"): PROBIT,
    ("binomial", "cloglog"): CLOGLOG,
}
FARTHEST = 1e7
"""Bounds cover every fit whose linear predictor and standardised coefficients are within this.

Only separation and dependent columns call on it, where a dual point misses by a rounding error.
"""


class Rows(Struct):
    """Padding rows have no weight. `slope` and `bend` include the weights."""

    family: int
    count: int
    y: Floats
    known: Floats
    """log y for a log link; for a binomial, the log-likelihood of the saturated fit."""
    w: Floats
    offset: Floats
    eta: Floats
    slope: Floats
    bend: Floats
    mean: Floats
    rest: Floats
    """1 - mean, kept apart for its digits. These two are for the logit link."""


@kernel
def evaluate(rows: Rows) -> float:
    """Half the deviance at `eta`, with the derivatives."""
    sums = splat(0.0)
    if rows.family > LOGIT:
        loss = 0.0
        for i in range(rows.count):
            value, slope, bend = skewed_curves(rows.family, rows.eta[i], rows.y[i])
            rows.slope[i], rows.bend[i] = rows.w[i] * slope, rows.w[i] * bend
            loss += rows.w[i] * (value + rows.known[i])
        return loss
    for at in range(0, rows.count, WIDTH):
        eta, y, w, known = (
            load(rows.eta, at),
            load(rows.y, at),
            load(rows.w, at),
            load(rows.known, at),
        )
        if rows.family == POISSON:
            bends = exp(eta)
            losses, slopes = y * (known - eta) + bends - y, bends - y
        elif rows.family == GAMMA:
            bends = exp(known - eta)
            losses, slopes = bends - 1.0 - known + eta, 1.0 - bends
        else:
            odds = exp(0.0 - magnitude(eta))
            likely = 1.0 / (1.0 + odds)
            mean = where(eta > 0.0, likely, odds * likely)
            rest = where(eta > 0.0, odds * likely, likely)
            store(rows.mean, at, mean)
            store(rows.rest, at, rest)
            losses = known - log(likely) + maximum(eta, 0.0) - y * eta
            slopes, bends = (1.0 - y) * mean - y * rest, mean * rest
        store(rows.slope, at, w * slopes)
        store(rows.bend, at, w * bends)
        sums += w * losses
    return total(sums)


@kernel
def normal_tail(t: float) -> tuple[float, float, float]:
    """-log Φ(t), its hazard φ/Φ, and its second derivative."""
    if t > -30:
        far = 0.5 * math.erfc(abs(t) / math.sqrt(2))
        loss = -math.log1p(-far) if t > 0 else -math.log(far)
        hazard = math.exp(loss - 0.5 * t * t) / math.sqrt(2 * math.pi)
    else:
        hazard = -(t + 1 / (t + 2 / (t + 3 / (t + 4 / (t + 5 / t)))))
        loss = 0.5 * t * t + math.log(hazard * math.sqrt(2 * math.pi))
    return loss, hazard, min(max(hazard * (hazard + t), 0.0), 1.0)


@kernel
def skewed_curves(family: int, eta: float, y: float) -> tuple[float, float, float]:
    """Minus the log-likelihood and two derivatives, for the probit and cloglog links."""
    loss = slope = bend = 0.0
    if family == PROBIT:
        for sign, share in ((1.0, y), (-1.0, 1 - y)):
            if share > 0:
                tail, hazard, curvature = normal_tail(sign * eta)
                loss += share * tail
                slope -= share * sign * hazard
                bend += share * curvature
        return loss, slope, bend
    rate = math.exp(min(max(eta, -300.0), 300.0))
    mean = -math.expm1(-rate)
    hazard, failure = rate * math.exp(-rate) / mean, (1 - y) * rate
    bend = max(hazard * (rate / mean - 1), 0.0)
    return failure - y * math.log(mean), failure - y * hazard, failure + y * bend


@inlined
def entropy_gap(change: Lanes) -> Lanes:
    """(1 + v)·log(1 + v) - v, and a charge for what lies beyond v = -1, where no line fits."""
    level = maximum(change + 1.0, 1e-300)
    return level * log(level) - level + 1.0 + FARTHEST * maximum(-1.0 - change, 0.0)


@kernel
def duality_gap(rows: Rows, move: Floats) -> float:
    """The sum of the rows' gaps for slopes g + h·move."""
    if rows.family > LOGIT:
        gap = 0.0
        for i in range(rows.count):
            gap += rows.w[i] * skewed_gap(rows, i, move[i])
        return gap
    sums = splat(0.0)
    for at in range(0, rows.count, WIDTH):
        moves = load(move, at)
        if rows.family == LOGIT:
            mean, rest = load(rows.mean, at), load(rows.rest, at)
            gaps = mean * entropy_gap(rest * moves) + rest * entropy_gap(0.0 - mean * moves)
            sums += load(rows.w, at) * gaps
        else:
            sums += load(rows.bend, at) * entropy_gap(moves * (1 - 2 * rows.family))
    return total(sums)


@kernel
def skewed_gap(rows: Rows, i: int, move: float) -> float:
    """A bound on a row's gap that needs no conjugate function.

    If the loss's slope has passed g̃ within some distance, the line touches within it. The loss
    lies above its tangent, so the gap is at most |g̃ - g| times that distance.
    """
    change = rows.bend[i] * move / rows.w[i]
    wanted = rows.slope[i] / rows.w[i] + change
    for distance in (1.25 * move, 4 * move + math.copysign(1e-9, move), math.copysign(80, move)):
        if (skewed_curves(rows.family, rows.eta[i] + distance, rows.y[i])[1] - wanted) * move >= 0:
            return change * distance
    loss = skewed_curves(rows.family, rows.eta[i], rows.y[i])[0] + rows.known[i]
    return loss + abs(wanted) * (FARTHEST + abs(rows.eta[i]))


@kernel
def strain(rows: Rows, move: Floats) -> float:
    """The share of the way to the edge of the family's range that a move takes a dual point."""
    worst = splat(0.0)
    for at in range(0, rows.count, WIDTH):
        moves = load(move, at)
        if rows.family == LOGIT:
            moves = maximum(load(rows.mean, at) * moves, 0.0 - load(rows.rest, at) * moves)
        elif rows.family > LOGIT:
            moves = magnitude(moves)
        worst = maximum(moves * (-1.0 if rows.family == POISSON else 1.0), worst)
    return largest(worst)


@kernel
def expect(rows: Rows) -> float:
    """Replace each curvature by its expectation, as standard errors need; return Pearson's χ²."""
    if rows.family > LOGIT:
        for i in range(rows.count):
            eta = rows.eta[i]
            success = skewed_curves(rows.family, eta, 1.0)[1]
            rows.bend[i] = -rows.w[i] * success * skewed_curves(rows.family, eta, 0.0)[1]
    sums = splat(0.0)
    for at in range(0, rows.count, WIDTH):
        if rows.family == GAMMA:
            store(rows.bend, at, load(rows.w, at))
        slopes = load(rows.slope, at)
        sums += minimum(slopes * slopes / maximum(load(rows.bend, at), 1e-300), 1e300)
    return total(sums)
