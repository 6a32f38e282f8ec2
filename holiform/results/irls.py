"""Least squares through statsmodels, and Fisher scoring on the course that R's `glm` takes.

R stops early, and takes its standard errors from the weights of the step before the last. To
print what R prints, the start, the guards on the mean and the stopping rule must all be R's.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from holiform.families.family import Family
from holiform.results.rows import Rows
from holiform.support.arrays import Floats

_MOST_STEPS = 25
_TOLERANCE = 1e-8
_EPSILON = float(np.finfo(float).eps)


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
    from statsmodels.regression.linear_model import OLS

    scale = np.sqrt(weights)
    X, y = basis * scale[:, None], target * scale
    if not X.shape[1]:
        return Solved(np.empty(0), np.empty((0, 0)), float(y @ y), float(y @ y))
    coef = OLS(y, X, hasconst=False).fit(method="qr").params
    errors = y - X @ coef
    # statsmodels' covariance inverts X'X, which loses twice the digits that this does.
    root = linalg.solve_triangular(np.linalg.qr(X, mode="r"), np.eye(len(coef)))
    return Solved(coef, root, float(errors @ errors), float(errors @ errors))


def fisher_scoring(basis: Floats, rows: Rows, family: Family) -> Solved | None:
    """Where R's iteration ends, which need not be the maximum; None if it breaks down."""
    y, w = rows.y, rows.w
    offset = 0.0 if rows.offset is None else rows.offset
    eta = family.predictor(_starting_mean(rows, family))
    mu, slope = _guarded_mean(eta, family)
    deviance, iterations = _deviance(y, mu, w, family), 0
    while iterations < _MOST_STEPS:
        iterations += 1
        working = w * slope**2 / _variance(mu, family)
        if not np.isfinite(working).all():
            return None
        try:
            step = least_squares(basis, eta - offset + (y - mu) / slope, working)
        except ValueError:  # LinAlgError is one
            return None
        eta = basis @ step.coef + offset
        mu, slope = _guarded_mean(eta, family)
        before, deviance = deviance, _deviance(y, mu, w, family)
        if not np.isfinite(deviance):
            return None
        if abs(deviance - before) < _TOLERANCE * (abs(deviance) + 0.1):
            break
    pearson = float(working @ np.square((y - mu) / slope))
    return Solved(step.coef, step.root, max(deviance, 0.0), pearson, iterations)


def _starting_mean(rows: Rows, family: Family) -> Floats:
    if family.distribution == "binomial":
        trials = rows.w if rows.trials is None else rows.trials
        return (trials * rows.y + 0.5) / (trials + 1)
    return rows.y + 0.1 if family.distribution == "poisson" else rows.y


def _guarded_mean(eta: Floats, family: Family) -> tuple[Floats, Floats]:
    """The mean and its derivative in η, both held off the edges of their ranges."""
    if family.link == "log":
        mu = np.maximum(np.exp(eta), _EPSILON)
        return mu, mu
    if family.link == "logit":
        far = np.abs(eta) > 30
        odds = np.where(far, _EPSILON ** -np.sign(eta), np.exp(eta))
        return odds / (1 + odds), np.where(far, _EPSILON, odds / (1 + odds) ** 2)
    if family.link == "probit":
        slope = np.exp(-0.5 * eta**2) / np.sqrt(2 * np.pi)
    else:
        slope = np.exp(eta - np.exp(eta))
    return np.clip(family.mean(eta), _EPSILON, 1 - _EPSILON), np.maximum(slope, _EPSILON)


def _variance(mu: Floats, family: Family) -> Floats:
    if family.distribution == "binomial":
        return mu * (1 - mu)
    return mu if family.distribution == "poisson" else mu**2


def _deviance(y: Floats, mu: Floats, w: Floats, family: Family) -> float:
    if family.distribution == "binomial":
        unit = special.xlogy(y, y / mu) + special.xlogy(1 - y, (1 - y) / (1 - mu))
    elif family.distribution == "poisson":
        unit = special.xlogy(y, y / mu) - (y - mu)
    else:
        unit = (y - mu) / mu - np.log(y / mu)
    return float(2 * w @ unit)
