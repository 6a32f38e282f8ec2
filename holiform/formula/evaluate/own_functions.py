"""Call the user's functions on all rows in order, before any is dropped or held out.

So a lag or a running mean reads the rows that stand before it in the data. Its values are then
carried along with the rows, like a column.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

import numpy as np

from holiform.data.columns import Column
from holiform.errors import DataError
from holiform.formula.evaluate.environment import Environment
from holiform.formula.evaluate.expressions import call_outside, evaluate_part, reads_rows
from holiform.formula.language.deparse import spell
from holiform.formula.language.syntax import Call, Node


def with_own_calls(node: Node, rows: Environment) -> Environment:
    """The rows with the value of each of the expression's calls to a function from `env`.

    In mode "fit" the calls are entered in `rows.outside`, and their arguments learn from the
    rows of positive frequency. Otherwise only the calls that were entered are made.
    """
    if not rows.outside.functions:
        return rows
    for call in _own_calls(node, rows):
        key = spell(call)
        if key not in rows.computed and (rows.mode == "fit" or key in rows.outside.sequential):
            value, sequential = _compute(call, rows)
            if len(value.values) == len(rows):  # and not a summary of the rows
                rows.outside.sequential[key] = sequential
                rows = dataclasses.replace(rows, computed={**rows.computed, key: value})
    return rows


def _own_calls(node: Node, rows: Environment) -> Iterator[Call]:
    """Inner calls first. A NumPy ufunc works row by row, so it can wait for the rows of the fit."""
    if isinstance(node, Call):
        for arg in node.args:
            yield from _own_calls(arg, rows)
        functions = rows.outside.functions
        own = node.function in functions and not isinstance(functions[node.function], np.ufunc)
        if own and reads_rows(node, rows):
            yield node


def _compute(call: Call, rows: Environment) -> tuple[Column, bool]:
    """The call's value, and whether it depends on the order of the rows.

    A function that does not is spared the rows in which an argument is missing.
    """
    present = ~rows.gaps(*call.args)
    if not present.any():
        return Column("numeric", np.empty(0)).spread(present), rows.outside.is_sequential(call)
    args = [_argument(arg, rows) for arg in call.args]
    if rows.mode != "fit":
        if rows.outside.is_sequential(call):
            return call_outside(call, args, rows), True
    else:
        try:
            value = call_outside(call, args, rows)
        except DataError:
            if present.all():
                raise
        else:
            if (sequential := _depends_on_order(call, args, value, rows)) or present.all():
                return value, sequential
    value = call_outside(call, _take(call, args, np.flatnonzero(present), rows), rows)
    return value.spread(present) if len(value.values) == present.sum() else value, False


def _argument(node: Node, rows: Environment) -> Column:
    present, learned = ~rows.gaps(node), rows.outside.learned
    with np.errstate(all="ignore"):
        if rows.mode == "fit" and isinstance(node, Call):
            assert rows.frequencies is not None
            evaluate_part(node, rows.where(present & (rows.frequencies > 0)), learned)
        value = evaluate_part(node, rows.where(present).in_mode("validate"), learned)
    return value.spread(present) if reads_rows(node, rows) and not present.all() else value


def _take(call: Call, args: list[Column], order: np.ndarray, rows: Environment) -> list[Column]:
    pairs = zip(call.args, args, strict=True)
    return [arg.take(order) if reads_rows(node, rows) else arg for node, arg in pairs]


def _depends_on_order(call: Call, args: list[Column], value: Column, rows: Environment) -> bool:
    """Whether shuffling the rows does anything but shuffle the values."""
    if len(value.values) != len(rows):
        return False
    # One cycle through all rows, so that each of them moves.
    cycle = np.random.default_rng(0).permutation(len(rows))
    order = np.roll(cycle, 1)[np.argsort(cycle)]
    try:
        shuffled = call_outside(call, _take(call, args, order, rows), rows)
    except DataError:
        return True
    if shuffled.values.shape != value.values.shape or shuffled.coded != value.coded:
        return True
    if value.coded:
        return not np.array_equal(shuffled.recoded(value.levels).values, value.values[order])
    a, b = (np.asarray(x, float) for x in (shuffled.values, value.values[order]))
    size = np.abs(b[np.isfinite(b)]).max(initial=0.0)
    return not np.allclose(a, b, rtol=0, atol=1e-9 * size, equal_nan=True)
