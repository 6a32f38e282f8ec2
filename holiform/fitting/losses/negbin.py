"""The negative binomial loss, with θ at its best for every value of the coefficients."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from holiform.data.observations import Observations
from holiform.families.family import Family
from holiform.families.links import safe_exp
from holiform.families.negbin import log_ratio, saturated_gap
from holiform.fitting.losses.base import Derivatives, Optimum
from holiform.fitting.losses.descent import descend
from holiform.fitting.losses.glm import LikelihoodLoss
from holiform.fitting.qr import invert, triangular_factor
from holiform.support.arrays import Floats, Ints

_LEAST_THETA = 1e-10
_AS_POISSON = 1e8
"""A θ that is so many times every count and mean is taken for infinite."""


class NegativeBinomialLoss(LikelihoodLoss):
    """The deviance of the GLM at θ, plus twice `saturated_gap`. θ is not among the coefficients."""

    def parameters(self, columns: Ints | int) -> Floats:
        return super().parameters(columns) + 1

    def family_at(self, basis: Floats, coef: Floats) -> Family:
        return self.family.at(self.best_theta(self.predictor(basis, coef)))

    def value(self, basis: Floats, coef: Floats) -> float:
        eta = self.predictor(basis, coef)
        return self._value_at(eta, self.best_theta(eta))

    def derivatives(self, basis: Floats, coef: Floats) -> Derivatives:
        """The Hessian allows for θ moving with the coefficients, if that leaves it definite."""
        eta, y = self.predictor(basis, coef), self.observed.y
        theta = self.best_theta(eta)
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
        coef, _, deviance, separated = descend(self, frame, self.start(frame))
        coef = change @ coef
        information = self.family_at(basis, coef).information(self.predictor(basis, coef))
        return Optimum(coef, self._root(basis, information), deviance, separated)

    def theta_error(self, eta: Floats, theta: float) -> float:
        """The standard error of θ for known means, which `glm.nb` prints."""
        curvature = self._in_theta(safe_exp(eta), theta)[1] if math.isfinite(theta) else 0.0
        return curvature**-0.5 if curvature > 0 else math.nan

    def best_theta(self, eta: Floats) -> float:
        """By Newton's method in log θ within a bracket; infinite if Poisson's fit is as good."""
        y, w, mu = self.observed.y, self.observed.w, safe_exp(eta)
        low, high = math.log(_LEAST_THETA), math.log(_AS_POISSON * max(y.max(), mu.max()))
        top, spread = high, float(w @ np.minimum(np.abs(y / mu - 1), 1e3) ** 2 / w.sum())
        at = min(-math.log(spread + 1e-300), high)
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
        return theta if gain > 1e-2 * self.negligible else math.inf

    def gap(self, theta: float) -> tuple[float, float, float]:
        """The weighted sums of `saturated_gap` and its derivatives."""
        counts, weights = self._tally
        value, slope, curvature = (float(weights @ x) for x in saturated_gap(counts, theta))
        return value, slope, curvature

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
