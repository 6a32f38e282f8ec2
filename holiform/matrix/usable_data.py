"""Choose the columns and rows that a fit can use, and say what was left out."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from holiform.data import messy
from holiform.data.columns import Column, has_more_values_than, read_column
from holiform.data.tables import Table, is_vector
from holiform.errors import ArgumentTypeError, DataError, DataWarning, OptionError, warn
from holiform.formula.language.syntax import Name
from holiform.formula.variables import Variable
from holiform.support.arrays import Floats, Positions
from holiform.support.spelling import listing, spell_name


def screen_columns(
    variables: Mapping[int, Variable], table: Table, intercept: bool
) -> dict[int, Variable]:
    """The variables without those of the dot whose column cannot predict anything."""
    troubles: dict[str, str] = {}
    for variable in variables.values():
        name = variable.sources[0]
        if not variable.automatic:
            check_text(variable, table)
        elif name not in troubles:
            troubles[name] = _trouble(name, table[name], intercept)
    report_left_out({spell_name(name): why for name, why in troubles.items() if why})
    return {i: v for i, v in variables.items() if not (v.automatic and troubles[v.sources[0]])}


def check_text(variable: Variable, table: Table | Mapping[str, Column]) -> None:
    """Refuse a text column, named by the user, that is not a factor."""
    if isinstance(variable.node, Name) and (column := table[variable.node.text]).kind == "text":
        if trouble := messy.date_trouble(column):
            raise DataError(f"Column {variable.name} {trouble}.")
        messy.check_numbers(variable.node.text, column)
        messy.warn_of_doubtful_levels(variable.node.text, column)
        messy.warn_of_totals(variable.node.text, column)


def report_left_out(troubles: Mapping[str, str]) -> None:
    """One warning for each reason."""
    by_reason = defaultdict(list)
    for name, why in troubles.items():
        by_reason[why].append(name)
    for why, names in by_reason.items():
        subject = "it" if len(names) == 1 else "each"
        warn(f"The dot leaves out {listing(names)}: {subject} {why}.", DataWarning)


def read_weights(weights: Any, table: Table) -> Floats | None:
    """Prior weights for all rows of the data, with NaN where one is missing."""
    if weights is None:
        return None
    if isinstance(weights, str):
        if weights not in table:
            raise OptionError(f"weights cannot be found: {table.absence(weights)}")
        column, name = table[weights], f"weights ({spell_name(weights)})"
    elif is_vector(weights):
        if len(weights) != table.n:
            raise OptionError(f"weights has {len(weights)} values, and data has {table.n} rows.")
        column, name = read_column("weights", _unambiguous(weights, table.index)), "weights"
    else:
        raise ArgumentTypeError(
            f"weights must be a column's name or one number for each row, not "
            f"{type(weights).__name__}."
        )
    if column.kind not in ("numeric", "logical"):
        if column.kind == "text":
            messy.check_numbers(weights if isinstance(weights, str) else name, column)
        raise DataError(f"{name} must be numbers, not of type {column.kind}.")
    values = column.values.astype(float)
    if (wrong := (values < 0) | np.isinf(values)).any():
        row = int(wrong.argmax())
        raise DataError(
            f"{name} must be finite and not negative, and row {table.index[row]} has "
            f"{column.shown(row)}."
        )
    return values


def complete_rows(sources: Sequence[str], table: Table, weights: Floats | None) -> Positions:
    """Positions of the rows in which nothing that the formula uses is missing."""
    gaps = {spell_name(name): missing for name, missing in table.gaps(sources).items()}
    blank = np.zeros(table.n, bool)
    if len(gaps) == len(sources) > 1:
        blank = np.logical_and.reduce(list(gaps.values()))
    if weights is not None and (unweighted := np.isnan(weights)).any():
        gaps["the weights"] = unweighted
    dropped: NDArray[np.bool_] = np.zeros(table.n, bool)
    for missing in gaps.values():
        dropped |= missing
    costs = {name: int((missing & ~blank).sum()) for name, missing in gaps.items()}
    worst = sorted(costs, key=lambda name: -costs[name])
    if dropped.all():
        counts = listing([f"{name} ({gaps[name].sum()})" for name in worst])
        raise DataError(
            f"None of the {table.n} rows is complete. Values are missing in {counts}. "
            "Leave the emptiest columns out of the formula, or fill them in."
        )
    if costly := [f"{name} ({costs[name]})" for name in worst if costs[name] > table.n / 10]:
        warn(
            f"{dropped.sum()} of {table.n} rows are dropped for missing values, chiefly in "
            f"{listing(costly)}. A predictor that is left out of the formula costs no rows.",
            DataWarning,
        )
    return np.flatnonzero(~dropped)


def _trouble(name: str, column: Column, intercept: bool) -> str:
    if not has_more_values_than(column, 1):
        if not has_more_values_than(column, 0):
            return "has no values"
        # Without an intercept, a column of ones is the user's own intercept.
        if intercept or column.kind != "numeric" or not np.nanmax(np.abs(column.values)):
            return "is constant"
    if column.kind != "text":
        return messy.label_trouble(name, column)
    messy.warn_of_totals(name, column)
    if trouble := messy.date_trouble(column):
        return trouble
    trouble = messy.label_trouble(name, column)
    # Numbers read as text also have a level per row, so only the name can tell them from an ID.
    if not (trouble and messy.names_rows(name)):
        messy.check_numbers(name, column)
    if not trouble:
        messy.warn_of_doubtful_levels(name, column)
    return trouble


def _unambiguous(weights: Any, index: pd.Index) -> Any:
    """Refuse a series for which label and position give different answers."""
    if not isinstance(weights, pd.Series) or weights.index.equals(index):
        return weights
    if weights.index.is_unique and index.is_unique and index.isin(weights.index).all():
        raise OptionError(
            "weights has the labels of the data's rows in another order. Pass "
            "weights.loc[data.index] to match by label, or weights.to_numpy() to match by position."
        )
    return weights
