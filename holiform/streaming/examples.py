"""A few real rows that have every level, extreme and fault of all the rows.

A design that is laid out on them has the columns, shifts and errors that all the rows would give.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from holiform.data.columns import Column, as_factor
from holiform.errors import HoliformError
from holiform.families.family import Family
from holiform.formula.evaluate.environment import Environment
from holiform.formula.evaluate.expressions import evaluate_part, reads_rows
from holiform.formula.language.deparse import spell
from holiform.formula.language.syntax import Call, Node, is_call, walk
from holiform.formula.variables import Variable
from holiform.streaming.learning import Known, present
from holiform.streaming.limits import NeedsRows
from holiform.streaming.reader import Batch
from holiform.streaming.survey import MOST_LEVELS, varied_rows

_Places = NDArray[np.intp]
_FIRST = 1000
_BASES = ("poly", "bs", "ns")
"""They cost much, and have no fault that their argument lacks."""
_FACTORS = ("factor", "as.factor", "ordered", "as.ordered")


@dataclass(frozen=True)
class Chooser:
    """Choosing again among the rows of two choices gives a choice for both batches."""

    variables: Sequence[Variable]
    """The response first, if `family` is given."""
    known: Known
    fill: bool
    family: Family | None = None

    def choose(self, batch: Batch) -> Batch:
        rows, chosen = batch.rows, [np.arange(min(len(batch.rows), _FIRST))]
        if len(rows):
            chosen += [_telling(column) for column in rows.columns.values()]
            with np.errstate(all="ignore"):
                for variable in (x for x in self.variables if isinstance(x.node, Call)):
                    chosen += self._for_calls(variable, rows)
                chosen += self._for_response(batch)
        return batch.take(np.unique(np.concatenate(chosen)))

    def merge(self, first: Batch, second: Batch) -> Batch:
        return self.choose(first.joined(second))

    def _for_calls(self, variable: Variable, rows: Environment) -> Iterator[_Places]:
        places = np.flatnonzero(~rows.gaps(variable.node)) if self.fill else np.arange(len(rows))
        own = present(variable, rows, self.fill)
        for node in _probes(variable.node, own) if len(own) else ():
            try:
                value = evaluate_part(node, own, dict(self.known.get(variable.name, {})))
            except HoliformError:
                continue
            if len(value.levels) > MOST_LEVELS:
                raise NeedsRows(f"{spell(node)}, with more than {MOST_LEVELS:,} levels,")
            if len(value.values) == len(own):
                yield places[_telling(value)]

    def _for_response(self, batch: Batch) -> Iterator[_Places]:
        """The first row of each kind that the family refuses, or doubts."""
        if self.family is None:
            return
        response, rows = self.variables[0], batch.rows.in_mode("refit")
        try:
            column = evaluate_part(response.node, rows, dict(self.known.get(response.name, {})))
        except HoliformError:
            return
        if column.coded or len(values := np.asarray(column.values, float)) != len(rows):
            return
        marks = [fault.where for fault in self.family.distribution.faults(values, False)]
        table = values.reshape(len(rows), -1)
        counts = table if batch.prior is None else table * batch.prior[:, None]
        marks += [table % 1 > 0, np.abs(counts - np.rint(counts)) > 1e-3, table.sum(axis=1) > 1]
        yield from (np.nonzero(marked)[0][:1] for marked in marks)


def _probes(node: Node, rows: Environment) -> Iterator[Node]:
    """Each call with a value for each row. A factor's labels may not suit a batch's levels."""
    for part in walk(node):
        if isinstance(part, Call) and reads_rows(part, rows) and not is_call(part, *_BASES):
            yield part
            if is_call(part, *_FACTORS) and len(part.args) > 1:
                yield from (Call("factor", (x,)) for x in part.args if reads_rows(x, rows))


def _telling(column: Column) -> _Places:
    """The first row of each level, or the rows of a few values and the first that is not finite."""
    if column.coded or column.kind == "logical":
        codes = as_factor(column).values + 1
        first = np.full(codes.max() + 1, -1)
        first[codes[::-1]] = np.arange(len(codes))[::-1]
        return first[first >= 0]
    if column.values.ndim > 1:
        return np.nonzero(~np.isfinite(column.values))[0][:1]
    if (finite := np.isfinite(column.values)).all():
        return varied_rows(column.values)
    places, others = np.flatnonzero(finite), np.flatnonzero(~finite)[:1]
    return np.r_[others, places[varied_rows(column.values[places])]] if len(places) else others
