"""One subset with its fit: as the checks see it, and as a user's own check does."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from holiform.fitting import measures
from holiform.fitting.constrained import Binding, Restriction, constrain
from holiform.fitting.covariance import Covariance
from holiform.fitting.losses.cox import CoxLoss
from holiform.fitting.losses.joint import ClassLoss
from holiform.fitting.subset import SubsetFit, to_raw_scale
from holiform.support.arrays import Floats, Ints, Subset


@dataclass(frozen=True, eq=False)
class Labels:
    """Names for messages and for users' checks. No engine reads them."""

    candidates: tuple[str, ...]
    columns: tuple[str, ...]
    rows: pd.Index
    variables: tuple[frozenset[str], ...]
    """The columns of the data that each candidate is made from."""
    forms: tuple[str, ...] = ()
    """As in each `Candidate`."""

    def term(self, j: int) -> str:
        """A candidate as a model spells it."""
        return (self.forms and self.forms[j]) or self.candidates[j]


@dataclass(frozen=True, eq=False)
class Member:
    """A selected candidate, and where its kept columns lie among those of the fit."""

    index: int
    name: str
    place: slice
    tested: bool
    dropped: Ints | None = None
    """In a fit with aliased columns, those that its test drops: its own, or its whole group's."""
    contrasts: Floats | None = None
    """In such a fit, the combinations of all the coefficients that its test is about."""
    width: int = 1
    """The number of coefficients of a column."""
    drop: Callable[[bool], tuple[float, int]] | None = None
    """For an absorbed factor: its unscaled χ², by deviance if told or else Wald's, and its rank."""

    def part(self, coef: Floats) -> Floats:
        """What its test is about, of an array whose first axis runs over the coefficients."""
        if self.contrasts is not None:
            return self.contrasts @ coef
        return coef[self.width * self.place.start : self.width * self.place.stop]


@dataclass(frozen=True, eq=False)
class Trial:
    """A subset in which every term adds rank, with its unpenalised fit."""

    subset: Subset
    members: tuple[Member, ...]
    fit: SubsetFit
    labels: Labels
    separates: Callable[[int], bool] = frozenset[int]().__contains__
    """Whether a candidate separates the data by itself."""
    restrictions: tuple[Restriction, ...] = ()
    binding: Binding | None = None
    is_within: bool = True
    """Whether the fit meets the restrictions. If none can, it is the fit without them."""
    absorbed: int = 0
    """The rank of any large factors, which have no columns in the fit."""

    @property
    def rank(self) -> int:
        """Intercept aside."""
        return len(self.fit.columns) + self.absorbed

    @property
    def free_basis(self) -> Floats:
        """Columns that span the ways in which the fit may move without leaving what binds."""
        return self.fit.basis if self.binding is None else self.fit.basis @ self.fit.root

    def within(self, restrictions: tuple[Restriction, ...]) -> Trial:
        """The trial of the same subset, fitted within these limits."""
        if (found := constrain(self.fit, restrictions)) is None:
            return replace(self, is_within=False)
        (fit, binding), separates = found, self.separates
        if not fit.separated:  # a limit may keep a separating term's coefficient finite
            separates = frozenset[int]().__contains__
        members = tuple(_under(binding, m, fit) for m in self.members) if binding else self.members
        return Trial(self.subset, members, fit, self.labels, separates, restrictions, binding)


def _under(binding: Binding, member: Member, fit: SubsetFit) -> Member:
    """A term is tested on what the binding limits leave free of it, if they let it be zero."""
    change, _ = to_raw_scale(fit.sample, fit.columns, fit.coef)
    first, count = int(fit.sample.intercept), len(fit.columns)
    slopes, scales = slice(first, first + count), fit.sample.length[fit.columns]
    raw = np.zeros((len(own := member.part(np.eye(len(change)))), len(change)))
    raw[:, slopes] = own[:, :count] * scales
    if not (member.tested and raw[:, binding.involved].any()):
        return member
    if (free := binding.testable(raw)) is None:
        return replace(member, tested=False)
    return member if free is raw else replace(member, contrasts=free @ change)


class CandidateModel:
    """What the function of a `Check` receives: one subset's unpenalised fit.

    Its members mean what they do on a `Fit`, over the rows of positive weight. Each is computed
    when first read.
    """

    def __init__(self, trial: Trial) -> None:
        self._trial, self._fit, self._sample = trial, trial.fit, trial.fit.sample
        self._change, self._coef = to_raw_scale(self._sample, self._fit.columns, self._fit.coef)
        names = [trial.labels.columns[column] for column in self._fit.columns]
        self._names = self._sample.loss.names(names)
        self.terms = [member.name for member in trial.members]
        self.deviance = self._fit.deviance
        self.nobs = self._sample.nobs
        self.df_resid = self._fit.df_resid

    def _by_column(self, values: Floats) -> pd.Series:
        return pd.Series(values, index=self._names)

    @cached_property
    def params(self) -> pd.Series:
        return self._by_column(self._coef)

    @cached_property
    def _covariance(self) -> Covariance:
        return self._fit.covariance().of(self._change)

    def cov_params(self) -> pd.DataFrame:
        return pd.DataFrame(self._covariance.matrix, index=self._names, columns=self._names)

    @cached_property
    def bse(self) -> pd.Series:
        return self._by_column(self._covariance.standard_errors)

    @cached_property
    def tvalues(self) -> pd.Series:
        return self._by_column(self._covariance.statistics(self._coef))

    @cached_property
    def pvalues(self) -> pd.Series:
        return self._by_column(self._covariance.pvalues(self._coef))

    @cached_property
    def fittedvalues(self) -> pd.Series | pd.DataFrame:
        loss, rows = self._sample.loss, self._trial.labels.rows
        if isinstance(loss, ClassLoss):
            return pd.DataFrame(self._fit.fitted, rows, loss.labels)
        return pd.Series(self._fit.fitted, index=rows)

    @cached_property
    def resid(self) -> pd.Series:
        if isinstance(cox := self._sample.loss, CoxLoss):
            errors = cox.martingale(self._fit.basis, self._fit.coef)
            return pd.Series(errors, index=self._trial.labels.rows)
        self._sample.family.require_glm("resid", "Use fittedvalues, which holds probabilities.")
        errors = self._sample.y - self.fittedvalues
        if self._sample.family.is_gaussian:
            return errors
        loss = self._fit.family.curves(self._fit.eta, self._sample.y)[0]
        return np.sign(errors) * np.sqrt(2 * self._sample.loss.observed.prior * np.maximum(loss, 0))

    @property
    def llf(self) -> float:
        return float(self._sample.loss.log_likelihood(self.deviance))

    @property
    def aic(self) -> float:
        return float(measures.aic(self.llf, self._sample.loss.parameters(len(self._fit.columns))))

    @property
    def bic(self) -> float:
        parameters = self._sample.loss.parameters(len(self._fit.columns))
        return float(measures.bic(self.llf, parameters, self._sample.loss.effective_nobs))

    @cached_property
    def rsquared(self) -> float:
        """The share of the null deviance explained."""
        return measures.r_squared(self.deviance, self._sample.null_fit[0])

    @property
    def rsquared_adj(self) -> float:
        df_null = self.nobs - self._sample.intercept
        return measures.adjusted_r_squared(self.rsquared, df_null, self.df_resid)
