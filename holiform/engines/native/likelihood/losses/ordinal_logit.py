"""The proportional odds loss. F(a) - F(b) = F(a)·F(-b)·(1 - exp(b - a)), so it is a sum of three.

Each is convex in one variable, and gets a line of its own. An end keeps the chance beyond it, and
the interval keeps ν = 1/(exp(a - b) - 1).
"""

from __future__ import annotations

from holiform.engines.native.compiled.jit import inlined, kernel
from holiform.engines.native.compiled.lanes import (
    Lanes,
    exp,
    load,
    log,
    magnitude,
    maximum,
    minimum,
    splat,
    store,
    where,
)
from holiform.engines.native.likelihood import thresholds
from holiform.engines.native.likelihood.rows import exponential_gap
from holiform.engines.native.likelihood.thresholds import OPEN, Ends, Intervals

SHARED = thresholds


@inlined
def end_curves(ends: Ends, at: int, outward: Lanes, odds: Lanes) -> Lanes:
    """Fill in one end, and return the greater of the chances on its two sides."""
    tail = where(outward < OPEN / 2, exp(0.0 - magnitude(outward)), splat(0.0))
    likely = 1.0 / (1.0 + tail)
    beyond = where(outward > 0.0, tail * likely, likely)
    store(ends.kept, at, beyond)
    store(ends.pull, at, beyond + odds)
    store(ends.curvature, at, tail * likely * likely)
    return likely


@kernel
def interval_curves(intervals: Intervals, at: int) -> None:
    a, b = load(intervals.upper.value, at), load(intervals.lower.value, at)
    ratio = where(a - b < OPEN / 2, exp(b - a), splat(0.0))
    odds = ratio / (1.0 - ratio)
    chance = end_curves(intervals.upper, at, a, odds) * (1.0 - ratio)
    chance *= end_curves(intervals.lower, at, 0.0 - b, odds)
    store(intervals.kept, at, odds)
    store(intervals.coupling, at, odds * (1.0 + odds))
    store(intervals.losses, at, maximum(b, 0.0) - minimum(a, 0.0) - log(chance))


@inlined
def end_gaps(beyond: Lanes, outward: Lanes) -> Lanes:
    within = 1.0 - beyond
    gaps = beyond * exponential_gap(0.0 - within * outward)
    return gaps + within * exponential_gap(beyond * outward)


@inlined
def interval_gaps(intervals: Intervals, at: int) -> Lanes:
    """The third part's conjugate has curvature 1/(ν·(1 + ν)), and that of exp has 1/ν."""
    up, down = load(intervals.upper.move, at), 0.0 - load(intervals.lower.move, at)
    odds = load(intervals.kept, at)
    change = 0.0 - (1.0 + odds) * (up + down)
    least = odds * minimum(maximum(1.0 + change, 0.0), 1.0)
    gaps = end_gaps(load(intervals.upper.kept, at), up)
    gaps += end_gaps(load(intervals.lower.kept, at), down)
    return gaps + odds * exponential_gap(change) / (1.0 + least)


@inlined
def interval_strains(intervals: Intervals, at: int) -> Lanes:
    up, down = load(intervals.upper.move, at), 0.0 - load(intervals.lower.move, at)
    above, below = load(intervals.upper.kept, at), load(intervals.lower.kept, at)
    odds = load(intervals.kept, at)
    worst = where(odds > 0.0, (1.0 + odds) * (up + down), splat(0.0))
    worst = maximum(maximum((1.0 - above) * up, 0.0 - above * up), worst)
    return maximum(maximum((1.0 - below) * down, 0.0 - below * down), worst)
