"""Least squares, and Fisher scoring on the course that R's `glm` takes.

R stops early, and takes its standard errors from the weights of the step before the last. To
print what R prints, the start, the guards on the mean and the stopping rule must all be R's.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from holiform.data.observations import Observations
from holiform.families.family import Family
from holiform.fitting.qr import triangular_factor
from holiform.support.arrays import Floats

_MOST_STEPS = 25
_TOLERANCE = 1e-8


@dataclass(frozen=True, eq=False)
class Solved:
    """Coefficients, with the inverse triangular factor of their information."""

    coef: Floats
    root: Floats
    deviance: float
    pearson: float
    iterations: int = 0


def least_squares(basis: Floats, target: Floats, weights: Floats) -> Solved:
    """Weighted least squares by QR, on columns of full rank."""
    scale = np.sqrt(weights)
    factor = triangular_factor(basis, scale, target * scale)
    triangle, squares = factor[:-1, :-1], float(factor[-1, -1] ** 2)
    if not len(triangle):
        return Solved(np.empty(0), triangle, squares, squares)
    root = linalg.solve_triangular(triangle, np.eye(len(triangle)))
    return Solved(linalg.solve_triangular(triangle, factor[:-1, -1]), root, squares, squares)


def fisher_scoring(basis: Floats, observed: Observations, family: Family) -> Solved | None:
    """Where R's iteration ends, which need not be the maximum; None if it breaks down."""
    y, w = observed.y, observed.w
    offset = 0.0 if observed.offset is None else observed.offset
    eta = family.predictor(family.distribution.starting_mean(observed))
    mu, slope = family.link.guarded(eta)
    deviance, iterations = _deviance(observed, mu, family), 0
    coef: Floats | None = None
    while iterations < _MOST_STEPS:
        iterations += 1
        working = w * slope**2 / family.distribution.variance(mu)
        if not np.isfinite(working).all():
            return None
        try:
            step = least_squares(basis, eta - offset + (y - mu) / slope, working)
        except ValueError:  # LinAlgError is one
            return None
        previous, coef = coef, step.coef
        eta = basis @ coef + offset
        for _ in range(_MOST_STEPS if family.link.is_positive else 0):
            if previous is None or eta.min() > 0:
                break
            coef = (coef + previous) / 2
            eta = basis @ coef + offset
        mu, slope = family.link.guarded(eta)
        before, deviance = deviance, _deviance(observed, mu, family)
        if not np.isfinite(deviance):
            return None
        if abs(deviance - before) < _TOLERANCE * (abs(deviance) + 0.1):
            break
    pearson = float(working @ np.square((y - mu) / slope))
    assert coef is not None
    return Solved(coef, step.root, max(deviance, 0.0), pearson, iterations)


def _deviance(observed: Observations, mu: Floats, family: Family) -> float:
    """At the guarded mean, which is where R takes it."""
    return float(2 * observed.w @ family.curves(family.predictor(mu), observed.y)[0])
