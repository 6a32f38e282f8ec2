"""The Poisson distribution, for counts."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np
from scipy import special

from holiform.data.observations import Observations
from holiform.families.distribution import Distribution, Fault, HalfDeviance, is_fractional
from holiform.families.links import (
    Curves,
    Link,
    Log,
    safe_exp,
)
from holiform.support.arrays import Floats


class Poisson(Distribution):
    name, r_name, statsmodels_name = "poisson", "poisson", "Poisson"
    fixed_dispersion = has_quasi = True
    edges = (0.0,)

    def half_deviances(self) -> Mapping[Link, HalfDeviance]:
        return {Log(): poisson_curves}

    def variance(self, mu: Floats) -> Floats:
        return mu

    def faults(self, values: Floats, quasi: bool) -> Iterable[Fault]:
        yield Fault(values < 0, "negative counts", 'Mend the data, or use family="gaussian".')
        if not quasi:
            remedy = 'Use family="quasipoisson", or model the count with offset(log(exposure)).'
            yield Fault(is_fractional(values, 1e-7), "fractional counts", remedy)

    def starting_mean(self, observed: Observations) -> Floats:
        return observed.y + 0.1

    def deviance_unit(self, y: Floats) -> Floats:
        return y

    def likelihood_constant(self, observed: Observations) -> float:
        y = observed.y
        return float(observed.w @ (special.xlogy(y, y) - y - special.gammaln(y + 1)))


def poisson_curves(eta: Floats, y: Floats) -> Curves:
    """y·log(y/μ) - y + μ, in a form that keeps its digits where μ is near a large y."""
    mu, excess = safe_exp(eta), eta - np.log(np.where(y == 0, 1.0, y))
    near = (np.abs(excess) < 1) & (y > 0)
    rise = np.where(near, y * np.expm1(np.minimum(excess, 1)), mu - y)
    return rise - y * excess, mu - y, mu
