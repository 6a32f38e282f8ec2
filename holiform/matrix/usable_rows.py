"""Choose the rows that a fit can use, read their weights, and say what was left out."""

from __future__ import annotations

import operator
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from holiform.data import messy
from holiform.data.reading import read_column
from holiform.data.tables import Table, check_alignment, is_vector
from holiform.errors import ArgumentTypeError, DataError, DataWarning, OptionError, warn
from holiform.formula.evaluate.environment import Environment
from holiform.formula.language.deparse import spell
from holiform.formula.language.syntax import Name
from holiform.formula.terms import Expansion
from holiform.formula.variables import Variable
from holiform.support.arrays import Floats
from holiform.support.spelling import listing, spell_name

_Gaps = Mapping[str, NDArray[np.bool_]]
_WARNED_SHARE = 0.1
_MOST_ROWS = 2**53


class Losses(NamedTuple):
    """How many rows are kept. Of the `n_missing` others, `n_fillable` lack only predictors."""

    n_kept: int
    n_missing: int
    n_fillable: int
    costs: dict[str, int]
    """For each column, the rows that lack it and are not blank."""
    weighs: bool
    """Whether any row that is kept has a positive weight."""

    def merged(self, other: Losses) -> Losses:
        """Those of two batches of rows together."""
        costs = {x: self.costs.get(x, 0) + other.costs.get(x, 0) for x in self.costs | other.costs}
        kept, missing, fillable = map(operator.add, self[:3], other[:3])
        return Losses(kept, missing, fillable, costs, self.weighs or other.weighs)

    def check(self) -> None:
        """Raise if there is nothing to fit, and warn if many rows are lost."""
        if not self.n_kept + self.n_missing:
            raise DataError("All frequencies are zero, so there is nothing to fit.")
        if self.n_missing:
            _report(self, self.costs, self.n_missing + self.n_kept)
        if not self.weighs:
            raise DataError("All weights are zero, so there is nothing to fit.")


def read_weights(weights: Any, table: Table, option: str = "weights") -> Floats | None:
    """A number that is not negative for each row of the data, with NaN where one is missing."""
    if weights is None:
        return None
    if isinstance(weights, str):
        if weights not in table:
            raise OptionError(f"{option} cannot be found: {table.absence(weights)}")
        column, name = table[weights], f"{option} ({spell_name(weights)})"
    elif is_vector(weights):
        if len(weights) != table.n:
            raise OptionError(f"{option} has {len(weights)} values, and data has {table.n} rows.")
        check_alignment(option, weights, table.index)
        column, name = read_column(option, weights), option
    else:
        raise ArgumentTypeError(
            f"{option} must be a column's name or one number for each row, not "
            f"{type(weights).__name__}."
        )
    if column.kind not in ("numeric", "logical"):
        if column.kind == "text":
            messy.check_numbers(weights if isinstance(weights, str) else name, column)
        raise DataError(f"{name} must be numbers, not of type {column.kind}.")
    if column.values.ndim > 1:
        raise DataError(f"{name} must be one column, and has {column.values.shape[1]}.")
    values = column.values.astype(float)
    if (wrong := (values < 0) | np.isinf(values)).any():
        row = int(wrong.argmax())
        raise DataError(
            f"{name} must be finite and not negative, and row {table.index[row]} has "
            f"{column.shown(row)}."
        )
    return values


def read_frequencies(frequencies: Any, table: Table) -> Floats | None:
    """How many rows each row of the data stands for, with NaN where that is missing."""
    if (values := read_weights(frequencies, table, "frequencies")) is None:
        return None
    whole = np.rint(values)
    if (wrong := np.abs(values - whole) > 1e-9 * whole).any():
        row = int(wrong.argmax())
        raise DataError(
            f"frequencies must be whole numbers of rows, and row {table.index[row]} has "
            f"{values[row]:.15g}. For precisions, use weights=."
        )
    if np.nansum(whole) > _MOST_ROWS:
        raise DataError(f"frequencies add up to {np.nansum(whole):.3g} rows, too many to count.")
    return whole


def mark_rows(
    formula: Expansion,
    predictors: Iterable[Variable],
    table: Table,
    rows: Environment,
    weights: Floats | None,
    fill: bool,
) -> tuple[NDArray[np.bool_], Losses]:
    """The rows that have a response, weights and offsets and, unless they are filled, predictors.

    A row of frequency zero is not in the table that the data stand for.
    """
    columns = table.gaps(list(rows.columns))
    essential = _gaps(formula.fixed, rows, columns)
    for name, values in (("the weights", weights), ("the frequencies", rows.frequencies)):
        if values is not None and (absent := np.isnan(values)).any():
            essential[name] = absent
    gaps = essential if fill else {**_gaps(predictors, rows, columns), **essential}
    lost, dropped = _any(essential, table.n), _any(gaps, table.n)
    counts = None if rows.frequencies is None else np.nan_to_num(rows.frequencies, nan=1.0)

    def count(marked: NDArray[np.bool_]) -> int:
        return int(np.count_nonzero(marked) if counts is None else counts[marked].sum())

    marked = ~dropped if counts is None else ~dropped & (counts > 0)
    blank = np.zeros(table.n, bool)
    if len(columns) == len(rows.columns) > 1 and marked.any():
        blank = np.logical_and.reduce(list(columns.values()))
    costs = {name: count(missing & ~blank) for name, missing in gaps.items()}
    weighs = weights is None or bool(weights[marked].any())
    return marked, Losses(count(marked), count(dropped), count(dropped & ~lost), costs, weighs)


def _gaps(
    variables: Iterable[Variable], rows: Environment, columns: _Gaps
) -> dict[str, NDArray[np.bool_]]:
    """The missing rows of each column or sequential call that these variables rest on."""
    found = {}
    if columns or rows.computed:
        for part in (part for variable in variables for part in rows.inputs(variable.node)):
            if not isinstance(part, Name):
                found[spell(part)] = rows.gaps(part)
            elif part.text in columns:
                found[spell(part)] = columns[part.text]
    return found


def _any(gaps: _Gaps, n: int) -> NDArray[np.bool_]:
    found = np.zeros(n, bool)
    for missing in gaps.values():
        found |= missing
    return found


def _report(kept: Losses, costs: Mapping[str, int], n: int) -> None:
    worst = sorted((name for name in costs if costs[name]), key=lambda name: -costs[name])
    remedy = ""
    if kept.n_fillable:
        remedy = (
            f' missing="fill" keeps {n - kept.n_missing + kept.n_fillable} rows, and a predictor '
            "that is left out of the formula costs none."
        )
    if kept.n_missing == n:
        counts = listing([f"{name} ({costs[name]})" for name in worst])
        raise DataError(
            f"None of the {n} rows is complete. Values are missing in {counts}.{remedy}"
        )
    costly = [name for name in worst if costs[name] > _WARNED_SHARE * n]
    if costly or kept.n_fillable > _WARNED_SHARE * n:
        counts = listing([f"{name} ({costs[name]})" for name in costly or worst])
        warn(
            f"{kept.n_missing} of {n} rows are dropped for missing values, chiefly in "
            f"{counts}.{remedy}",
            DataWarning,
        )
