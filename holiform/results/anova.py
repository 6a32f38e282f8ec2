"""The sequential analysis of variance or deviance."""

from __future__ import annotations

import html
import itertools
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from holiform.results.estimates import Estimates
from holiform.results.record import Record
from holiform.results.refit import leading_fit
from holiform.results.rows import ModelRows
from holiform.results.text import rtables
from holiform.results.text.rnumbers import format_numbers, zap_small
from holiform.support.arrays import Ints

_DIGITS = 5


class AnovaTable(pd.DataFrame):
    """A data frame that prints as R's `anova` does. What is derived from it is a plain frame."""

    def __repr__(self) -> str:
        if list(self.columns) != self.attrs.get("columns"):
            return super().__repr__()
        *others, last = self.columns
        columns = {name: _cells(name, self[name].tolist()) for name in others}
        labels = list(map(str, self.index))
        table = rtables.starred_table(labels, columns, last, self[last].tolist(), _DIGITS, "")
        return "\n".join([self.attrs["heading"], *table])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def _cells(name: str, values: list[float]) -> list[str]:
    if name in ("F", "F value"):
        return rtables.statistic_cells(values, _DIGITS)
    return format_numbers(zap_small(values, _DIGITS), _DIGITS)


def finished(columns: dict[str, Any], labels: list[str], heading: str) -> AnovaTable:
    table = AnovaTable(columns, index=labels)
    table.attrs |= {"heading": heading, "columns": list(columns)}
    return table


def _ranks(estimates: Estimates, record: Record) -> Ints:
    """How many of each term's columns are not aliased."""
    assign = itertools.compress(record.assign, estimates.kept)
    return np.bincount([t for t in assign if t >= 0], minlength=len(record.terms))


@np.errstate(divide="ignore", invalid="ignore")
def of_variance(estimates: Estimates, record: Record) -> AnovaTable:
    df, estimates = _ranks(estimates, record), estimates.without_aliased()
    # With a triangular root, each coefficient's share of the sum of squares is one effect squared.
    first = int(estimates.intercept)
    effects = np.linalg.solve(estimates.root, estimates.coef)[first:]
    squares = np.bincount(np.repeat(np.arange(len(df)), df), effects**2, len(df))
    terms, squares, df = itertools.compress(record.terms, df), squares[df > 0], df[df > 0]
    ratio = squares / df / estimates.dispersion
    columns = {
        "Df": [*df, estimates.df_resid],
        "Sum Sq": [*squares, estimates.deviance],
        "Mean Sq": [*(squares / df), estimates.dispersion],
        "F value": [*ratio, np.nan],
        "Pr(>F)": [*special.fdtrc(df, estimates.df_resid, ratio), np.nan],
    }
    heading = f"Analysis of Variance Table\n\nResponse: {record.response}"
    return finished(columns, [*terms, "Residuals"], heading)


@np.errstate(divide="ignore", invalid="ignore")
def of_deviance(rows: ModelRows, estimates: Estimates, record: Record) -> AnovaTable:
    """Terms are added first to last."""
    df, rows = _ranks(estimates, record), rows.kept_by(estimates)
    family, ends = estimates.family, np.r_[0, df.cumsum()]
    sample = rows.sample(family, estimates.intercept)
    left = np.array([*(leading_fit(sample, end).deviance for end in ends[:-1]), estimates.deviance])
    added, gain = np.r_[np.nan, df], np.r_[np.nan, np.maximum(-np.diff(left), 0)]
    gain[added == 0] = 0.0
    tested = np.where(added > 0, added, np.nan)
    columns = {"Df": added, "Deviance": gain, "Resid. Df": estimates.df_null - ends}
    columns["Resid. Dev"] = left
    if family.fixed_dispersion:
        columns["Pr(>Chi)"] = special.chdtrc(tested, gain)
    else:
        columns["F"] = gain / tested / estimates.dispersion
        columns["Pr(>F)"] = special.fdtrc(tested, estimates.df_resid, columns["F"])
    heading = (
        f"Analysis of Deviance Table\n\nModel: {family.r_name}, "
        f"link: {family.distribution.r_link_name(family.link)}\n\n"
        f"Response: {record.response}\n\nTerms added sequentially (first to last)\n\n"
    )
    return finished(columns, ["NULL", *record.terms], heading)
