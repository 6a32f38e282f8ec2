"""The rows that a model was fitted to, and what is computed for each of them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from holiform.data.observations import Observations
from holiform.families.family import Family
from holiform.fitting.loss import loss_of
from holiform.fitting.sample import Sample
from holiform.fitting.sandwich import Sandwich, Scores
from holiform.results.estimates import Estimates, Robust
from holiform.support import memory
from holiform.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class ModelRows:
    """The model matrix, any intercept first, with each row's observations and label."""

    X: Floats
    observed: Observations
    index: pd.Index

    def positive(self) -> ModelRows:
        """The rows of positive weight, which are the only ones that the fit sees."""
        if (kept := self.observed.w > 0).all():
            return self
        return ModelRows(self.X[kept], self.observed.take(kept), self.index[kept])

    def expanded(self) -> ModelRows:
        """With a row for every observation."""
        if self.observed.frequencies is None:
            return self
        nobs = int(self.observed.counts.sum())
        memory.require(
            32 * nobs * self.X.shape[1], f"A table of {nobs:,} rows", "Use the fit's own members."
        )
        each = self.observed.copies()
        observed = replace(self.observed, frequencies=None).take(each)
        return ModelRows(self.X[each], observed, self.index[each])

    def kept_by(self, estimates: Estimates) -> ModelRows:
        """With only the columns that are not aliased."""
        return replace(self, X=self.X[:, estimates.kept_columns]) if estimates.aliased else self

    def sample(self, family: Family, intercept: bool) -> Sample:
        rows = self.positive()
        return Sample(rows.X[:, int(intercept) :], loss_of(rows.observed, family, intercept))

    def series(self, values: Floats, name: str | None = None) -> pd.Series:
        return pd.Series(values, index=self.index.copy(), name=name)


def residuals(rows: ModelRows, estimates: Estimates, kind: str) -> Floats:
    """A GLM's, as R's `residuals`, `rstandard` and `rstudent` define them."""
    if kind in ("standardized", "studentized"):
        return _scaled(rows, estimates, kind == "studentized")
    family, eta = estimates.family, estimates.predictor(rows.X, rows.observed.offset)
    errors = rows.observed.y - family.mean(eta)
    if kind == "response":
        return errors
    if family.is_gaussian:
        return errors if kind == "working" else errors * np.sqrt(rows.observed.prior)
    loss, slope, _ = family.curves(eta, rows.observed.y)
    slope = slope * family.link.direction
    if kind == "deviance":
        return -np.sign(slope) * np.sqrt(2 * rows.observed.prior * np.maximum(loss, 0))
    information = np.maximum(family.information(eta), 1e-300)
    return (
        -slope * family.link.direction / information
        if kind == "working"
        else -slope * np.sqrt(rows.observed.prior / information)
    )


def working_weights(rows: ModelRows, estimates: Estimates) -> Floats:
    return rows.observed.w * estimates.family.information(
        estimates.predictor(rows.X, rows.observed.offset)
    )


def leverage(rows: ModelRows, estimates: Estimates) -> Floats:
    """The diagonal of the hat matrix: for each row, that of one of its observations."""
    hat = estimates.leverage(rows.X, working_weights(rows, estimates)) / rows.observed.counts
    return np.where(hat > 1 - 1e-12, 1.0, hat)


def with_sandwich(estimates: Estimates, rows: ModelRows, sandwich: Sandwich | None) -> Estimates:
    """The estimates with this covariance, which is for the rows of positive weight."""
    if sandwich is None:
        return estimates
    rows = rows.positive()
    scale = np.sqrt(working_weights(rows, estimates))[:, None]
    frame = (rows.X - estimates.centre) @ estimates.root * scale
    errors, linear = residuals(rows, estimates, "pearson"), estimates.family.is_gaussian
    found = sandwich.covariance(
        Scores(estimates.usual, frame, errors, rows.observed.counts, linear)
    )
    root = np.ascontiguousarray(found.root)  # as loaded, so that it rounds alike
    return replace(estimates, robust=Robust(sandwich.title, root, found.signs))


def _scaled(rows: ModelRows, estimates: Estimates, leave_out: bool) -> Floats:
    """NaN where a row has no weight, or is fitted exactly whatever its response."""
    hat, errors = leverage(rows, estimates), residuals(rows, estimates, "deviance")
    rest = np.where((hat < 1) & (rows.observed.w > 0), 1 - hat, np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        if not leave_out:
            return errors / np.sqrt(estimates.dispersion * rest)
        pearson = residuals(rows, estimates, "pearson")
        change = np.sign(errors) * np.sqrt(errors**2 + hat * pearson**2 / rest)
        if estimates.family.fixed_dispersion:
            return change
        squares = (rows.observed.counts * errors) @ errors
        return change / np.sqrt((squares - errors**2 / rest) / (estimates.df_resid - 1))
