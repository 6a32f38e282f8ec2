"""The covariance of coefficients, for the tests that select and for the table that is printed."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from holiform.families.family import Family
from holiform.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Covariance:
    """The matrix scale·root·root', with the distribution that its statistics are referred to."""

    root: Floats
    scale: float
    df: float
    """Of Student's t; infinite for the normal distribution."""
    signs: Floats | None = None
    """For a matrix that is not definite, the diagonal between root and root'."""

    @property
    def matrix(self) -> Floats:
        signed = self.root if self.signs is None else self.root * self.signs
        return self.scale * (signed @ self.root.T)

    @property
    def standard_errors(self) -> Floats:
        """NaN where a variance is negative."""
        if self.signs is not None:
            variances = self.scale * (np.square(self.root) @ self.signs)
            return np.sqrt(np.where(variances < 0, np.nan, variances))
        return np.hypot.reduce(self.root, axis=1, initial=0) * self.scale**0.5

    def of(self, combinations: Floats) -> Covariance:
        """The covariance of `combinations @ coefficients`."""
        return replace(self, root=combinations @ self.root)

    def statistics(self, coef: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return coef / self.standard_errors

    def pvalues(self, coef: Floats) -> Floats:
        return two_sided(self.statistics(coef), self.df)

    def quantile(self, level: float) -> float:
        """Standard errors to each side of an interval."""
        tail = (1 - level) / 2
        return -float(
            special.ndtri(tail) if math.isinf(self.df) else special.stdtrit(self.df, tail)
        )


def two_sided(t: Floats | float, df: float) -> Floats:
    """The p-value of a t statistic, or of a z statistic if `df` is infinite."""
    return 2 * (special.ndtr(-np.abs(t)) if math.isinf(df) else special.stdtr(df, -np.abs(t)))


def classical(root: Floats, dispersion: float, family: Family, df_resid: int) -> Covariance:
    """The inverse information, as R's `vcov` gives it."""
    return Covariance(root, dispersion, math.inf if family.fixed_dispersion else df_resid)
