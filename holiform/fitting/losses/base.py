"""What a model's coefficients minimise. Fits and criteria reach the family only through this."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from holiform.data.observations import Observations
from holiform.families.family import Family
from holiform.families.links import Curves
from holiform.fitting.qr import invert, triangular_factor
from holiform.support.arrays import Floats, Ints

Derivatives = tuple[float, Floats, Floats]
"""A loss, with its gradient and Hessian in the coefficients."""


Minimiser = Callable[["Loss", Floats], tuple[float, Floats]]
"""From a loss and a start: the least of twice its value plus any convex penalty, and where."""


class Optimum(NamedTuple):
    coef: Floats
    root: Floats
    """A square root of the inverse information, so that covariance ∝ root·root'."""
    deviance: float
    separated: bool = False


@dataclass(frozen=True, eq=False)
class Loss(ABC):
    """Half the deviance of some observations of positive weight, as a function of coefficients.

    A basis is centred columns of unit weighted length, followed by any intercept's. The
    coefficients are `width` for each column in turn, and then the `free` ones. The methods here are
    those of a sum over rows with one coefficient for a column, and other losses override them.
    """

    observed: Observations
    family: Family
    intercept: bool = True

    @property
    def centred(self) -> bool:
        """Whether adding a constant to a column changes no fit."""
        return self.intercept or self.family.distribution.absorbs_intercept

    @property
    def width(self) -> int:
        """The number of coefficients of a column."""
        return 1

    @property
    def free(self) -> int:
        """The number of coefficients that every model has: intercepts or thresholds."""
        return self.width * self.intercept

    @property
    def effects(self) -> int:
        """How many of the free coefficients are absorbed, and so have no column in a root."""
        return 0

    @property
    def effective_nobs(self) -> float:
        """The size of the sample, as R's `BIC` counts it."""
        return self.observed.nobs

    def parameters(self, columns: Ints | int) -> Floats:
        """What a model with so many columns estimates: its coefficients and any dispersion."""
        others = self.free + (not self.family.fixed_dispersion)
        return self.width * np.asarray(columns) + float(others)

    def places(self, columns: slice) -> slice:
        """Where the coefficients of these columns of a basis lie."""
        return slice(self.width * columns.start, self.width * columns.stop)

    def per_coefficient(self, by_column: Floats) -> Floats:
        """Each column's value for each of its coefficients, and zero for the free ones."""
        return np.r_[np.repeat(by_column, self.width), np.zeros(self.free)]

    def on_coefficients(self, contrasts: Floats) -> Floats:
        """Contrasts among columns, as contrasts among all the coefficients."""
        return np.pad(np.kron(contrasts, np.eye(self.width)), ((0, 0), (0, self.free)))

    def names(self, columns: Sequence[str]) -> list[str]:
        """R's names for the coefficients of these columns, in the order of `raw_scale`."""
        return ["(Intercept)"] * self.intercept + list(columns)

    def raw_scale(self, centre: Floats, length: Floats) -> Floats:
        """The map from coefficients on a basis to R's, on the columns that it was made from."""
        change = np.diag(1 / length)
        if not self.intercept:
            return change
        top = np.append(-centre / length, 1 / np.sqrt(self.observed.w.sum()))
        return np.vstack([top, np.column_stack([change, np.zeros(len(length))])])

    def identified(self, columns: Floats) -> Floats:
        """Centred columns, less any part that the loss cannot see. Their rank is the model's."""
        return columns

    @cached_property
    def target(self) -> Floats:
        """The response of a least-squares fit: less its offset, centred like the columns."""
        y, w = self.observed.y_less_offset, self.observed.w
        for _ in range(2 * self.centred):  # the second pass removes the rounding of the first
            y = y - w @ y / w.sum()
        return y

    def predictor(self, basis: Floats, coef: Floats) -> Floats:
        """The linear predictor, offset included."""
        return self.observed.plus_offset(basis @ coef)

    def curves(self, basis: Floats, coef: Floats) -> Curves:
        """Each row's loss before its weight, with two derivatives in the linear predictor."""
        return self.family_at(basis, coef).curves(self.predictor(basis, coef), self.observed.y)

    def family_at(self, basis: Floats, coef: Floats) -> Family:
        """The family, with any parameter that is not a coefficient at its best for these."""
        return self.family

    def value(self, basis: Floats, coef: Floats) -> float:
        """Half the deviance; infinite if the coefficients give no model."""
        return float(self.observed.w @ self.curves(basis, coef)[0])

    def derivatives(self, basis: Floats, coef: Floats) -> Derivatives:
        """`value`, its gradient, and its Hessian, which has no negative eigenvalue."""
        return self._summed(basis, self.curves(basis, coef))

    def _summed(self, basis: Floats, curves: Curves) -> Derivatives:
        (loss, slope, curvature), w = curves, self.observed.w
        hessian = (basis.T * (w * self._floored(curvature, 1e-10 * np.abs(slope)))) @ basis
        return float(w @ loss), (w * slope) @ basis, hessian

    def _floored(self, curvature: Floats, floor: Floats | float = 0.0) -> Floats:
        """Keeps a step finite where a row's loss has gone flat or straight.

        A positive predictor has the scale of the response, so no floor suits it, nor is one needed.
        """
        return curvature if self.family.link.is_positive else np.maximum(curvature, floor + 1e-25)

    def minimised(self, basis: Floats, minimise: Minimiser, start: Floats) -> tuple[float, Floats]:
        """The global minimum, given a method that finds a local one. Convexity makes them one."""
        return minimise(self, start)

    def fitted(self, basis: Floats, coef: Floats) -> Floats:
        """Each row's mean; or its relative risk, or its probability of each class."""
        return self.family.mean(self.predictor(basis, coef))

    def held_out(self, basis: Floats, coef: Floats, held: Observations, rows: Floats) -> Floats:
        """The weighted deviance of each of some other observations, whose basis is `rows`."""
        return 2 * held.w * self.family.curves(held.plus_offset(rows @ coef), held.y)[0]

    def fit(self, basis: Floats, tolerance: Floats) -> Optimum | None:
        """The least loss; None if the others leave a column less than its `tolerance`."""
        basis = self.identified(basis)
        scale = np.sqrt(self.observed.w) if self.observed.is_weighted else None
        target = self.target if scale is None else scale * self.target
        factor = triangular_factor(basis, scale, target)
        root = invert(factor[:-1, :-1])
        with np.errstate(over="ignore", invalid="ignore"):
            # Row j of the inverse has length 1 / (what the other columns leave of column j).
            inflation = np.sqrt(np.square(root[: len(tolerance)]).sum(axis=1))
            if not (inflation * tolerance < 1).all():
                return None
        return self._fit_independent(basis, factor, root)

    @cached_property
    def null_fit(self) -> tuple[float, float]:
        """The deviance with no columns, and the coefficient on the basis of a lone intercept."""
        w = self.observed.w
        fit = self.fit(np.full((len(w), int(self.intercept)), 1 / np.sqrt(w.sum())), np.empty(0))
        assert fit is not None
        return fit.deviance, float(fit.coef.sum()) if self.free == self.intercept else math.nan

    def log_likelihood(self, deviance: Floats | float) -> Floats:
        """That of a fit with this deviance, as R's `logLik` defines it; NaN if there is none."""
        deviance, family = np.asarray(deviance, dtype=float), self.family
        if not family.has_likelihood:
            return deviance * np.nan
        if not family.fixed_dispersion:
            deviance = np.maximum(deviance, self.negligible)
        return self._constant + family.distribution.likelihood_of(deviance, self.observed)

    @cached_property
    def likelihood_scale(self) -> float:
        """The factor that frees `log_likelihood` from the scale of the weights, for a criterion."""
        if not self.family.distribution.counts_weights:
            return 1.0
        return self.observed.nobs / float(self.observed.w.sum())

    @cached_property
    def _constant(self) -> float:
        return self.family.distribution.likelihood_constant(self.observed)

    def deviance_at(self, log_likelihood: Floats) -> Floats:
        """The inverse of `log_likelihood`; negative where no deviance gives so high a one."""
        if self.family.fixed_dispersion:
            return 2 * (self.log_likelihood(0.0) - log_likelihood)
        # With a free dispersion the likelihood is flat below a negligible deviance.
        fall = self.log_likelihood(self.negligible) - log_likelihood
        return np.where(fall < 0, -1.0, np.exp(self._log_deviance(log_likelihood, fall)))

    @cached_property
    @abstractmethod
    def negligible(self) -> float:
        """A deviance that cannot be told from a perfect fit."""

    @abstractmethod
    def start(self, basis: Floats) -> Floats:
        """Coefficients to start an iteration from."""

    def row_statistics(self, basis: Floats, coef: Floats) -> tuple[Floats, Floats, Floats]:
        """At an optimum: the linear predictor, the working weights and the Pearson residuals.

        The weights and the squares of the residuals are summed over a row's observations.
        """
        eta, w = self.predictor(basis, coef), self.observed.w
        family = self.family_at(basis, coef)
        working = w * np.maximum(family.information(eta), 1e-300)
        return eta, working, -w * family.curves(eta, self.observed.y)[1] / np.sqrt(working)

    def pearson_squares(self, frame: Floats) -> float:
        """Pearson's χ² of the fit on columns that are orthonormal under the weights."""
        raise NotImplementedError(f"The {self.family.name} family has no Pearson residuals.")

    @abstractmethod
    def _fit_independent(self, basis: Floats, factor: Floats, root: Floats) -> Optimum:
        """`factor` is the R of the weighted basis and `target`, and `root` inverts the basis's."""

    def _log_deviance(self, log_likelihood: Floats, fall: Floats) -> Floats:
        """Where the likelihood is this, which is `fall` below that of a perfect fit."""
        low = np.full(len(fall), math.log(self.negligible))
        high = low + 200
        for _ in range(56):
            middle = (low + high) / 2
            over = self.log_likelihood(np.exp(middle)) < log_likelihood
            low, high = np.where(over, low, middle), np.where(over, middle, high)
        return high
