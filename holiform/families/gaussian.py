"""The normal distribution."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from holiform.data.observations import Observations
from holiform.families.distribution import Distribution, HalfDeviance
from holiform.families.links import (
    Curves,
    Identity,
    Link,
)
from holiform.support.arrays import Floats


class Gaussian(Distribution):
    name, r_name, statsmodels_name = "gaussian", "gaussian", "Gaussian"

    def half_deviances(self) -> Mapping[Link, HalfDeviance]:
        return {Identity(): _squares}

    def variance(self, mu: Floats) -> Floats:
        return np.ones_like(mu)

    def likelihood_constant(self, observed: Observations) -> float:
        if observed.weights is None:
            return 0.0
        return float(observed.counts @ np.log(observed.weights) / 2)

    def likelihood_of(self, deviance: Floats, observed: Observations) -> Floats:
        n = observed.nobs
        return -n / 2 * (np.log(2 * np.pi * deviance / n) + 1)


def _squares(eta: Floats, y: Floats) -> Curves:
    return 0.5 * (y - eta) ** 2, eta - y, np.ones_like(eta)
