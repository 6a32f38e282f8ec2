"""Choose the columns that a fit can use, and say what was left out."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from holiform.data import doubts, messy
from holiform.data.columns import Column, has_more_values_than
from holiform.data.tables import Table
from holiform.errors import DataError, DataWarning, warn
from holiform.formula.evaluate.environment import Environment
from holiform.formula.language.syntax import Name
from holiform.formula.variables import Variable
from holiform.support.arrays import Floats, Positions
from holiform.support.spelling import listing, spell_name


def screen_columns(
    variables: Mapping[int, Variable],
    table: Table,
    intercept: bool,
    fill: bool,
    frequencies: Floats | None,
) -> dict[int, Variable]:
    """The variables without those of the dot whose column cannot predict anything."""
    troubles: dict[str, str] = {}
    for variable in variables.values():
        name = variable.sources[0]
        if not variable.automatic:
            check_text(variable, table)
        elif name not in troubles:
            troubles[name] = _trouble(name, table[name], intercept, fill, frequencies)
    report_left_out({spell_name(name): why for name, why in troubles.items() if why})
    return {i: v for i, v in variables.items() if not (v.automatic and troubles[v.sources[0]])}


def check_text(
    variable: Variable, table: Table | Mapping[str, Column], strict: bool = False
) -> None:
    """Refuse a text column, named by the user, that is not a factor.

    Unless `strict`, numbers that are a few codes beside a word are one.
    """
    if isinstance(variable.node, Name) and (column := table[variable.node.text]).kind == "text":
        if trouble := messy.date_trouble(column):
            raise DataError(f"Column {variable.name} {trouble}.")
        messy.check_numbers(variable.node.text, column, strict)
        doubts.warn_of_levels(variable.node.text, column)


def warn_of_stray_rows(
    response: Variable, table: Table, rows: Environment, positions: Positions
) -> None:
    """Point out totals and codes for missing in `rows`, which are these rows of the table."""
    doubts.warn_of_totals(table, rows.columns, response.sources, int(positions[-1]))
    for name, (least, most) in table.extremes(rows.columns).items():
        if doubts.may_hold_code(least, most) and rows.columns[name].kind == "numeric":
            doubts.warn_of_missing_code(name, rows.columns[name])


def report_left_out(troubles: Mapping[str, str]) -> None:
    """One warning for each reason."""
    by_reason = defaultdict(list)
    for name, why in troubles.items():
        by_reason[why].append(name)
    for why, names in by_reason.items():
        subject = "it" if len(names) == 1 else "each"
        warn(f"The dot leaves out {listing(names)}: {subject} {why}.", DataWarning)


def constancy(column: Column, intercept: bool, fill: bool) -> str:
    """Why a column cannot predict, if it does not vary. With `fill`, missing is a value too."""
    if has_more_values_than(column, 1):
        return ""
    if not has_more_values_than(column, 0):
        return "has no values"
    # Without an intercept, a column of ones is the user's own intercept.
    stands_in = not intercept and column.kind == "numeric" and np.nanmax(np.abs(column.values))
    return "" if stands_in or (fill and column.missing().any()) else "is constant"


def _trouble(
    name: str, column: Column, intercept: bool, fill: bool, frequencies: Floats | None
) -> str:
    if trouble := constancy(column, intercept, fill):
        return trouble
    if column.kind != "text":
        return messy.label_trouble(name, column, frequencies)
    if trouble := messy.date_trouble(column):
        return trouble
    trouble = messy.label_trouble(name, column, frequencies)
    # Numbers read as text also have a level per row, so only the name can tell them from an ID.
    if not (trouble and messy.names_rows(name)):
        messy.check_numbers(name, column, strict=False)
    if not trouble:
        doubts.warn_of_levels(name, column)
    return trouble
