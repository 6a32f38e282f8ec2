"""The inverse Gaussian distribution, for positive amounts with a long right tail."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from holiform.data.observations import Observations
from holiform.families.distribution import Distribution, Fault, HalfDeviance
from holiform.families.links import Curves, InverseSquare, Link
from holiform.support.arrays import Floats


class InverseGaussian(Distribution):
    """It has no log link, on which a row's loss is concave wherever its mean exceeds 2y."""

    name, r_name, statsmodels_name = "inverse_gaussian", "inverse.gaussian", "InverseGaussian"
    aliases = ("inverse.gaussian",)
    counts_weights = True

    def half_deviances(self) -> Mapping[Link, HalfDeviance]:
        return {InverseSquare(): _on_inverse_square_scale}

    def variance(self, mu: Floats) -> Floats:
        return mu**3

    def faults(self, values: Floats, quasi: bool) -> Iterable[Fault]:
        remedy = 'family="tweedie" allows zeros.'
        yield Fault(values <= 0, "values that are not positive", remedy)

    def deviance_unit(self, y: Floats) -> Floats:
        return 1 / y

    def likelihood_constant(self, observed: Observations) -> float:
        return float(-1.5 * observed.w @ np.log(observed.y))

    def likelihood_of(self, deviance: Floats, observed: Observations) -> Floats:
        total = observed.w.sum()
        return -total / 2 * (np.log(2 * np.pi * deviance / total) + 1)


def _on_inverse_square_scale(eta: Floats, y: Floats) -> Curves:
    inside = eta > 0
    root = np.sqrt(np.where(inside, eta, y**-2.0))
    loss = np.where(inside, (y * root - 1) ** 2 / (2 * y), np.inf)
    return loss, (y - 1 / root) / 2, root**-3.0 / 4
