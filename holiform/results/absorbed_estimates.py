"""The estimates of a model with absorbed factors, which hold no covariance of all its levels.

Wherever such a model has a matrix of rows, each absorbed factor is one column of codes in it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from holiform.fitting.covariance import Covariance
from holiform.fitting.levels import Normal, treatment_coding
from holiform.fitting.sandwich import Sandwich
from holiform.matrix.base import DenseMatrix
from holiform.matrix.factors import Factor, FactorMatrix
from holiform.results.estimates import Estimates
from holiform.support import memory
from holiform.support.arrays import Floats


def code_places(spans: tuple[range, ...]) -> list[int]:
    """Where each factor's column of codes lies."""
    spared = np.cumsum([0, *(len(span) - 1 for span in spans)])
    return [span.start - int(before) for span, before in zip(spans, spared, strict=False)]


def from_codes(X: Floats, spans: tuple[range, ...]) -> FactorMatrix:
    """The matrix that these rows stand for. A missing code counts as the first level."""
    places = code_places(spans)
    codes = np.nan_to_num(X[:, places]).astype(np.int64).T
    small = DenseMatrix(np.asfortranarray(np.delete(X, places, axis=1)))
    return FactorMatrix(small, list(map(Factor, spans, codes)))


@dataclass(frozen=True, eq=False)
class AbsorbedEstimates(Estimates):
    """`root` has a column for each slope, and lacks the variance that levels have given those.

    One row of `relations`, a random mixture, stands for those of all the aliased levels.
    """

    spans: tuple[range, ...] = field(kw_only=True)
    """The positions of each absorbed factor's coefficients."""
    products: Any = field(kw_only=True)
    """The sparse weighted cross-products of the independent `Levels`."""
    robust_errors: Floats | None = field(default=None, kw_only=True)
    """With `robust`, every standard error; NaN for levels that were too many."""
    sandwich: Sandwich | None = field(default=None, kw_only=True)
    """What gave those. A file does not hold it."""

    @cached_property
    def _coding(self) -> Any:
        return treatment_coding(self.spans, self.aliased, len(self.names))

    @cached_property
    def _normal(self) -> Normal:
        return Normal(self.products, max(map(len, self.spans)) + 1)

    @cached_property
    def bse(self) -> Floats:
        if self.robust_errors is not None:
            return self.robust_errors
        variances = np.square(self.raw_root).sum(axis=1) + self._normal.variances(self._coding)
        return np.asarray(np.sqrt(self.dispersion * variances))

    @property
    def covariance(self) -> Covariance:
        """The classical one, as a dense root."""
        width, remedy = len(self.names), "Use bse, conf_int() or predict()."
        memory.require(32.0 * width**2, f"The covariance of {width:,} coefficients", remedy)
        levels = self._coding @ self._normal.root()
        return replace(self.usual, root=np.hstack([self.raw_root, levels]))

    @property
    def f_test(self) -> tuple[float, float]:
        """A sandwich cannot test so many coefficients at once."""
        return super().f_test if self.robust is None else (math.nan, math.nan)

    def _times(self, X: Floats, values: Floats) -> Floats:
        """The centred columns times a vector, or a matrix, with a row for each coefficient."""
        matrix = from_codes(X, self.spans)
        product = (matrix.small.dense() - self.centre[matrix.places]) @ values[matrix.places]
        return np.asarray(product + matrix.dummies() @ values)

    def predictor(self, X: Floats, offset: Floats | None) -> Floats:
        eta = self._times(X, self.coef)
        return eta if offset is None else eta + offset

    def not_estimable(self, X: Floats) -> NDArray[np.bool_]:
        if self.relations is None:
            return np.zeros(len(X), bool)
        return np.asarray((np.abs(self._times(X, self.relations.T)) > 1).any(axis=1))

    def _unscaled_variances(self, X: Floats) -> Floats:
        """Those of the linear predictor, by the classical covariance at a dispersion of one."""
        constant = sparse.csr_matrix(np.ones((len(X), 1))) @ self._coding[:1]
        rows = from_codes(X, self.spans).dummies() @ self._coding + constant
        return np.square(self._times(X, self.root)).sum(axis=1) + self._normal.variances(rows)

    def predictor_errors(self, X: Floats) -> Floats:
        return np.sqrt(self.dispersion * self._unscaled_variances(X))

    def leverage(self, X: Floats, weights: Floats) -> Floats:
        return weights * self._unscaled_variances(X)
