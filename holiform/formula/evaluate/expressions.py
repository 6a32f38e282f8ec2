"""Compute a variable by walking its tree. Only listed functions, and those in `env`, can run."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from holiform.data.columns import Column, read_column, strings
from holiform.errors import DataError, FormulaError, HoliformError
from holiform.formula.evaluate.functions import FUNCTIONS, ONE_VARIABLE, SUMMARIES
from holiform.formula.evaluate.invocation import Invocation
from holiform.formula.language.deparse import spell
from holiform.formula.language.syntax import Call, Constant, Name, Node

Mode = Literal["fit", "refit", "predict", "validate"]


@dataclass(frozen=True)
class Outside:
    """What a formula takes from `env`. A function is None if it was saved and not given again."""

    constants: dict[str, list[Any]] = field(default_factory=dict)
    functions: dict[str, Callable[..., Any] | None] = field(default_factory=dict)

    def __reduce__(self) -> tuple[Any, ...]:
        if not self.functions:
            return Outside, (self.constants,)
        # Functions in env are mostly lambdas, which plain pickle refuses. numba ships cloudpickle.
        from numba import cloudpickle

        return _restore, (self.constants, cloudpickle.dumps(self.functions))


def _restore(constants: dict[str, list[Any]], functions: bytes) -> Outside:
    return Outside(constants, pickle.loads(functions))


@dataclass(frozen=True)
class Scope:
    """Where names get their values.

    Mode "fit" learns from the rows and "predict" applies what was learned. Modes "refit" and
    "validate" do the same for resamples, which must not fail because of the rows they drew.
    """

    columns: Mapping[str, Column]
    index: pd.Index
    outside: Outside
    mode: Mode


def evaluate(node: Node, scope: Scope, learned: dict[str, Any]) -> Column:
    """The variable's value in each row. What it learns from the rows is kept in `learned`."""
    if isinstance(node, Name) and node.text in scope.columns:
        return scope.columns[node.text]
    with np.errstate(all="ignore"):
        value = _evaluate(node, scope, learned)
    if len(value.values) != len(scope.index):
        raise FormulaError(
            f"{spell(node)} must have a value for each of the {len(scope.index)} rows, "
            f"and has {len(value.values)}."
        )
    return value


def _evaluate(node: Node, scope: Scope, learned: dict[str, Any]) -> Column:
    if isinstance(node, Name):
        if node.text in scope.columns:
            return scope.columns[node.text]
        return _constant(scope.outside.constants[node.text])
    if isinstance(node, Constant):
        return _constant([node.value])
    assert isinstance(node, Call)
    args = [_evaluate(arg, scope, learned) for arg in node.args]
    if node.function in scope.outside.functions:
        return _call_outside(node, args, scope)
    if node.function in ONE_VARIABLE and sum(_reads_rows(arg, scope) for arg in node.args) > 1:
        raise FormulaError(
            f"In {spell(node)}, {node.function} takes one variable, and its options cannot be "
            f"columns. To cross two, write {node.function}(...)*{node.function}(...)."
        )
    return Invocation(node, args, learned, scope.mode).run(FUNCTIONS[node.function])


def _constant(values: list[Any]) -> Column:
    if values and isinstance(values[0], str):
        return strings(values)
    logical = bool(values) and isinstance(values[0], bool)
    return Column("logical" if logical else "numeric", np.array(values, float))


def _call_outside(node: Call, args: list[Column], scope: Scope) -> Column:
    function = scope.outside.functions[node.function]
    if function is None:
        raise FormulaError(
            f"{spell(node)} needs the function {node.function}, which cannot be saved with a "
            f"model. Give it again when loading, as env={{{node.function!r}: ...}}."
        )
    given = [
        (key, _plain(arg, per_row=_reads_rows(source, scope)))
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


def _reads_rows(node: Node, scope: Scope) -> bool:
    """Whether an expression has a value for each row."""
    if isinstance(node, Call):
        summary = node.function in SUMMARIES and node.function not in scope.outside.functions
        return not summary and any(_reads_rows(arg, scope) for arg in node.args)
    return isinstance(node, Name) and node.text in scope.columns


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
