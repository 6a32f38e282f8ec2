"""The selected model's unpenalised fit, as numbers that need none of its rows."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import special

from holiform.families.family import Family
from holiform.fitting import measures
from holiform.fitting.covariance import Covariance, classical, two_sided
from holiform.fitting.significance import is_testable, wald
from holiform.support.arrays import Floats, Ints


@dataclass(frozen=True)
class Spread:
    """The residuals that a linear model's summary shows: quartiles, or each one with its label."""

    values: tuple[float, ...]
    labels: tuple[str, ...]
    weighted: bool


@dataclass(frozen=True, eq=False)
class Robust:
    """A sandwich covariance of the centred coefficients, as a `Covariance` holds it."""

    title: str
    root: Floats
    signs: Floats | None


@dataclass(frozen=True, eq=False)
class Estimates:
    """Coefficients are kept for the columns less `centre`, where they do not cancel each other.

    An aliased column has zeros in `coef` and `root`, and NaN in what users see.
    """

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
    aliased: tuple[int, ...] = ()
    """The positions of the columns that earlier ones explain."""
    relations: Floats | None = None
    """For each of those, a combination of the centred columns that is negligible (within ±1) on
    the rows fitted."""
    robust: Robust | None = None
    """What `vcov` asked for, which then takes the place of the classical covariance."""
    binding: tuple[str, ...] = ()
    """The constraints that bind, in words such as "price <= 0". Each takes a column from `root`."""
    marked: tuple[int, ...] = ()
    """The positions of the coefficients that those constraints involve."""
    fixed: tuple[tuple[int, float], ...] = ()
    """The position and exact value of each coefficient that they leave no freedom."""

    @property
    def family_title(self) -> str:
        """The family, as R's text names it."""
        return self.family.r_name

    @property
    def sources(self) -> Ints:
        """Each coefficient's column in the model matrix, or -1 for a threshold."""
        return np.arange(len(self.names))

    @property
    def listed(self) -> NDArray[np.bool_]:
        """The coefficients that R's `coef` lists: all but any thresholds."""
        return self.sources >= 0

    @property
    def free(self) -> int:
        """How many coefficients the null model has."""
        return int(self.intercept)

    @property
    def kept_columns(self) -> NDArray[np.bool_]:
        return ~np.isin(np.arange(len(self.centre)), self.sources[~self.kept])

    @property
    def kept(self) -> NDArray[np.bool_]:
        return ~np.isin(np.arange(len(self.names)), self.aliased)

    @property
    def rank(self) -> int:
        return len(self.names) - len(self.aliased)

    def without_aliased(self) -> Estimates:
        kept = self.kept
        names = tuple(name for name, keep in zip(self.names, kept, strict=True) if keep)
        centre, coef, root = self.centre[kept], self.coef[kept], self.root[kept]
        robust = self.robust and replace(self.robust, root=self.robust.root[kept])
        whole = replace(self, aliased=(), relations=None, robust=robust)
        return replace(whole, names=names, centre=centre, coef=coef, root=root)

    @property
    def df_resid(self) -> int:
        return self.nobs - self.rank + len(self.binding)

    @property
    def df_null(self) -> int:
        return self.nobs - self.free

    @property
    def df_model(self) -> int:
        return self.rank - self.free

    @property
    def params(self) -> Floats:
        values = self._uncentred(self.coef)
        for place, value in self.fixed:
            values[place] = value
        return values

    @property
    def raw_root(self) -> Floats:
        """What `root` is to `coef`, for `params`."""
        return self._uncentred(self.root)

    @property
    def unscaled_covariance(self) -> Floats:
        return self.raw_root @ self.raw_root.T

    @property
    def covariance(self) -> Covariance:
        """Of `params`. Standard errors, tests and intervals all come from it."""
        return replace(self.centred_covariance, root=self._uncentred(self.centred_covariance.root))

    @property
    def usual(self) -> Covariance:
        """The classical covariance of `coef`."""
        return classical(self.root, self.dispersion, self.family, self.df_resid)

    @property
    def centred_covariance(self) -> Covariance:
        if self.robust is None:
            return self.usual
        return Covariance(self.robust.root, 1.0, self.usual.df, self.robust.signs)

    @property
    def bse(self) -> Floats:
        errors = self.covariance.standard_errors
        errors[[place for place, _ in self.fixed]] = np.nan
        return errors

    @property
    def tvalues(self) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.params / self.bse

    @property
    def pvalues(self) -> Floats:
        return two_sided(self.tvalues, self.usual.df)

    @property
    def rsquared(self) -> float:
        return measures.r_squared(self.deviance, self.null_deviance) if self.df_model else 0.0

    @property
    def rsquared_adj(self) -> float:
        return measures.adjusted_r_squared(self.rsquared, self.df_null, self.df_resid)

    @property
    def f_test(self) -> tuple[float, float]:
        """A linear model's F statistic against the null model, and its p-value."""
        if not self.df_model or self.binding:
            return math.nan, math.nan
        if self.robust is not None:
            slopes = np.eye(len(self.names))[self.kept][int(self.intercept) :]
            if not is_testable(own := self.centred_covariance.of(slopes), self.usual.of(slopes)):
                return math.nan, math.nan
            statistic, pvalue = wald(slopes @ self.coef, own.matrix, self.df_resid)
            return statistic**2 if self.df_model == 1 else statistic, pvalue
        gain = max(self.null_deviance - self.deviance, 0.0) / self.df_model
        statistic = gain / self.dispersion if self.dispersion else math.inf
        return statistic, float(special.fdtrc(self.df_model, self.df_resid, statistic))

    def predictor(self, X: Floats, offset: Floats | None) -> Floats:
        eta = (X - self.centre) @ self.coef
        return eta if offset is None else eta + offset

    def not_estimable(self, X: Floats) -> NDArray[np.bool_]:
        """The rows whose prediction would change if other columns had been taken as aliased."""
        if self.relations is None:
            return np.zeros(len(X), bool)
        centred = X - self.centre
        rounding = 1e-9 * np.abs(centred) @ np.abs(self.relations.T)
        return np.asarray((np.abs(centred @ self.relations.T) > 1 + rounding).any(axis=1))

    def predictor_errors(self, X: Floats) -> Floats:
        """The standard error of the linear predictor at each row."""
        return self.centred_covariance.of(X - self.centre).standard_errors

    def leverage(self, X: Floats, weights: Floats) -> Floats:
        """The diagonal of the hat matrix, given the rows fitted and their working weights."""
        weighted = (X - self.centre) * np.sqrt(weights)[:, None]
        return np.square(np.linalg.qr(weighted @ self.root)[0]).sum(axis=1)

    def _uncentred(self, values: Floats) -> Floats:
        result = self._shifted(values)
        result[list(self.aliased)] = np.nan
        return result

    def _shifted(self, values: Floats) -> Floats:
        """Coefficients of the centred columns, as those of the columns themselves."""
        result = values.copy()
        if self.intercept:
            result[0] -= self.centre @ values
        return result
