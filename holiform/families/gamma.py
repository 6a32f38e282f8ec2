"""The gamma distribution, for positive amounts."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np
from scipy import special

from holiform.data.observations import Observations
from holiform.families.distribution import Distribution, Fault, HalfDeviance
from holiform.families.links import (
    Curves,
    Inverse,
    Link,
    Log,
    safe_exp,
)
from holiform.support.arrays import Floats


class Gamma(Distribution):
    name, r_name, statsmodels_name = "gamma", "Gamma", "Gamma"
    counts_weights = True

    def half_deviances(self) -> Mapping[Link, HalfDeviance]:
        return {Log(): _on_log_scale, Inverse(): _on_inverse_scale}

    def variance(self, mu: Floats) -> Floats:
        return mu**2

    def faults(self, values: Floats, quasi: bool) -> Iterable[Fault]:
        remedy = 'family="quasipoisson" allows zeros.'
        yield Fault(values <= 0, "values that are not positive", remedy)

    def likelihood_constant(self, observed: Observations) -> float:
        return float(-observed.w @ np.log(observed.y))

    def likelihood_of(self, deviance: Floats, observed: Observations) -> Floats:
        total = observed.w.sum()
        shape = total / deviance
        # Stirling's series takes over where the exact form would cancel to nothing.
        exact = shape * np.log(shape) - special.gammaln(shape) - shape
        series = 0.5 * np.log(shape / (2 * np.pi)) - 1 / (12 * shape)
        return total * (np.where(shape < 1e4, exact, series) - 0.5)


def _on_log_scale(eta: Floats, y: Floats) -> Curves:
    excess = np.log(y) - eta
    ratio = safe_exp(excess)
    return ratio - 1 - excess, 1 - ratio, ratio


def _on_inverse_scale(eta: Floats, y: Floats) -> Curves:
    inside = eta > 0
    eta = np.where(inside, eta, 1 / y)
    return np.where(inside, y * eta - 1 - np.log(y * eta), np.inf), y - 1 / eta, eta**-2.0
