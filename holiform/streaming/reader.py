"""From a frame of the data to the rows of it that a fit uses, typed as the whole data are."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from holiform.data.columns import Column
from holiform.data.observations import Observations
from holiform.data.tables import Piece, Table
from holiform.errors import DataError
from holiform.formula.evaluate.environment import Environment, Outside
from holiform.formula.evaluate.expressions import evaluate
from holiform.formula.language.syntax import Node
from holiform.matrix import usable_rows
from holiform.matrix.blueprint import Blueprint
from holiform.matrix.build import Shape, encodable
from holiform.matrix.design import informative_rows
from holiform.matrix.encoders import Block, Encoder, assemble
from holiform.streaming.passes import Job
from holiform.support.arrays import Floats

Result = TypeVar("Result")


class Batch(NamedTuple):
    """Rows that are not dropped. Their index is their position in the data."""

    rows: Environment
    prior: Floats | None
    informative: NDArray[np.bool_]
    """Those that weigh in the fit."""

    def take(self, positions: NDArray[np.intp]) -> Batch:
        """A copy of some rows, which keeps no others alive."""
        rows = self.rows.take(positions)
        rows = dataclasses.replace(rows, columns=dict(rows.columns), computed={})
        prior = None if self.prior is None else self.prior[positions]
        return Batch(rows, prior, self.informative[positions])

    def counted(self, counts: Floats | None = None) -> Batch:
        """The informative rows, or as many copies of each of those as `counts` says."""
        marked = self.informative if counts is None else self.informative & (counts > 0)
        rows = self.rows if counts is None else dataclasses.replace(self.rows, frequencies=counts)
        prior = None if self.prior is None else self.prior[marked]
        return Batch(rows.where(marked), prior, np.ones(np.count_nonzero(marked), bool))

    def joined(self, other: Batch) -> Batch:
        def both(first: Any, second: Any) -> Any:
            return None if first is None else np.concatenate([first, second])

        mine, theirs = self.rows, other.rows
        rows = dataclasses.replace(
            mine,
            columns={
                name: column._replace(values=both(column.values, theirs.columns[name].values))
                for name, column in mine.columns.items()
            },
            index=mine.index.append(theirs.index),
            frequencies=both(mine.frequencies, theirs.frequencies),
        )
        return Batch(rows, both(self.prior, other.prior), both(self.informative, other.informative))


@dataclass(frozen=True)
class Reader:
    shape: Shape
    outside: Outside
    types: Mapping[str, Column]
    """For each column that is used, an empty one of its type and with all its levels."""
    gapped: tuple[str, ...]
    """The columns that have missing values for which rows are dropped."""
    pair: tuple[Node, tuple[str, ...]] | None
    """A response of successes and failures, and its columns. A row of no trials does not weigh."""

    def job(
        self,
        purpose: str,
        names: Iterable[str],
        function: Callable[[Batch], Result],
        merge: Callable[[Result, Result], Result] | None,
        width: int = 0,
    ) -> Job[Result]:
        """A pass that gives `function` the batches with at least these columns."""
        weights = filter(None, (self.shape.weights, self.shape.frequencies))
        wanted = {*names, *self.gapped, *weights, *(self.pair[1] if self.pair else ())}
        read = [name for name in self.types if name in wanted] or list(self.types)[:1]
        return Job(purpose, read, functools.partial(self._apply, function), merge, width)

    def _apply(self, function: Callable[[Batch], Result], frame: Any, start: int) -> Result:
        with np.errstate(all="ignore"):
            return function(self.batch(*self.open(frame, start)))

    def open(self, frame: Any, start: int) -> tuple[Table, Environment, Floats | None]:
        """All rows of a frame, and their prior weights."""
        table = Table(Piece(frame, start))
        for name in table.names:
            table.add(name, _conformed(table[name], self.types[name]))
        prior = usable_rows.read_weights(self.shape.weights, table)
        counts = usable_rows.read_frequencies(self.shape.frequencies, table)
        columns = {name: table[name] for name in table.names}
        return table, Environment(columns, table.index, self.outside, "validate", counts), prior

    def batch(self, table: Table, rows: Environment, prior: Floats | None) -> Batch:
        kept = informative_rows(table.n, rows.frequencies)
        for name in self.gapped:
            kept &= ~table[name].missing()
        rows, prior = rows.where(kept), None if prior is None else prior[kept]
        informative = informative_rows(len(rows), prior)
        if self.pair and len(rows):
            informative &= evaluate(self.pair[0], rows, {}).values.sum(axis=1) != 0
        return Batch(rows, prior, informative)


def _conformed(column: Column, like: Column) -> Column:
    n = len(column.values)
    if like.coded:
        place = _places(like.levels)
        moved = np.array([*(place.get(level, -1) for level in column.levels), -1], np.int32)
        return like._replace(values=moved[column.values if column.coded else np.full(n, -1)])
    if column.coded:  # categories that are all missing
        return like._replace(values=np.full(n, np.nan))
    floating = like.values.dtype.kind == "f"
    return like._replace(values=np.asarray(column.values, float) if floating else column.values)


@functools.lru_cache(maxsize=64)
def _places(levels: tuple[str, ...]) -> dict[str, int]:
    return {level: place for place, level in enumerate(levels)}


@dataclass(frozen=True)
class Coder:
    """Some columns of a design, and its response, for any batch."""

    encoders: Mapping[int, Encoder]
    blocks: Sequence[Block]
    response: Encoder
    offsets: Sequence[Encoder]

    @classmethod
    def of(cls, layout: Blueprint, blocks: Sequence[Block] | None = None) -> Coder:
        assert layout.response is not None
        blocks = layout.blocks if blocks is None else blocks
        encoders = {i: layout.encoders[i] for block in blocks for i in block.variables}
        return cls(encoders, blocks, layout.response, layout.offsets)

    @property
    def every(self) -> list[Encoder]:
        return [self.response, *self.offsets, *self.encoders.values()]

    @property
    def names(self) -> set[str]:
        return {name for encoder in self.every for name in encoder.sources}

    @property
    def width(self) -> int:
        return sum(len(block.parts) for block in self.blocks)

    def shown(self, batch: Batch) -> Batch:
        """The rows that have a fitted value: those of no weight too, if they can be coded."""
        if batch.informative.all():
            return batch
        marked = batch.informative | encodable(batch.rows, ~batch.informative, self.every)
        return batch.take(np.flatnonzero(marked))

    def code(
        self, batch: Batch, intercept: bool = False, strict: bool = False
    ) -> tuple[Floats, Observations]:
        """With `strict`, every value must be defined, as it is in the rows that were learned."""
        rows, n = batch.rows, len(batch.rows)
        if not n:
            empty = np.empty(0)
            return np.empty((0, intercept + self.width)), Observations(empty, empty, empty)
        apply = functools.partial(_defined if strict else Encoder.apply, rows=rows)
        values = {i: apply(encoder) for i, encoder in self.encoders.items()}
        X = assemble(self.blocks, self.encoders, values, n, intercept)
        y = np.asarray(apply(self.response), float)
        offsets = [apply(offset).reshape(n) for offset in self.offsets]
        offset = np.sum(offsets, axis=0, dtype=float) if offsets else None
        y = y if self.response.width == 2 else y.reshape(n)
        return X, Observations.of(y, batch.prior, offset, rows.frequencies)


def _defined(encoder: Encoder, rows: Environment) -> NDArray[Any]:
    values, undefined = encoder.encode(rows)
    if undefined.any():
        raise DataError(
            f"{encoder.name} has no finite value or known level in row "
            f"{rows.index[int(np.nonzero(undefined)[0][0])]}. Change the formula, or leave such "
            "rows out."
        )
    return values
