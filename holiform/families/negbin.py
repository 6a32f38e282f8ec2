"""The negative binomial distribution, for counts that vary more than Poisson's."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from holiform.data.observations import Observations
from holiform.families.distribution import Distribution, Fault, HalfDeviance, is_fractional
from holiform.families.links import Curves, Link, Log, safe_exp
from holiform.families.poisson import Poisson, poisson_curves
from holiform.support.arrays import Floats

_STIRLING_FROM = 20.0


@dataclass(frozen=True)
class NegativeBinomial(Distribution):
    """The variance is μ + μ²/θ, as in R's `MASS::glm.nb`.

    A search leaves `theta` None, and measures deviance from the saturated Poisson model, which no
    θ betters. With `theta` given this is a GLM, whose deviance is measured from its own saturated
    model. Half the difference of the two is `saturated_gap`.
    """

    theta: float | None = None

    name, r_name, statsmodels_name = "negbin", "Negative Binomial", "NegativeBinomial"
    fixed_dispersion = True
    edges = (0.0,)

    @property
    def _known(self) -> float:
        if self.theta is None:
            raise NotImplementedError("A negative binomial row has no loss until θ is estimated.")
        return self.theta

    def half_deviances(self) -> Mapping[Link, HalfDeviance]:
        return {Log(): self._on_log_scale}

    def variance(self, mu: Floats) -> Floats:
        return mu + mu**2 / self._known

    def faults(self, values: Floats, quasi: bool) -> Iterable[Fault]:
        yield Fault(values < 0, "negative counts", 'Mend the data, or use family="gaussian".')
        remedy = 'Use family="quasipoisson", or model the count with offset(log(exposure)).'
        yield Fault(is_fractional(values, 1e-7), "fractional counts", remedy)

    def starting_mean(self, observed: Observations) -> Floats:
        return observed.y + (observed.y == 0) / 6

    def deviance_unit(self, y: Floats) -> Floats:
        return y

    def likelihood_constant(self, observed: Observations) -> float:
        gap = 0.0 if self.theta is None else observed.w @ saturated_gap(observed.y, self.theta)[0]
        return Poisson().likelihood_constant(observed) - float(gap)

    def can_be_overdispersed(self, observed: Observations) -> bool:
        return False

    def statsmodels_options(self) -> dict[str, float]:
        return {"alpha": max(1 / self._known, 1e-10)}

    def _on_log_scale(self, eta: Floats, y: Floats) -> Curves:
        if math.isinf(theta := self._known):
            return poisson_curves(eta, y)
        mu = safe_exp(eta)
        # y·log(y/μ) - (y + θ)·log((y + θ) / (μ + θ)), in terms that do not cancel
        least, most = np.where(y > 0, np.minimum(y, mu), 1.0), np.maximum(y, mu)
        spread = np.log1p(np.abs(y - mu) / least * (theta / (most + theta)))
        loss = y * np.sign(y - mu) * spread - theta * log_ratio(y, mu, theta)
        rest = theta / (mu + theta)
        return loss, rest * (mu - y), rest * (y + theta) * (mu / (mu + theta))


def log_ratio(y: Floats, mu: Floats, theta: float) -> Floats:
    """log((y + θ) / (μ + θ)), which keeps its digits whichever of the three is huge."""
    return np.sign(y - mu) * np.log1p(np.abs(y - mu) / (np.minimum(y, mu) + theta))


def saturated_gap(y: Floats, theta: float) -> Curves:
    """log Poisson(y; y) - log NB(y; y, θ), with two derivatives in θ.

    It is ½·log(1 + y/θ) + s(θ) - s(θ + y), where s is the error of Stirling's formula. Since s is
    completely monotone, the gap is convex in θ, and falls to zero.
    """
    if math.isinf(theta):
        return 0 * y, 0 * y, 0 * y
    errors = _stirling_error(np.append(theta + y, theta))
    share = y / theta / (theta + y)
    own = np.log1p(y / theta) / 2, -share / 2, share * (1 / theta + 1 / (theta + y)) / 2
    value, slope, curvature = (a + (s[-1] - s[:-1]) for a, s in zip(own, errors, strict=True))
    return value, slope, curvature


def _stirling_error(x: Floats) -> Curves:
    """log Γ(x) - (x - ½)·log x + x - ½·log 2π, with two derivatives."""
    r = 1 / x
    q = r * r
    value = r * (1 / 12 - q * (1 / 360 - q * (1 / 1260 - q / 1680)))
    slope = -q * (1 / 12 - q * (1 / 120 - q * (1 / 252 - q / 240)))
    curvature = q * r * (1 / 6 - q * (1 / 30 - q * (1 / 42 - q / 30)))
    if (small := x < _STIRLING_FROM).any():
        x, r = x[small], r[small]
        value[small] = special.gammaln(x) - (x - 0.5) * np.log(x) + x - 0.5 * math.log(2 * math.pi)
        slope[small] = special.digamma(x) - np.log(x) + r / 2
        curvature[small] = special.zeta(2, x) - r - r * r / 2
    return value, slope, curvature
