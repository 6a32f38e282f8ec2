"""The sequential analysis of variance or deviance."""

from __future__ import annotations

import html
import itertools
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, special

from holiform.errors import OptionError, option
from holiform.fitting.significance import is_testable, wald
from holiform.results.estimates import Estimates
from holiform.results.record import Record
from holiform.results.refit import leading_fit
from holiform.results.rows import ModelRows
from holiform.results.text import rtables
from holiform.results.text.rnumbers import format_numbers, zap_small
from holiform.support.arrays import Floats, Ints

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


def terms_of(estimates: Estimates, record: Record) -> Ints:
    """Each coefficient's position in the terms, or -1 if the null model has it."""
    return np.array([*record.assign, -1])[estimates.sources]


def _ranks(estimates: Estimates, record: Record) -> Ints:
    """How many of each term's coefficients are not aliased."""
    terms = terms_of(estimates, record)[estimates.kept]
    return np.bincount(terms[terms >= 0], minlength=len(record.terms))


def _deviances(rows: ModelRows, estimates: Estimates, record: Record) -> Floats:
    """Of the null model, and after each term."""
    terms = np.array(record.assign, int)[estimates.kept_columns]
    ends = np.bincount(terms[terms >= 0], minlength=len(record.terms)).cumsum()
    sample = rows.kept_by(estimates).sample(estimates.family, estimates.intercept)
    earlier = (leading_fit(sample, end).deviance for end in np.r_[0, ends][:-1])
    return np.array([*earlier, estimates.deviance])


def of_variance(estimates: Estimates, record: Record) -> AnovaTable:
    df, estimates = _ranks(estimates, record), estimates.without_aliased()
    # With a triangular root, each coefficient's share of the sum of squares is one effect squared.
    first = int(estimates.intercept)
    effects = np.linalg.solve(estimates.root, estimates.coef)[first:]
    squares = np.bincount(np.repeat(np.arange(len(df)), df), effects**2, len(df))
    return variance_table(estimates, record, df, squares.astype(float))


@np.errstate(divide="ignore", invalid="ignore")
def variance_table(estimates: Estimates, record: Record, df: Ints, squares: Floats) -> AnovaTable:
    """From the rank and the sum of squares that each term adds."""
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


def of_deviance(rows: ModelRows, estimates: Estimates, record: Record) -> AnovaTable:
    """Terms are added first to last."""
    df, left = _ranks(estimates, record), _deviances(rows, estimates, record)
    return deviance_table(estimates, record, df, left)


@np.errstate(divide="ignore", invalid="ignore")
def deviance_table(estimates: Estimates, record: Record, df: Ints, left: Floats) -> AnovaTable:
    """From the rank that each term adds, and the deviance before each and after the last."""
    family, ends = estimates.family, np.r_[0, df.cumsum()]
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
        f"Analysis of Deviance Table\n\nModel: {estimates.family_title}, "
        f"link: {family.distribution.r_link_name(family.link)}\n\n"
        f"Response: {record.response}\n\nTerms added sequentially (first to last)\n\n"
    )
    return finished(columns, ["NULL", *record.terms], heading)


def of_partial_likelihood(rows: ModelRows, estimates: Estimates, record: Record) -> AnovaTable:
    """As `anova.coxph` lays it out."""
    df, left = np.r_[np.nan, _ranks(estimates, record)], _deviances(rows, estimates, record)
    gain = np.r_[np.nan, np.maximum(-np.diff(left), 0)]
    columns = {"loglik": estimates.llf - (left - estimates.deviance) / 2, "Chisq": gain, "Df": df}
    columns["Pr(>|Chi|)"] = special.chdtrc(np.where(df > 0, df, np.nan), gain)
    heading = (
        f"Analysis of Deviance Table\n Cox model: response is {record.response}\n"
        "Terms added sequentially (first to last)\n"
    )
    return finished(columns, ["NULL", *record.terms], heading)


def of_wald(estimates: Estimates, record: Record) -> AnovaTable:
    """The hypotheses of the sequential table, tested with the robust covariance.

    With UU' the classical covariance and U upper triangular, U⁻¹b are the effects that each term
    adds to those before it.
    """
    if estimates.robust is None:
        raise OptionError(f"{option('robust', True)} needs a model that was fitted with vcov.")
    terms, kept = terms_of(estimates, record), np.flatnonzero(estimates.kept)
    order = kept[np.argsort(terms[kept], kind="stable")]
    factor = linalg.rq(estimates.root[order], mode="r")
    effects = linalg.solve_triangular(factor, np.eye(len(terms))[order])
    df, tests = estimates.usual.df, {}
    for term in np.unique(terms[order][terms[order] >= 0]):
        own = effects[terms[order] == term]
        robust, statistic, pvalue = estimates.centred_covariance.of(own), np.nan, np.nan
        if is_testable(robust, estimates.usual.of(own)):
            statistic, pvalue = wald(own @ estimates.coef, robust.matrix, df)
        tests[record.terms[term]] = len(own), statistic ** (1 + (len(own) == 1)), pvalue
    names = ("Df", "Chisq", "Pr(>Chisq)") if np.isinf(df) else ("Df", "F", "Pr(>F)")
    columns = {name: [test[j] for test in tests.values()] for j, name in enumerate(names)}
    heading = (
        f"Wald tests, {estimates.robust.title}\n\nResponse: {record.response}\n\n"
        "Terms added sequentially (first to last)\n"
    )
    return finished(columns, list(tests), heading)
