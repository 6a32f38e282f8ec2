"""The rows that a model was fitted to, and what is computed for each of them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from holiform.families.family import Family
from holiform.fitting.sample import Sample
from holiform.results.estimates import Estimates
from holiform.support.arrays import Floats

RESIDUAL_TYPES = ("deviance", "pearson", "working", "response", "standardized", "studentized")


@dataclass(frozen=True, eq=False)
class Rows:
    """The model matrix, any intercept first, and the response as `Observed` holds it."""

    X: Floats
    y: Floats
    weights: Floats | None
    offset: Floats | None
    trials: Floats | None
    index: pd.Index

    @property
    def w(self) -> Floats:
        return np.ones(len(self.y)) if self.weights is None else self.weights

    def positive(self) -> Rows:
        """The rows of positive weight, which are the only ones that the fit sees."""
        if self.weights is None or (kept := self.weights > 0).all():
            return self
        offset, trials = (None if x is None else x[kept] for x in (self.offset, self.trials))
        return Rows(
            self.X[kept], self.y[kept], self.weights[kept], offset, trials, self.index[kept]
        )

    def sample(self, family: Family, intercept: bool) -> Sample:
        rows = self.positive()
        X = rows.X[:, int(intercept) :]
        return Sample(X, rows.y, family, intercept, rows.weights, rows.offset, rows.trials)

    def series(self, values: Floats, name: str | None = None) -> pd.Series:
        return pd.Series(values, index=self.index.copy(), name=name)


def residuals(rows: Rows, estimates: Estimates, kind: str) -> Floats:
    """One of `RESIDUAL_TYPES`, as R's `residuals`, `rstandard` and `rstudent` define them."""
    if kind in ("standardized", "studentized"):
        return _scaled(rows, estimates, kind == "studentized")
    family, eta = estimates.family, estimates.predictor(rows.X, rows.offset)
    errors = rows.y - family.mean(eta)
    if kind == "response":
        return errors
    if family.is_gaussian:
        return errors if kind == "working" else errors * np.sqrt(rows.w)
    loss, slope, _ = family.curves(eta, rows.y)
    if kind == "deviance":
        return -np.sign(slope) * np.sqrt(2 * rows.w * np.maximum(loss, 0))
    information = np.maximum(family.information(eta), 1e-300)
    return -slope / information if kind == "working" else -slope * np.sqrt(rows.w / information)


def working_weights(rows: Rows, estimates: Estimates) -> Floats:
    return rows.w * estimates.family.information(estimates.predictor(rows.X, rows.offset))


def leverage(rows: Rows, estimates: Estimates) -> Floats:
    """The diagonal of the hat matrix."""
    weighted = (rows.X - estimates.centre) * np.sqrt(working_weights(rows, estimates))[:, None]
    hat = np.square(np.linalg.qr(weighted @ estimates.root)[0]).sum(axis=1)
    return np.where(hat > 1 - 1e-12, 1.0, hat)


def _scaled(rows: Rows, estimates: Estimates, leave_out: bool) -> Floats:
    """NaN where a row has no weight, or is fitted exactly whatever its response."""
    hat, errors = leverage(rows, estimates), residuals(rows, estimates, "deviance")
    rest = np.where((hat < 1) & (rows.w > 0), 1 - hat, np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        if not leave_out:
            return errors / np.sqrt(estimates.dispersion * rest)
        pearson = residuals(rows, estimates, "pearson")
        change = np.sign(errors) * np.sqrt(errors**2 + hat * pearson**2 / rest)
        if estimates.family.fixed_dispersion:
            return change
        return change / np.sqrt((errors @ errors - errors**2 / rest) / (estimates.df_resid - 1))
