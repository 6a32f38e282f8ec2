"""The loss of least squares."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from holiform.fitting.losses.base import Loss, Optimum
from holiform.support.arrays import Floats


class SquaredLoss(Loss):
    """Least squares, in closed form."""

    @cached_property
    def negligible(self) -> float:
        y, w = self.observed.y, self.observed.w
        return float(1e-22 * w @ self.target**2 + 1e-29 * w @ y**2) + 1e-300

    def start(self, basis: Floats) -> Floats:
        return np.zeros(basis.shape[1])

    def row_statistics(self, basis: Floats, coef: Floats) -> tuple[Floats, Floats, Floats]:
        observed, slopes = self.observed, len(coef) - self.intercept
        errors = self.target - basis[:, :slopes] @ coef[:slopes]
        if self.intercept:  # zero, unless a constraint holds the intercept
            errors -= (coef[-1] - self._level) / np.sqrt(observed.w.sum())
        pearson = errors * np.sqrt(observed.w) if observed.is_weighted else errors
        return observed.y - errors, observed.w, pearson

    def pearson_squares(self, frame: Floats) -> float:
        w = self.observed.w
        return float(w @ (self.target - frame @ ((w * self.target) @ frame)) ** 2)

    @cached_property
    def _level(self) -> float:
        """The best intercept, on a basis."""
        w = self.observed.w
        return float(w @ self.observed.y_less_offset / np.sqrt(w.sum()))

    def _fit_independent(self, basis: Floats, factor: Floats, root: Floats) -> Optimum:
        coef = root @ factor[:-1, -1]
        if self.intercept:
            coef[-1] = self._level
        return Optimum(coef, root, float(factor[-1, -1] ** 2))

    def _log_deviance(self, log_likelihood: Floats, fall: Floats) -> Floats:
        return np.minimum(math.log(self.negligible) + 2 * fall / self.observed.nobs, 700)
