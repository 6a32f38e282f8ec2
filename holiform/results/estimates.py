"""The selected model's unpenalised fit, as numbers that need none of its rows."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from holiform.families.family import Family
from holiform.support.arrays import Floats


@dataclass(frozen=True)
class Spread:
    """The residuals that a linear model's summary shows: quartiles, or each one with its label."""

    values: tuple[float, ...]
    labels: tuple[str, ...]
    weighted: bool


@dataclass(frozen=True, eq=False)
class Estimates:
    """Coefficients are kept for the columns less `centre`, where they do not cancel each other."""

    family: Family
    names: tuple[str, ...]
    intercept: bool
    centre: Floats
    """Zero for the intercept, and for every column if there is none."""
    coef: Floats
    root: Floats
    """The covariance of `coef` is dispersion·root·root'."""
    dispersion: float
    deviance: float
    null_deviance: float
    nobs: int
    llf: float
    aic: float
    bic: float
    spread: Spread | None = None
    iterations: int = 0
    restarted: bool = False
    """Whether R's iteration misses the maximum, so that Newton's method had to find it."""

    @property
    def df_resid(self) -> int:
        return self.nobs - len(self.names)

    @property
    def df_null(self) -> int:
        return self.nobs - self.intercept

    @property
    def df_model(self) -> int:
        return len(self.names) - self.intercept

    @property
    def params(self) -> Floats:
        return self._uncentred(self.coef)

    @property
    def raw_root(self) -> Floats:
        """What `root` is to `coef`, for `params`."""
        return self._uncentred(self.root)

    @property
    def unscaled_covariance(self) -> Floats:
        return self.raw_root @ self.raw_root.T

    @property
    def bse(self) -> Floats:
        return np.hypot.reduce(self.raw_root, axis=1, initial=0) * self.dispersion**0.5

    @property
    def tvalues(self) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.params / self.bse

    @property
    def pvalues(self) -> Floats:
        tail = -np.abs(self.tvalues)
        if self.family.fixed_dispersion:
            return 2 * special.ndtr(tail)
        return 2 * special.stdtr(self.df_resid, tail)

    @property
    def rsquared(self) -> float:
        if not (self.df_model and self.null_deviance):
            return 0.0
        return max(1 - self.deviance / self.null_deviance, 0.0)

    @property
    def rsquared_adj(self) -> float:
        return 1 - (1 - self.rsquared) * self.df_null / self.df_resid

    @property
    def f_test(self) -> tuple[float, float]:
        """A linear model's F statistic against the null model, and its p-value."""
        if not self.df_model:
            return math.nan, math.nan
        gain = max(self.null_deviance - self.deviance, 0.0) / self.df_model
        statistic = gain / self.dispersion if self.dispersion else math.inf
        return statistic, float(special.fdtrc(self.df_model, self.df_resid, statistic))

    def quantile(self, level: float) -> float:
        """Standard errors to each side of an interval, by the distribution that tests use."""
        tail = (1 - level) / 2
        if self.family.fixed_dispersion:
            return float(-special.ndtri(tail))
        return float(-special.stdtrit(self.df_resid, tail))

    def predictor(self, X: Floats, offset: Floats | None) -> Floats:
        eta = (X - self.centre) @ self.coef
        return eta if offset is None else eta + offset

    def unscaled_variance(self, X: Floats) -> Floats:
        """The variance of the linear predictor at each row, for a dispersion of one."""
        return np.square((X - self.centre) @ self.root).sum(axis=1)

    def _uncentred(self, values: Floats) -> Floats:
        result = values.copy()
        if self.intercept:
            result[0] -= self.centre @ values
        return result
