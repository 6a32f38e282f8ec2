"""The quadratic model of a deviance at the fit on every column, and the bound that it gives."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from holiform.families.family import Family
from holiform.fitting.sample import Sample
from holiform.fitting.subset import estimate_kept
from holiform.problem.goal import Score
from holiform.streaming.factor import Factor, triangle_of
from holiform.streaming.newton import Fits, Iteration
from holiform.streaming.squares import stand_in
from holiform.support.arrays import Floats, Ints

_RIDGE = 1e-8
"""Keeps the model's ranks those of the data, where separation has flattened the loss."""
_LEAST_SLOPE = 0.05
_ROUNDING = 1e-9


def curvature_rate(family: Family, eta: float) -> float:
    """A limit on |d log(curvature) / dη| of any row's loss, wherever |η| is at most `eta`.

    The curvature is p(1 - p) for the logit, and a sum of terms in exp(cη), |c| ≤ 1, for the log.
    The probit's has a rate of at most λ + η ≤ |η| + 1, for the inverse Mills ratio λ. That of the
    complementary log-log is at most 1 for a failure, and 1 or exp(η) for a success.
    """
    if family.link.name == "probit":
        return eta + 1
    return math.exp(min(eta, 700)) if family.link.name == "cloglog" else 1.0


class Quadratic:
    """A least-squares sample whose RSS on some columns is `rss` plus their excess Q.

    Q is the least squared distance, in the metric of the Hessian H, from the full model's optimum
    to coefficients on those columns. So their deviance is about the full model's plus Q.
    """

    def __init__(self, fits: Fits, full: Iteration) -> None:
        assert full.point is not None
        linear, family, point = fits.linear, fits.family, full.point
        self.converged, self.deviance = full.done, full.deviance
        df = linear.nobs - len(full.coef)
        self.rss = df if family.fixed_dispersion else max(point.pearson, fits.negligible)
        values, vectors = np.linalg.eigh(point.hessian)
        least, most = max(values.min(), 1e-300), max(values.max(), 1e-290)
        self._keep = least / (least + _RIDGE * most) * (1 - _ROUNDING)
        self._offset = math.sqrt(max(full.decrement, 0.0))
        reach = point.reach / math.sqrt(least)
        rate = curvature_rate(family, point.eta + 1)
        self._rate, self._radius = rate * reach, math.inf if rate == 1 else 1 / reach

        frame = (full.linear.basis @ full.linear.root).T * linear.w
        columns = np.column_stack([np.ones(linear.n), linear.X - linear.centre])
        weighing = np.sqrt(np.maximum(values, 0) + _RIDGE * most)[:, None] * vectors.T
        rows = weighing @ np.column_stack([frame @ columns, full.coef + full.step])
        last = np.zeros((2, linear.p + 2))
        last[0, -1] = math.sqrt(self.rss)
        if not linear.intercept:
            rows[:, 0], last[1, 0] = 0.0, 1.0
        factor = Factor(
            np.r_[linear.centre, 0.0], triangle_of(np.vstack([rows, last])), linear.nobs
        )
        plain = fits.source.compressed.plain or fits.source.compressed.factor
        self.sample: Sample = stand_in(factor, plain, linear.intercept, linear.threads)

    def excess(self, columns: Ints) -> float:
        fit = estimate_kept(self.sample, columns)
        return math.inf if fit is None else max(fit.deviance - self.rss, 0.0)

    @cached_property
    def strength(self) -> Floats:
        """What the excess rises by when each column alone is dropped."""
        fit, strength = (
            estimate_kept(self.sample, np.arange(self.sample.p)),
            np.zeros(self.sample.p),
        )
        assert fit is not None
        count = len(fit.columns)
        strength[fit.columns] = fit.coef[:count] ** 2 / np.square(fit.root[:count]).sum(axis=1)
        return strength

    def lower(self, excess: Floats | float) -> Floats:
        """A deviance that no columns of at least this excess are under.

        A step of length t in the metric of H changes no row's η by more than t·reach, so along it
        the curvature stays above exp(-rate·t) times its first value. Integrating twice gives the
        rise below (Bach, 2010). It is convex in t, and the gradient, of length `_offset`, takes
        back at most 2·t·offset. Beyond `_radius`, convexity keeps the deviance up.
        """
        excess = np.asarray(excess, float)
        if not self.converged:
            return np.zeros_like(excess)
        t = np.sqrt(np.clip(self._keep * excess - _ROUNDING * self.rss * 1e-3, 0, 1e200))
        t = np.clip(t - self._offset, 0, self._radius)
        with np.errstate(all="ignore"):
            r = np.minimum(self._rate * t, 1e150)
            share = np.where(r < 1e-3, 1 - r / 3, 2 * (np.expm1(-r) + r) / r**2)
        return np.asarray(
            self.deviance + np.maximum(np.nan_to_num(share) * t**2 - 2 * self._offset * t, 0)
        )

    def slope(self, cutoff: float) -> float:
        """That of a line in the excess which stays about under `lower`, up to this deviance."""
        room = cutoff - self.deviance
        if not 0 < room < math.inf:
            return 1.0
        slopes = np.geomspace(1, _LEAST_SLOPE, 60)
        return float(next(iter(slopes[self.lower(room / slopes) >= cutoff]), _LEAST_SLOPE))


@dataclass(frozen=True, eq=False)
class AsDeviance(Score):
    """A score of deviances, for the RSS of a `Quadratic` taken as one along a line."""

    score: Score
    quadratic: Quadratic
    slope: float

    def value(self, objective: float, columns: int, powers: int = 0) -> float:
        deviance = self.quadratic.deviance + self.slope * (objective - self.quadratic.rss)
        return self.score.value(max(deviance, 0.0), columns, powers)

    def objective(self, score: float | Floats, columns: Ints, powers: int = 0) -> Floats:
        deviance = self.score.objective(score, columns, powers)
        return self.quadratic.rss + (deviance - self.quadratic.deviance) / self.slope
