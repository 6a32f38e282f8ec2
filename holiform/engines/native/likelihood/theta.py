"""The negative binomial's θ: its best value at each fit, and a bound that covers every value.

The loss is not convex in θ, but it is D + S. Half the deviance, D, is an integral of θ/(θ + m)
with positive weights, so it is concave, rises with θ and starts at zero. So does its least value
over the coefficients, with any penalty. What the saturated fit loses against Poisson's, S, is
convex, falls to zero, and is the same for every subset. Between two θs whose convex fits are
bounded, the chord of D and the tangents of S therefore lie under the loss.
"""

from __future__ import annotations

import math

import numpy as np

from holiform.engines.native.compiled.jit import inlined, kernel
from holiform.engines.native.compiled.lanes import (
    WIDTH,
    Lanes,
    load,
    log,
    magnitude,
    splat,
    total,
    where,
    zeros,
)
from holiform.engines.native.compiled.structs import Matrix, Struct, as_structs
from holiform.engines.native.likelihood.arrangement import Arrangement
from holiform.engines.native.likelihood.newton import Newton, minimise, refresh
from holiform.engines.native.likelihood.rows import Rows, sum_curves
from holiform.engines.native.tree.state import Tree
from holiform.fitting.sample import Sample
from holiform.support.arrays import Floats

_LEAST = 1e-10
_MOST_POINTS = 100
_THETA, _DEVIANCE, _SATURATED, _SLOPE = range(4)


class Dispersion(Struct):
    distinct: int
    counts: Floats
    weights: Floats
    """The distinct positive responses, and the weight of each."""
    typical: float
    """Their mean: a θ far above it is nearly Poisson."""
    tolerance: float
    """A gain that is not worth another step in θ."""
    probe: Newton
    """For fits at a fixed θ. It has no `Dispersion` of its own."""
    start: Floats
    points: Matrix
    """In order of θ: that, a bound on D, and S with its slope."""


@inlined
def dispersion_of(rows: Rows) -> Dispersion:
    return as_structs("Dispersion", (rows.own,))[0]


@inlined
def log_ratio(x: Lanes, ratio: Lanes) -> tuple[Lanes, Lanes]:
    """log(1 + x), and x less that, each with all its digits. `ratio` is 1 + x."""
    s = x / (1.0 + ratio)
    series, square = splat(0.0), s * s
    for order in range(13, 1, -2):
        series = (series + 2.0 / order) * square
    small, logarithm, excess = magnitude(s) < 0.06, log(ratio), s * (x - series)
    return where(small, x - excess, logarithm), where(small, excess, x - logarithm)


@kernel
def stirling_rest(x: float) -> tuple[float, float, float]:
    """What Stirling's formula leaves of log Γ(x), with two derivatives."""
    z, product, value, slope, curvature = x, 1.0, 0.0, 0.0, 0.0
    while z < 12:
        product, slope, curvature, z = product * z, slope - 1 / z, curvature + 1 / (z * z), z + 1
    if z > x:
        value = (z - 0.5) * math.log(z) - (x - 0.5) * math.log(x) - (z - x) - math.log(product)
        slope += math.log(z / x) + 0.5 / x - 0.5 / z
        curvature += 1 / z - 1 / x + 0.5 / (z * z) - 0.5 / (x * x)
    r = 1 / (z * z)
    value += (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r * (1 / 1680 - r / 1188)))) / z
    slope -= r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))
    return value, slope, curvature + r * (1 / 6 - r * (1 / 30 - r * (1 / 42 - r / 30))) / z


@kernel
def saturated(dispersion: Dispersion, theta: float) -> tuple[float, float, float]:
    """S with two derivatives. A row's part is log(1 + y/θ)/2, and two of Stirling's rests."""
    value = slope = curvature = 0.0
    rest = stirling_rest(theta)
    for at in range(dispersion.distinct):
        y, w = dispersion.counts[at], dispersion.weights[at]
        other, rate = stirling_rest(y + theta), 0.5 * y / (theta * (y + theta))
        value += w * (rest[0] - other[0] + 0.5 * math.log1p(y / theta))
        slope += w * (rest[1] - other[1] - rate)
        curvature += w * (rest[2] - other[2] + rate * (1 / theta + 1 / (y + theta)))
    return value, slope, curvature


@kernel
def deviance_slopes(rows: Rows) -> tuple[float, float]:
    """Two derivatives of D in θ, at the means that were last evaluated."""
    slopes = curvatures = splat(0.0)
    for at in range(0, rows.count, WIDTH):
        y, w, mean = load(rows.y, at), load(rows.w, at), load(rows.first, at)
        scale, trials = 1.0 / (mean + rows.power), y + rows.power
        x = (y - mean) * scale
        slopes += w * log_ratio(x, trials * scale)[1]
        curvatures -= w * x * x / trials
    return total(slopes), total(curvatures)


@kernel
def evaluate(rows: Rows) -> float:
    """Move θ to a minimum for these means, by Newton's method in 1/θ within a bracket.

    In 1/θ, the Poisson limit is an ordinary end of the range.
    """
    low, high, steps = 0.0, math.inf, 0
    while True:
        value = sum_curves(rows)
        if not rows.own:
            return value
        dispersion, theta = dispersion_of(rows), rows.power
        (rest, slope, curvature), own = saturated(dispersion, theta), deviance_slopes(rows)
        # The derivatives in 1/θ, in units of it:
        first = -theta * (slope + own[0])
        second = theta * theta * (curvature + own[1]) - 2 * first
        low, high = (theta, high) if first > 0 else (low, theta)
        if first > 0:
            share = 1 - first / second if second > 0 else 0.0
            wanted = theta / max(share, 0.25 if theta < 100 * dispersion.typical else 1e-30)
        else:
            farthest = 4 + 0.01 * theta / dispersion.typical
            wanted = theta / (min(1 - first / second, farthest) if second > 0 else farthest)
        wanted, steps = min(max(wanted, _LEAST), 1e12 * dispersion.typical), steps + 1
        if wanted == theta or first * first <= dispersion.tolerance * second or steps == 50:
            return value + rest
        rows.power = wanted if low < wanted < high else math.sqrt(max(low, _LEAST) * high)


