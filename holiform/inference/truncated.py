"""Tests and intervals for the mean of a normal variable that is seen only on some stretches."""

from __future__ import annotations

import math

import numpy as np
from scipy import optimize, special

from holiform.support.arrays import Floats

_FARTHEST = 1e5
"""A limit that lies more standard errors away than this is beyond the digits, and infinite."""
_LOG_DENSITY_RANGE = 700.0


def log_mass(lower: Floats, upper: Floats) -> Floats:
    """The log of a standard normal's chance of each stretch, accurate far into both tails."""
    flip = lower > -upper
    lower, upper = np.where(flip, -upper, lower), np.where(flip, -lower, upper)
    top = special.log_ndtr(upper)
    with np.errstate(divide="ignore", invalid="ignore"):
        fall = np.minimum(special.log_ndtr(lower) - top, 0.0)
        # On a very short stretch that difference is rounding error, and the density is flat.
        width = upper - lower
        flat = np.log(width) - (lower + upper) ** 2 / 8 - math.log(2 * math.pi) / 2
        return np.where(width * (1 - lower) < 1e-5, flat, top + np.log(-np.expm1(fall)))


def _scales(df: float) -> tuple[Floats, Floats]:
    """Values of (estimated σ) / σ = √(χ²/df), with the logs of their weights.

    The trapezoid rule in log χ², where the density is smooth and dies off on both sides.
    """
    if math.isinf(df):
        return np.ones(1), np.zeros(1)
    spread, depth = math.sqrt(2 / df), 2 * _LOG_DENSITY_RANGE / df
    logs = np.arange(-depth - math.sqrt(2 * depth), math.sqrt(2 * depth), min(spread / 2, 0.25))
    density = df / 2 * (logs - np.expm1(logs))
    kept = density > -_LOG_DENSITY_RANGE
    return np.exp(logs[kept] / 2), density[kept] - special.logsumexp(density[kept])


class Truncated:
    """An estimate that would have been reported only on these stretches.

    All lengths are in standard errors, measured from the estimate, so one stretch holds zero.
    With finite `df` the standard error is itself an estimate, and tail areas are averaged over
    the values of σ that it allows. With no truncation that gives Student's t.
    """

    def __init__(self, stretches: Floats, df: float = math.inf) -> None:
        stretches = np.asarray(stretches, float)
        self._sides = [
            side[side[:, 0] < side[:, 1]]
            for side in (np.minimum(stretches, 0.0), np.maximum(stretches, 0.0))
        ]
        self._scales, self._log_weights = _scales(df)

    def log_tails(self, mean: float) -> tuple[float, float]:
        """The logs of the chances of a smaller estimate and of a larger one."""
        below, above = (self._log_chance(side - mean) for side in self._sides)
        weights = self._log_weights - np.logaddexp(below, above)
        smaller, larger = np.logaddexp.reduce([below + weights, above + weights], axis=1)
        return float(smaller), float(larger)

    def _log_chance(self, stretches: Floats) -> Floats:
        lower, upper = stretches.T[:, :, None] * self._scales
        return np.logaddexp.reduce(log_mass(lower, upper), axis=0, initial=-np.inf)

    def pvalue(self, mean: float) -> float:
        """Twice the smaller tail, so that it agrees with `interval` at every level."""
        return min(2 * math.exp(min(self.log_tails(mean))), 1.0)

    def interval(self, level: float) -> tuple[float, float]:
        """The means under which the estimate is in neither tail."""
        target = math.log((1 - level) / 2)
        return -self._limit(1, -1.0, target), self._limit(0, 1.0, target)

    def _limit(self, tail: int, sign: float, target: float) -> float:
        """Where a tail, which shrinks as the mean moves in the direction `sign`, has this area."""

        def excess(distance: float) -> float:
            return max(self.log_tails(sign * distance)[tail], -1e3) - target

        way = 1.0 if excess(0.0) > 0 else -1.0
        near, far = 0.0, 4 * way
        while way * excess(far) > 0:
            if abs(far) > _FARTHEST:
                return way * math.inf
            near, far = far, 4 * far
        return float(optimize.brentq(excess, near, far, xtol=1e-10, rtol=1e-10))
