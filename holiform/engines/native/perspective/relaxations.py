"""The perspective relaxation: each candidate is in by a share z, and its ridge is divided by z.

Scale the columns Z so that the ridge is one. A convex deviance lies above its tangent at any
predictor. With -2α for that tangent's slopes, and α orthogonal to any intercept, a subset S has an
objective of at least c(α) - ‖Z_S'α‖². Every α is valid, and the best belongs to the relaxation's
optimum (Pilanci, Wainwright and El Ghaoui). A lasso only adds to the objective.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import linalg

from holiform.engines.native.likelihood.rows import FARTHEST
from holiform.engines.native.runtime.plan import Plan
from holiform.fitting.loss import LikelihoodLoss
from holiform.support.arrays import Floats, Ints

_ROUNDING = 1e-8
_MOST_STEPS = 30
_LEAST_COLUMNS = 100


class Tangent(NamedTuple):
    value: float
    """The relaxation's objective at the given shares."""
    constant: float
    """c(α), less what rounding could have added."""
    gains: Floats
    """Each candidate's ‖Z_j'α‖², which is also how fast `value` falls with its share."""


class Relaxation(ABC):
    enumerable: float
    """The tree soon goes through so many subsets."""
    null: float
    """The objective with no columns."""

    def __init__(self, plan: Plan) -> None:
        owner = plan.layout.owner[: plan.problem.sample.p]
        used = np.flatnonzero(owner >= 0)
        self._owner, self._count = owner[used], plan.layout.count
        self._rows = self._unit_columns(plan, used)
        self._rows /= np.sqrt(plan.root.ridge[used])[:, None]

    @abstractmethod
    def _unit_columns(self, plan: Plan, used: Ints) -> Floats:
        """A new array with a row for each of these columns."""

    @abstractmethod
    def tangent(self, shares: Floats) -> Tangent: ...

    def _gains(self, alpha: Floats) -> Floats:
        return np.bincount(self._owner, (self._rows @ alpha) ** 2, self._count).astype(float)


class Squares(Relaxation):
    """Here α is the residual (I + Z·diag(z)·Z')⁻¹y, and c(α) = 2α'y - ‖α‖²."""

    enumerable, null = 3e8, 1.0

    def _unit_columns(self, plan: Plan, used: Ints) -> Floats:
        assert plan.gram.unsquared is not None
        self._y = plan.gram.unsquared[:, -1].copy()
        return np.ascontiguousarray(plan.gram.unsquared.T[used])

    def tangent(self, shares: Floats) -> Tangent:
        weights, y = shares[self._owner], self._y
        rows = self._rows[weights > 0] * np.sqrt(weights[weights > 0])[:, None]
        if len(rows) < len(y):
            alpha = y - _solve_with_ridge(rows, rows @ y) @ rows
        else:
            alpha = _solve_with_ridge(rows.T, y)
        constant = float(alpha @ (2 * y - alpha)) - _ROUNDING
        return Tangent(float(alpha @ y), constant, self._gains(alpha))


def _solve_with_ridge(rows: Floats, right: Floats, ridge: Floats | float = 1.0) -> Floats:
    if not len(rows):
        return right
    system = rows @ rows.T
    system[np.diag_indices_from(system)] += ridge
    return linalg.cho_solve(linalg.cho_factor(system, check_finite=False), right)


class Likelihood(Relaxation):
    """Newton's method on the columns that have a share. The bound holds wherever it stops."""

    enumerable = 300.0

    def _unit_columns(self, plan: Plan, used: Ints) -> Floats:
        sample = self._sample = plan.problem.sample
        self.null, self._null_level = sample.null_fit
        self._slopes, self._level = np.zeros(len(used)), self._null_level
        self._constant = np.full((int(sample.intercept), sample.n), sample.w.sum() ** -0.5)
        rows = sample.matrix.columns(used).T
        rows -= sample.centre[used, None]
        rows /= sample.length[used, None]
        return rows

    def tangent(self, shares: Floats) -> Tangent:
        sample, first = self._sample, len(self._constant)
        (active,) = np.nonzero(shares[self._owner] > 0)
        scale = np.sqrt(shares[self._owner[active]])
        rows = np.vstack([self._constant, self._rows[active] * scale[:, None]])
        ridge = np.r_[np.zeros(first), np.ones(len(active))]
        last = np.r_[[self._level] * first, self._slopes[active] / scale]
        coef = self._minimise(rows, ridge, last)
        self._slopes[:] = 0
        self._slopes[active], self._level = coef[first:] * scale, float(coef[:first].sum())
        loss, slope, _ = sample.loss.curves(rows.T, coef)
        deviance, alpha = 2 * float(sample.w @ loss), -sample.w * slope
        # An intercept could gain what is left of its slope, over all the range that bounds cover.
        slack = 2 * FARTHEST * abs(alpha.sum()) * first + _ROUNDING * self.null
        constant = deviance + 2 * float(alpha @ (coef @ rows)) - slack
        return Tangent(deviance + float(ridge @ coef**2), constant, self._gains(alpha))

    def _minimise(self, rows: Floats, ridge: Floats, coef: Floats) -> Floats:
        w, loss = self._sample.w, self._sample.loss

        def at(point: Floats) -> tuple[float, Floats, Floats]:
            losses, slope, curvature = loss.curves(rows.T, point)
            return float(2 * w @ losses + ridge @ point**2), w * slope, w * curvature

        value, slope, curvature = at(coef)
        if not value <= self.null:
            coef = self._null_level * (1 - ridge)
            value, slope, curvature = at(coef)
        for _ in range(_MOST_STEPS):
            gradient = rows @ slope + ridge * coef
            step = _solve_with_ridge(rows * np.sqrt(curvature), gradient, ridge + 1e-14)
            gain = float(step @ gradient)
            for _ in range(40):
                if (trial := at(coef - step))[0] <= value * (1 + 1e-13):
                    break
                step /= 2
            else:
                break
            coef, (value, slope, curvature) = coef - step, trial
            if gain < 1e-13 * value:
                break
        return coef


def relaxation_for(plan: Plan) -> type[Relaxation] | None:
    """The kind that is worth its time here, if any is."""
    sample = plan.problem.sample
    if not plan.problem.penalty.l2 or plan.goal.score is not None:
        return None
    if sample.family.is_gaussian:
        return Squares if sample.p >= 2 * sample.n else None
    if type(sample.loss) is not LikelihoodLoss or sample.family.link.is_positive:
        return None
    return Likelihood if sample.p >= max(sample.n / 4, _LEAST_COLUMNS) else None
