"""The negative binomial loss, with θ at its best for every value of the coefficients."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from holiform.data.observations import Observations
from holiform.families.family import Family
from holiform.families.links import safe_exp
from holiform.families.negbin import log_ratio, saturated_gap
from holiform.fitting.losses.base import Derivatives, Loss, Minimiser, Optimum
from holiform.fitting.losses.descent import descend
from holiform.fitting.losses.glm import LikelihoodLoss
from holiform.fitting.losses.theta import Point, find_lower
from holiform.fitting.qr import invert, triangular_factor
from holiform.support.arrays import Floats, Ints

_LEAST_THETA = 1e-10
_AS_POISSON = 1e8
"""A θ that is so many times every count and mean is taken for infinite."""
_PROVED_TO = 5e-8
"""The share of the loss by which another θ might yet be better."""


@dataclass(frozen=True, eq=False)
class NegativeBinomialLoss(LikelihoodLoss):
    """The deviance of the GLM at θ, plus twice `saturated_gap`. θ is not among the coefficients.

    The loss may have several minima in θ. `value` and `derivatives` follow one of them, and
    `minimised` and `best_theta` prove that theirs is the least.
    """

    near: float | None = None
    """The θ from which to look for a minimum, if not from an estimate by moments."""

    def parameters(self, columns: Ints | int) -> Floats:
        return super().parameters(columns) + 1

    def family_at(self, basis: Floats, coef: Floats) -> Family:
        return self.family.at(self.best_theta(self.predictor(basis, coef)))

    def value(self, basis: Floats, coef: Floats) -> float:
        eta = self.predictor(basis, coef)
        return self._value_at(eta, self._nearest_theta(eta))

    def derivatives(self, basis: Floats, coef: Floats) -> Derivatives:
        """The Hessian allows for θ moving with the coefficients, if that leaves it definite."""
        eta, y = self.predictor(basis, coef), self.observed.y
        theta = self._nearest_theta(eta)
        value, gradient, hessian = self._summed(basis, self.family.at(theta).curves(eta, y))
        if math.isfinite(theta) and len(coef):
            mu = safe_exp(eta)
            mixed = (self.observed.w * (mu - y) / (mu + theta) * mu / (mu + theta)) @ basis
            curvature = self._in_theta(mu, theta)[1]
            if 0 <= mixed @ np.linalg.lstsq(hessian, mixed, rcond=None)[0] < 0.99 * curvature:
                hessian -= np.outer(mixed, mixed / curvature)
        return value + self.gap(theta)[0], gradient, hessian

    def held_out(self, basis: Floats, coef: Floats, held: Observations, rows: Floats) -> Floats:
        theta = self.best_theta(self.predictor(basis, coef))
        losses = self.family.at(theta).curves(held.plus_offset(rows @ coef), held.y)[0]
        return 2 * held.w * (losses + saturated_gap(held.y, theta)[0])

    def newton(self, basis: Floats) -> Optimum:
        """The covariance is that of the GLM at the best θ, as in `glm.nb`."""
        scale = np.sqrt(self.observed.w)
        change = invert(triangular_factor(basis, scale, scale)[:-1, :-1])
        frame = basis @ change
        separated = False

        def minimise(loss: Loss, start: Floats) -> tuple[float, Floats]:
            nonlocal separated
            if loss.family == self.family:
                coef, _, deviance, separated = descend(loss, frame, start)
                return deviance, coef
            value, gradient, hessian = loss.derivatives(frame, start)
            enough = _PROVED_TO / 10 * value
            if gradient @ np.linalg.lstsq(hessian, gradient, rcond=None)[0] < enough:
                return 2 * value, start
            optimum = descend(loss, frame, start, enough=100 * enough)
            return optimum.deviance, optimum.coef

        loss, deviance, coef = self._settled(frame, minimise, self.start(frame))
        eta = self.predictor(frame, coef)
        information = self.family.at(loss._nearest_theta(eta)).information(eta)
        return Optimum(change @ coef, self._root(basis, information), deviance, separated)

    def minimised(self, basis: Floats, minimise: Minimiser, start: Floats) -> tuple[float, Floats]:
        return self._settled(basis, minimise, start)[1:]

    def _settled(
        self, basis: Floats, minimise: Minimiser, start: Floats
    ) -> tuple[NegativeBinomialLoss, float, Floats]:
        """The loss that follows the least minimum, with that minimum and its coefficients."""

        def at(theta: float, coef: Floats) -> Point:
            held = LikelihoodLoss(self.observed, self.family.at(theta), self.intercept)
            objective, coef = minimise(held, coef)
            return Point(theta, objective / 2, *self.gap(theta)[:2], coef)

        loss, (objective, coef) = self, minimise(self, start)
        while True:
            theta = loss._nearest_theta(self.predictor(basis, coef))
            if (lower := self._lower(theta, objective / 2, coef, at)) is None:
                return loss, objective, coef
            loss = replace(self, near=lower.theta)
            objective, coef = minimise(loss, lower.coef)
            if objective > 2 * lower.loss:
                objective, coef = 2 * lower.loss, lower.coef

    def _lower(
        self, theta: float, value: float, coef: Floats, at: Callable[[float, Floats], Point]
    ) -> Point | None:
        first = at(min(theta, 1e3 * (1 + self._tally[0][-1])), coef)
        return find_lower(first, value * (1 - _PROVED_TO) - self._noise, at)

    def theta_error(self, eta: Floats, theta: float) -> float:
        """The standard error of θ for known means, which `glm.nb` prints."""
        curvature = self._in_theta(safe_exp(eta), theta)[1] if math.isfinite(theta) else 0.0
        return curvature**-0.5 if curvature > 0 else math.nan

    def best_theta(self, eta: Floats) -> float:
        """The θ of greatest likelihood for these predictors."""

        def at(theta: float, coef: Floats) -> Point:
            gap, slope, _ = self.gap(theta)
            return Point(theta, self._value_at(eta, theta) - gap, gap, slope, coef)

        theta = self._nearest_theta(eta)
        while lower := self._lower(theta, self._value_at(eta, theta), np.empty(0), at):
            nearest = replace(self, near=lower.theta)._nearest_theta(eta)
            theta = nearest if self._value_at(eta, nearest) <= lower.loss else lower.theta
        return theta

    def _nearest_theta(self, eta: Floats) -> float:
        """By Newton's method in log θ within a bracket; infinite if Poisson's fit is as good."""
        y, w, mu = self.observed.y, self.observed.w, safe_exp(eta)
        low, high = math.log(_LEAST_THETA), math.log(_AS_POISSON * max(y.max(), mu.max()))
        top, spread = high, float(w @ np.minimum(np.abs(y / mu - 1), 1e3) ** 2 / w.sum())
        at = min(math.log(self.near or 1 / (spread + 1e-300)), high)
        for _ in range(100):
            slope, curvature = self._in_theta(mu, theta := math.exp(at))
            low, high = (low, at) if slope > 0 else (at, high)
            curvature = curvature * theta + slope
            step = -slope / curvature if curvature > 0.5 * abs(slope) else -math.copysign(2, slope)
            if abs(step) < 1e-7 or high - low < 1e-9:
                at += step * (abs(step) < 1e-7)
                break
            step *= 1 + 2 * (high == top and step > 0.9)  # toward infinity, steps tend to one
            at = at + step if low < at + step < high else (low + high) / 2
            if at > top - 1:
                return math.inf
        theta = math.exp(at)
        gain = self._value_at(eta, math.inf) - self._value_at(eta, theta)
        return theta if gain > 1e-2 * self._noise else math.inf

    def gap(self, theta: float) -> tuple[float, float, float]:
        """The weighted sums of `saturated_gap` and its derivatives."""
        counts, weights = self._tally
        value, slope, curvature = (float(weights @ x) for x in saturated_gap(counts, theta))
        return value, slope, curvature

    @cached_property
    def _noise(self) -> float:
        """More than the rounding error of the loss."""
        return 1e-11 * float(self.observed.w @ np.sqrt(1 + self.observed.y))

    @cached_property
    def _tally(self) -> tuple[Floats, Floats]:
        counts, place = np.unique(self.observed.y, return_inverse=True)
        return counts, np.bincount(place, self.observed.w).astype(float)

    def _value_at(self, eta: Floats, theta: float) -> float:
        losses = self.family.at(theta).curves(eta, self.observed.y)[0]
        return float(self.observed.w @ losses) + self.gap(theta)[0]

    def _in_theta(self, mu: Floats, theta: float) -> tuple[float, float]:
        """The loss's first two derivatives in θ."""
        y, w = self.observed.y, self.observed.w
        z = (y - mu) / (mu + theta)
        series = z * z * (1 / 2 - z * (1 / 3 - z / 4))
        slopes = np.where(np.abs(z) < 1e-4, series, z - log_ratio(y, mu, theta))
        _, slope, curvature = self.gap(theta)
        return float(w @ slopes) + slope, curvature - float(w @ (z * z / (y + theta)))
