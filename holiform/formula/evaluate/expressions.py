"""Compute a variable by walking its tree. Only listed functions, and those in `env`, can run."""

from __future__ import annotations

from typing import Any

import numpy as np

from holiform.data.columns import Column, strings
from holiform.data.reading import read_column
from holiform.errors import DataError, FormulaError, HoliformError
from holiform.formula.evaluate.environment import Environment
from holiform.formula.evaluate.functions import FUNCTIONS, ONE_VARIABLE, SUMMARIES
from holiform.formula.evaluate.invocation import Invocation, match_arguments
from holiform.formula.language.deparse import spell
from holiform.formula.language.syntax import Call, Constant, Name, Node


def evaluate(node: Node, rows: Environment, learned: dict[str, Any]) -> Column:
    """The variable's value in each row. What it learns from the rows is kept in `learned`."""
    if isinstance(node, Name) and node.text in rows.columns:
        return rows.columns[node.text]
    with np.errstate(all="ignore"):
        value = evaluate_part(node, rows, learned)
    if len(value.values) != len(rows):
        raise FormulaError(
            f"{spell(node)} must have a value for each of the {len(rows)} rows, "
            f"and has {len(value.values)}."
        )
    return value


def evaluate_part(node: Node, rows: Environment, learned: dict[str, Any]) -> Column:
    """The value of any expression, which need not have one for each row."""
    if isinstance(node, Name):
        if node.text in rows.columns:
            return rows.columns[node.text]
        return _constant(rows.outside.constants[node.text])
    if isinstance(node, Constant):
        return _constant([node.value])
    assert isinstance(node, Call)
    if node.function in rows.outside.functions and (key := spell(node)) in rows.computed:
        return rows.computed[key]
    args = [evaluate_part(arg, rows, learned) for arg in node.args]
    if node.function in rows.outside.functions:
        return call_outside(node, args, rows)
    if node.function in ONE_VARIABLE and sum(reads_rows(arg, rows) for arg in node.args) > 1:
        raise FormulaError(
            f"In {spell(node)}, {node.function} takes one variable, and its options cannot be "
            f"columns. To cross two, write {node.function}(...)*{node.function}(...)."
        )
    function, frequencies = FUNCTIONS[node.function], rows.frequencies
    if frequencies is not None:
        x = match_arguments(node, function)[0].get("x")
        learned_from = node.args if x is None else [node.args[x]]
        frequencies = frequencies if any(reads_rows(arg, rows) for arg in learned_from) else None
    return Invocation(node, args, learned, rows.mode, frequencies).run(function)


def _constant(values: list[Any]) -> Column:
    if values and isinstance(values[0], str):
        return strings(values)
    logical = bool(values) and isinstance(values[0], bool)
    return Column("logical" if logical else "numeric", np.array(values, float))


def call_outside(node: Call, args: list[Column], rows: Environment) -> Column:
    """Call a function from `env`."""
    function = rows.outside.functions[node.function]
    if function is None:
        raise FormulaError(
            f"{spell(node)} needs the function {node.function}, which cannot be saved with a "
            f"model. Give it again when loading, as env={{{node.function!r}: ...}}."
        )
    given = [
        (key, _plain(arg, per_row=reads_rows(source, rows)))
        for (key, source), arg in zip(node.named(), args, strict=True)
    ]
    try:
        result = function(*(x for key, x in given if not key), **{k: x for k, x in given if k})
        if np.ndim(result) == 2:
            return Column("numeric", np.asarray(result, float))
        return read_column(spell(node), result if np.ndim(result) else [result])
    except HoliformError:
        raise
    except Exception as error:
        raise DataError(f"{spell(node)} failed with {type(error).__name__}: {error}") from error


def reads_rows(node: Node, rows: Environment) -> bool:
    """Whether an expression has a value for each row."""
    if isinstance(node, Call):
        summary = node.function in SUMMARIES and node.function not in rows.outside.functions
        return not summary and any(reads_rows(arg, rows) for arg in node.args)
    return isinstance(node, Name) and node.text in rows.columns


def _plain(column: Column, per_row: bool) -> Any:
    """A fresh array or a scalar, so that the user's function cannot change anyone's data."""
    if column.coded:
        values = np.array([*column.levels, None], object)[column.values]
    elif column.kind == "logical" and not column.missing().any():
        values = column.values.astype(bool)
    else:
        values = column.values.astype(float)
    if per_row or values.shape != (1,):
        return values
    value = values.item()
    return int(value) if isinstance(value, float) and value.is_integer() else value
