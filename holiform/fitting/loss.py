"""What a model's coefficients minimise. Fits and criteria reach the family only through this."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from holiform.data.observations import Observations
from holiform.families.family import Family
from holiform.families.links import Curves
from holiform.fitting.qr import invert, triangular_factor
from holiform.support.arrays import Floats, Ints

_MOST_STEPS = 200
_CONVERGED = 1e-14
_STILL_MOVING = 5e-3


class Optimum(NamedTuple):
    coef: Floats
    root: Floats
    """Inverse of the triangular factor of the information, so that covariance ∝ root·root'."""
    deviance: float
    separated: bool = False


@dataclass(frozen=True, eq=False)
class Loss(ABC):
    """Half the deviance of some observations of positive weight, as a function of coefficients.

    A basis is centred columns of unit weighted length, followed by any intercept's.
    """

    observed: Observations
    family: Family
    intercept: bool = True

    def parameters(self, columns: Ints | int) -> Floats:
        """What a model with so many columns estimates: they, any intercept and any dispersion."""
        return np.asarray(columns) + float(self.intercept + (not self.family.fixed_dispersion))

    @cached_property
    def target(self) -> Floats:
        """The response of a least-squares fit: less its offset, centred like the columns."""
        y, w = self.observed.y_less_offset, self.observed.w
        for _ in range(2 * self.intercept):  # the second pass removes the rounding of the first
            y = y - w @ y / w.sum()
        return y

    def predictor(self, basis: Floats, coef: Floats) -> Floats:
        """The linear predictor, offset included."""
        return self.observed.plus_offset(basis @ coef)

    def curves(self, basis: Floats, coef: Floats) -> Curves:
        """Each row's loss before its weight, with two derivatives in the linear predictor."""
        return self.family.curves(self.predictor(basis, coef), self.observed.y)

    def fit(self, basis: Floats, tolerance: Floats) -> Optimum | None:
        """The least loss; None if the others leave a column less than its `tolerance`."""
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
        """The deviance with no columns, and the intercept's coefficient on the basis."""
        w = self.observed.w
        fit = self.fit(np.full((len(w), int(self.intercept)), 1 / np.sqrt(w.sum())), np.empty(0))
        assert fit is not None
        return fit.deviance, float(fit.coef.sum())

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

    @abstractmethod
    def row_statistics(self, basis: Floats, coef: Floats) -> tuple[Floats, Floats, Floats]:
        """At an optimum: the linear predictor, the working weights and the Pearson residuals.

        The weights and the squares of the residuals are summed over a row's observations.
        """

    @abstractmethod
    def pearson_squares(self, frame: Floats) -> float:
        """Pearson's χ² of the fit on columns that are orthonormal under the weights."""

    @abstractmethod
    def _fit_independent(self, basis: Floats, factor: Floats, root: Floats) -> Optimum:
        """`factor` is the R of the weighted basis and `target`, and `root` inverts the basis's."""

    @abstractmethod
    def _log_deviance(self, log_likelihood: Floats, fall: Floats) -> Floats:
        """Where the likelihood is this, which is `fall` below that of a perfect fit."""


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
        pearson = errors * np.sqrt(observed.w) if observed.is_weighted else errors
        return observed.y - errors, observed.w, pearson

    def pearson_squares(self, frame: Floats) -> float:
        w = self.observed.w
        return float(w @ (self.target - frame @ ((w * self.target) @ frame)) ** 2)

    def _fit_independent(self, basis: Floats, factor: Floats, root: Floats) -> Optimum:
        coef, w = root @ factor[:-1, -1], self.observed.w
        if self.intercept:
            coef[-1] = w @ self.observed.y_less_offset / np.sqrt(w.sum())
        return Optimum(coef, root, float(factor[-1, -1] ** 2))

    def _log_deviance(self, log_likelihood: Floats, fall: Floats) -> Floats:
        return np.minimum(math.log(self.negligible) + 2 * fall / self.observed.nobs, 700)


