"""One subset with its fit: as the checks see it, and as a user's own check does."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from holiform.fitting.subset import Estimate, to_raw_scale
from holiform.support.arrays import Floats, Subset


@dataclass(frozen=True, eq=False)
class Labels:
    """Names for messages and for users' checks. No engine reads them."""

    candidates: tuple[str, ...]
    columns: tuple[str, ...]
    rows: pd.Index


@dataclass(frozen=True)
class Member:
    """A selected candidate, and where its coefficients lie in the fit."""

    index: int
    name: str
    place: slice
    tested: bool


@dataclass(frozen=True, eq=False)
class Trial:
    """A subset of full rank, with its unpenalised fit."""

    subset: Subset
    members: tuple[Member, ...]
    fit: Estimate
    labels: Labels


class CandidateModel:
    """What the function of a `Check` receives: one subset's unpenalised fit.

    Its members mean what they do on a `Fit`, over the rows of positive weight. Each is computed
    when first read.
    """

    def __init__(self, trial: Trial) -> None:
        self._trial, self._fit, self._sample = trial, trial.fit, trial.fit.sample
        self._change, self._coef = to_raw_scale(self._sample, self._fit.columns, self._fit.coef)
        names = [trial.labels.columns[column] for column in self._fit.columns]
        self._names = ["(Intercept)"] * self._sample.intercept + names
        self.terms = [member.name for member in trial.members]
        self.deviance = self._fit.deviance
        self.nobs = self._sample.n
        self.df_resid = self._fit.df_resid

    def _by_column(self, values: Floats) -> pd.Series:
        return pd.Series(values, index=self._names)

    @cached_property
    def params(self) -> pd.Series:
        return self._by_column(self._coef)

    def cov_params(self) -> pd.DataFrame:
        matrix = self._change @ self._fit.covariance @ self._change.T
        return pd.DataFrame(matrix, index=self._names, columns=self._names)

    @cached_property
    def bse(self) -> pd.Series:
        variances = np.square(self._change @ self._fit.root).sum(axis=1) * self._fit.dispersion
        return self._by_column(np.sqrt(variances))

    @cached_property
    def tvalues(self) -> pd.Series:
        return self._by_column(self._coef / self.bse.to_numpy())

    @cached_property
    def pvalues(self) -> pd.Series:
        tail = -np.abs(self.tvalues.to_numpy())
        if self._sample.family.fixed_dispersion:
            return self._by_column(2 * special.ndtr(tail))
        return self._by_column(2 * special.stdtr(self.df_resid, tail))

    @cached_property
    def fittedvalues(self) -> pd.Series:
        return pd.Series(self._sample.family.mean(self._fit.eta), index=self._trial.labels.rows)

    @cached_property
    def resid(self) -> pd.Series:
        errors = self._sample.y - self.fittedvalues
        if self._sample.family.is_gaussian:
            return errors
        loss = self._sample.family.curves(self._fit.eta, self._sample.y)[0]
        return np.sign(errors) * np.sqrt(2 * self._sample.w * np.maximum(loss, 0))

    @property
    def llf(self) -> float:
        return float(self._sample.log_likelihood(self.deviance))

    @property
    def _parameters(self) -> int:
        return len(self._coef) + (not self._sample.family.fixed_dispersion)

    @property
    def aic(self) -> float:
        return 2 * self._parameters - 2 * self.llf

    @property
    def bic(self) -> float:
        return float(np.log(self.nobs)) * self._parameters - 2 * self.llf

    @cached_property
    def rsquared(self) -> float:
        """The share of the null deviance explained."""
        return 1 - self.deviance / self._sample.null_fit[0]

    @property
    def rsquared_adj(self) -> float:
        return 1 - (1 - self.rsquared) * (self.nobs - self._sample.intercept) / self.df_resid