@kernel
def profiled(
    newton: Newton, tree: Tree, step: Floats, bound: float, enough: float, start: int, stop: int
) -> float:
    """Divide the interval of θ whose bound is lowest, until that is enough or near the best fit."""
    dispersion, centre = dispersion_of(newton.rows), newton.rows.power
    probe, points, size = dispersion.probe, dispersion.points, 0
    if not bound > 0:
        return 0.0
    for t in range(newton.columns.size):
        if not start <= t < stop:
            probe.columns.active[size] = newton.columns.active[t]
            probe.ridge[size], probe.tilt[size] = newton.ridge[t], newton.tilt[t]
            dispersion.start[size], size = newton.coef[t] + step[t], size + 1
    probe.columns.size = size
    theta, place, best, lowest = centre, 0, math.inf, 0.0
    for count in range(1, _MOST_POINTS + 1):
        for at in range(count - 1, place, -1):
            for part in range(4):
                points[at][part] = points[at - 1][part]
        fit_point(newton, tree, points[place], theta, min(best, enough))
        if tree.stop:
            return 0.0
        for t in range(size if count == 1 else 0):
            dispersion.start[t] = probe.coef[t]
        best = min(best, points[place][_DEVIANCE] + points[place][_SATURATED])
        lowest, place = lowest_interval(points, count)
        if lowest > min(enough + newton.noise, best - newton.precision):
            break
        if place == 0:
            theta = points[0][_THETA]
            theta = min(theta * min(max(theta / centre, 0.1), 0.5), 30 * dispersion.typical)
        elif place == count:
            theta = points[count - 1][_THETA]
            theta *= min(max(theta / centre, 2.0), 1e3)
        else:
            theta = math.sqrt(points[place - 1][_THETA] * points[place][_THETA])
    return max(lowest - newton.noise, 0.0)


@kernel
def fit_point(newton: Newton, tree: Tree, point: Floats, theta: float, aim: float) -> None:
    """Bound D at one θ. The farther the loss there is above the aim, the rougher that may be."""
    dispersion = dispersion_of(newton.rows)
    probe, (rest, slope, _) = dispersion.probe, saturated(dispersion, theta)
    probe.rows.power = theta
    for t in range(probe.columns.size):
        probe.coef[t] = dispersion.start[t]
    refresh(probe)
    allowance = newton.precision / 4 + 0.02 * max(probe.value + rest - aim, 0.0)
    minimise(probe, tree, math.inf, allowance / abs(probe.value), -math.inf)
    point[_THETA], point[_DEVIANCE] = theta, probe.lower
    point[_SATURATED], point[_SLOPE] = rest, slope
    tree.work -= 10 * probe.rows.count + 30 * dispersion.distinct


@kernel
def lowest_interval(points: Matrix, count: int) -> tuple[float, int]:
    """The least bound over all θ, and the place at which a new point would divide its interval."""
    first = points[0]
    at_zero = first[_SATURATED] - first[_THETA] * first[_SLOPE]
    lowest, place = min(at_zero, first[_DEVIANCE] + first[_SATURATED]), 0
    for at in range(1, count):
        left, right = points[at - 1], points[at]
        width, bend = right[_THETA] - left[_THETA], right[_SLOPE] - left[_SLOPE]
        behind = right[_SATURATED] - width * right[_SLOPE]  # the right tangent at the left end
        share = min(max((left[_SATURATED] - behind) / (width * bend), 0.0), 1.0) if bend > 0 else 0
        tangents = min(
            left[_SATURATED] + share * width * left[_SLOPE], behind + share * width * right[_SLOPE]
        )
        bound = left[_DEVIANCE] + share * (right[_DEVIANCE] - left[_DEVIANCE]) + tangents
        bound = min(bound, left[_DEVIANCE] + left[_SATURATED], right[_DEVIANCE] + right[_SATURATED])
        if bound < lowest:
            lowest, place = bound, at
    beyond = points[count - 1][_DEVIANCE]
    return (beyond, count) if beyond < lowest else (lowest, place)


class Arranged(Arrangement):
    state = Dispersion

    def __init__(self, sample: Sample) -> None:
        super().__init__(sample)
        positive = sample.y > 0
        self._counts, place = np.unique(sample.y[positive], return_inverse=True)
        self._weights = np.bincount(place, sample.w[positive]).astype(float)
        self.power = 1.0

    @staticmethod
    def cells(sample: Sample) -> int:
        return 64 * sample.n

    def new_state(self, newton: Newton, most: int) -> Dispersion:
        sample = self.sample
        return Dispersion(
            distinct=len(self._counts),
            counts=self._counts,
            weights=self._weights,
            typical=max(sample.w @ sample.y / sample.w.sum(), 1.0),
            tolerance=0.1 * newton.noise,
            probe=self.plain_newton(most),
            start=zeros(most),
            points=zeros(_MOST_POINTS, 4),
        )