class LikelihoodLoss(Loss):
    """Any family's loss, by Newton's method."""

    @cached_property
    def negligible(self) -> float:
        unit = self.family.distribution.deviance_unit(self.observed.y)
        return 1e-11 * float(np.sum(self.observed.w * unit)) + 1e-300

    def start(self, basis: Floats) -> Floats:
        """Coefficients that come near the mean response on every row, whatever the offset."""
        y, w, offset = self.observed.y, self.observed.w, self.observed.offset
        level = w @ y / w.sum()
        for edge, inward in zip(self.family.distribution.edges, (1, -1), strict=False):
            if (level - edge) * inward < 1e-10:  # a fold's response may be all zeros, or all ones
                level = edge + 1e-10 * inward
        wanted = np.full(len(y), self.family.predictor(np.asarray(level)))
        if offset is not None:
            wanted -= offset
        weighted = basis.T * w
        return np.linalg.lstsq(weighted @ basis, weighted @ wanted, rcond=None)[0]

    def row_statistics(self, basis: Floats, coef: Floats) -> tuple[Floats, Floats, Floats]:
        eta, w = self.predictor(basis, coef), self.observed.w
        working = w * np.maximum(self.family.information(eta), 1e-300)
        return eta, working, -w * self.family.curves(eta, self.observed.y)[1] / np.sqrt(working)

    def pearson_squares(self, frame: Floats) -> float:
        pearson = self.row_statistics(frame, self.newton(frame).coef)[2]
        return float(pearson @ pearson)

    def newton(self, basis: Floats) -> Optimum:
        """The optimum on any independent columns, with step halving.

        Under separation the deviance still converges, to its infimum, while the linear predictor
        keeps moving; that is how separation is told.
        """
        family, y, w = self.family, self.observed.y, self.observed.w
        coef = self.start(basis)
        eta = self.predictor(basis, coef)
        loss, slope, curvature = family.curves(eta, y)
        value = float(w @ loss)
        for _ in range(_MOST_STEPS):
            # The floor keeps the step finite where a row's loss has gone flat or straight.
            scale = np.sqrt(w * np.maximum(curvature, 1e-10 * np.abs(slope) + 1e-25))
            factor = triangular_factor(basis, scale, -w * slope / scale)
            step = invert(factor[:-1, :-1]) @ factor[:-1, -1]
            decrement = float(factor[:-1, -1] @ factor[:-1, -1])
            move = basis @ step
            for share in 0.5 ** np.arange(60):
                trial = family.curves(eta + share * move, y)
                if (lower := float(w @ trial[0])) <= value + 1e-3 * self.negligible:
                    break
            else:
                break
            coef, eta, value = coef + share * step, eta + share * move, lower
            _, slope, curvature = trial
            if decrement <= _CONVERGED * value + 1e-3 * self.negligible:
                break
        scale = np.sqrt(w * np.maximum(family.information(eta), 1e-25))
        root = invert(triangular_factor(basis, scale, scale)[:-1, :-1])
        separated = family.distribution.edges and np.abs(move).max() > _STILL_MOVING
        return Optimum(coef, root, max(2 * value, 0.0), bool(separated))

    def _fit_independent(self, basis: Floats, factor: Floats, root: Floats) -> Optimum:
        return self.newton(basis)

    def _log_deviance(self, log_likelihood: Floats, fall: Floats) -> Floats:
        low = np.full(len(fall), math.log(self.negligible))
        high = low + 200
        for _ in range(56):
            middle = (low + high) / 2
            over = self.log_likelihood(np.exp(middle)) < log_likelihood
            low, high = np.where(over, low, middle), np.where(over, middle, high)
        return high


def loss_of(observed: Observations, family: Family, intercept: bool = True) -> Loss:
    return (SquaredLoss if family.is_gaussian else LikelihoodLoss)(observed, family, intercept)
