"""The quadratic model of a deviance at the fit on every column, and the bound that it gives."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from holiform.families.family import Family
from holiform.fitting.sample import Sample
from holiform.fitting.subset import estimate_kept
from holiform.problem.goal import Score, Solution
from holiform.support.arrays import Floats, Ints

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


@dataclass(frozen=True, eq=False)
class Quadratic:
    """A least-squares sample whose RSS on some columns is `rss` plus their excess Q.

    Q is the least squared distance, in the metric of the Hessian H, from the full model's optimum
    to coefficients on those columns. So their deviance is about the full model's plus Q.
    """

    sample: Sample
    rss: float
    deviance: float
    """That of the full model."""
    family: Family
    decrement: float
    """The squared distance to the optimum from where H was taken."""
    reach: float
    """The most by which a step of unit length changes a row's η."""
    eta: float
    """The largest |η| where H was taken."""
    converged: bool = True
    keep: float = 1.0
    """The share of an excess that is surely due to H, if the sample has a ridge."""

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
        rise below (Bach, 2010). It is convex in t, and the gradient, of length `offset`, takes
        back at most 2·t·offset. Beyond `radius`, convexity keeps the deviance up.
        """
        excess = np.asarray(excess, float)
        if not self.converged:
            return np.zeros_like(excess)
        rate, offset = curvature_rate(self.family, self.eta + 1), math.sqrt(max(self.decrement, 0))
        radius, keep = math.inf if rate == 1 else 1 / self.reach, self.keep * (1 - _ROUNDING)
        t = np.sqrt(np.clip(keep * excess - _ROUNDING * self.rss * 1e-3, 0, 1e200))
        t = np.clip(t - offset, 0, radius)
        with np.errstate(all="ignore"):
            r = np.minimum(rate * self.reach * t, 1e150)
            share = np.where(r < 1e-3, 1 - r / 3, 2 * (np.expm1(-r) + r) / r**2)
        return np.asarray(
            self.deviance + np.maximum(np.nan_to_num(share) * t**2 - 2 * offset * t, 0)
        )

    def unlisted(self, listing: Solution, length: int, score: Score | None, widths: Ints) -> Floats:
        """By width, a deviance that no subset is under, but for the `length` best on `sample`."""
        if not listing.proved:
            return self.lower(np.zeros(len(widths)))
        if len(listing.found) < length:
            return np.full(len(widths), math.inf)
        last = listing.found[-1].score
        rss = score.objective(last, widths) if score else np.full(len(widths), last)
        return self.lower(rss * (1 - 2e-9) - self.rss)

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
