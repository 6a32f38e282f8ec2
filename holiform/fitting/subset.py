"""The reference fit of one subset, by QR. Every verdict that matters rests on it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from holiform.fitting.covariance import SANDWICHES, Covariance, classical
from holiform.fitting.sample import Sample
from holiform.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class SubsetFit:
    """An unpenalised fit on `basis`: the centred unit-length columns, then any intercept."""

    sample: Sample
    columns: Ints
    basis: Floats
    coef: Floats
    root: Floats
    """Inverse of the triangular factor of the information, so that covariance ∝ root·root'."""
    deviance: float
    separated: bool = False

    @property
    def df_resid(self) -> int:
        return self.sample.n - len(self.coef)

    @cached_property
    def _rows(self) -> tuple[Floats, Floats, Floats]:
        return self.sample.loss.row_statistics(self.basis, self.coef)

    @property
    def eta(self) -> Floats:
        """The linear predictor, offset included."""
        return self._rows[0]

    @property
    def working_weights(self) -> Floats:
        return self._rows[1]

    @property
    def pearson(self) -> Floats:
        """Residuals scaled to have equal variance if the model holds."""
        return self._rows[2]

    @property
    def pearson_squares(self) -> float:
        return float(self.pearson @ self.pearson)

    @cached_property
    def dispersion(self) -> float:
        """The scale of the covariance. Its floor keeps rounding error from looking significant."""
        if self.sample.family.fixed_dispersion:
            return 1.0
        squares = self.deviance if self.sample.family.is_gaussian else self.pearson_squares
        return max(squares / self.df_resid, self.sample.negligible)

    def covariance(self, kind: str = "classical") -> Covariance:
        """Of `coef`: "classical" or "hc3"."""
        usual = classical(self.root, self.dispersion, self.sample.family, self.df_resid)
        if kind == "classical":
            return usual
        return SANDWICHES[kind](
            usual, self.basis * self.working_weights[:, None] ** 0.5, self.pearson
        )


def standard_basis(sample: Sample, columns: Ints) -> Floats:
    """The columns centred and of unit weighted length, followed by any intercept."""
    count = len(columns)
    basis = np.empty((sample.n, count + sample.intercept), order="F")
    slopes = basis[:, :count]
    for place, column in enumerate(columns):
        np.subtract(sample.matrix.column(column), sample.centre[column], out=slopes[:, place])
    if sample.intercept:
        total = sample.w.sum()
        if (np.abs(sample.centre[columns]) * np.sqrt(total) > 100 * sample.length[columns]).any():
            slopes -= sample.w @ slopes / total  # what rounding left of a large mean
        basis[:, count] = 1 / np.sqrt(total)
    slopes /= sample.length[columns]
    return basis


def to_raw_scale(sample: Sample, columns: Ints, coef: Floats) -> tuple[Floats, Floats]:
    """The map from `standard_basis` to the data's scale, intercept first, and `coef` under it."""
    count = len(columns)
    change = np.diag(1 / sample.length[columns])
    if not sample.intercept:
        return change, change @ coef
    top = np.append(-sample.centre[columns] @ change, 1 / np.sqrt(sample.w.sum()))
    change = np.vstack([top, np.column_stack([change, np.zeros(count)])])
    return change, change @ coef


def estimate(sample: Sample, columns: Ints) -> SubsetFit | None:
    """Fit these columns; None if they are dependent or leave no residual degree of freedom."""
    if len(columns) + sample.intercept >= sample.n:
        return None
    basis = standard_basis(sample, columns)
    optimum = sample.loss.fit(basis, sample.tolerance[columns])
    return None if optimum is None else SubsetFit(sample, columns, basis, *optimum)
