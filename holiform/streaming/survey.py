"""The first pass: each column's type, levels and range over all rows."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from holiform.data import messy
from holiform.data.columns import Column, sort_labels
from holiform.data.tables import Table
from holiform.errors import DataError
from holiform.streaming.limits import NeedsRows
from holiform.streaming.passes import Job, Passes
from holiform.support.arrays import Floats
from holiform.support.spelling import spell_name

MOST_LEVELS = 20_000
FEW_VALUES = 6
"""No rule about a column asks whether it has more different values than this."""
_LABELS_COMPARED = 2000


@dataclass(frozen=True)
class Seen:
    """What some rows hold in one column. With no `kind`, they hold no value at all."""

    kind: str = ""
    zone: str = ""
    storage: str = ""
    missing: bool = False
    floating: bool = False
    values: NDArray[Any] = field(default_factory=lambda: np.empty(0, np.int8))
    """Of numbers: the least, the greatest and a few others, ascending."""
    tally: dict[str, tuple[int, float]] = field(default_factory=dict)
    """Of categories: how many rows have each level, and the sum of their frequencies."""
    varied: bool = False
    """Whether batches had different lists of levels."""
    unique: int = 0
    """For a column named like an ID: the number of its values, if all are whole and none is known
    to repeat. Its `values` then begin with many of the least."""
    error: DataError | None = None

    @property
    def is_crowded(self) -> bool:
        return len(self.tally) > MOST_LEVELS

    @classmethod
    def of(cls, name: str, column: Column, frequencies: Floats | None) -> Seen:
        gaps = column.missing()
        seen = cls(column.kind, column.zone, column.storage, bool(gaps.any()))
        if column.coded:
            rows = column.counts()
            counts = rows if frequencies is None else column.counts(frequencies)
            pairs = zip(rows.tolist(), counts.tolist(), strict=True)
            return replace(seen, tally=dict(zip(column.levels, pairs, strict=True)))
        if gaps.all():
            return cls(missing=True, floating=True)
        values = column.values[~gaps] if seen.missing else column.values
        seen = replace(seen, floating=values.dtype.kind == "f")
        if column.kind == "numeric" and messy.names_rows(name):
            distinct = np.unique(values)
            if len(distinct) == len(values) and (distinct == np.floor(distinct)).all():
                return replace(seen, values=_ends(distinct, _LABELS_COMPARED), unique=len(values))
        return replace(seen, values=np.unique(values[varied_rows(values)]))

    def merged(self, other: Seen, name: str) -> Seen:
        if self.error or other.error or self.is_crowded:
            return other if other.error and not self.error else self
        missing, floating = self.missing or other.missing, self.floating or other.floating
        if not self.kind or not other.kind:
            seen = self if self.kind else other
            storage = "" if seen.kind == "numeric" and seen.storage == "number" else seen.storage
            return replace(seen, missing=missing, floating=floating, storage=storage)
        if (self.kind, self.zone) != (other.kind, other.zone):
            kinds = (f"{x.kind} {x.zone}".strip() for x in (self, other))
            message = f"Column {spell_name(name)} is {' in some rows and '.join(kinds)} in others."
            return Seen(error=DataError(f"{message} Give it one type in all parts of the data."))
        tally = dict(self.tally)
        for level, (rows, count) in other.tally.items():
            before = tally.get(level, (0, 0))
            tally[level] = before[0] + rows, before[1] + count
        values = np.union1d(self.values, other.values)
        apart = self.unique and other.unique and len(values) == len(self.values) + len(other.values)
        storages = {self.storage, other.storage}
        return replace(
            self,
            storage=self.storage if len(storages) == 1 else "padded" * ("padded" in storages),
            missing=missing,
            floating=floating,
            values=_ends(values, _LABELS_COMPARED if apart else FEW_VALUES),
            tally=tally,
            varied=self.varied or other.varied or list(self.tally) != list(other.tally),
            unique=self.unique + other.unique if apart else 0,
        )


def varied_rows(values: NDArray[Any]) -> NDArray[np.intp]:
    """Positions of the least and greatest of some numbers, and of a few different ones."""
    first = np.unique(values[:64], return_index=True)[1]
    if len(first) < FEW_VALUES:
        first = np.flatnonzero(~pd.Series(values, copy=False).duplicated().to_numpy())
    return np.r_[values.argmin(), values.argmax(), np.sort(first)[:FEW_VALUES]]


def _ends(values: NDArray[Any], count: int) -> NDArray[Any]:
    return values if len(values) <= count else np.r_[values[:count], values[-1]]


class _Tallied(Column):
    """A column that holds each level once, and counts as all the rows do."""

    rows: NDArray[Any]
    weights: NDArray[Any]

    def counts(self, frequencies: NDArray[Any] | None = None) -> NDArray[Any]:
        return self.rows if frequencies is None else self.weights


class Survey(Table):
    """A table whose columns are short, yet have the types, levels and ranges of all the rows.

    So a formula is read against it, and the dot is screened, just as for data in memory.
    """

    def __init__(self, passes: Passes, names: Sequence[str], frequencies: str | None) -> None:
        lazy = passes.lazy
        super().__init__(pd.DataFrame(columns=lazy.names))
        self.n, self.index = lazy.n, pd.RangeIndex(lazy.n)
        self._lazy = lazy
        names = [name for name in names if name not in self._repeated]
        self.seen: dict[str, Seen] = {}
        if not names:
            return
        # Names and other text with a level for each row cost the most, and show it at once.
        head = lazy.head(names, 2 * MOST_LEVELS)
        self.seen = _survey(names, frequencies, head, 0) if len(head) else {}
        settled = {name for name, seen in self.seen.items() if seen.is_crowded or seen.error}
        if names := [name for name in names if name not in settled]:
            look = functools.partial(_survey, names, frequencies)
            job = Job("reading the columns", names, look, _merge)
            self.seen |= passes.essential(job)

    def add(self, name: str, column: Column) -> None:
        raise NeedsRows(f"The vector {spell_name(name)} in env")

    def text_in_row(self, row: int) -> dict[str | None, str]:
        return Table(self._lazy.head(self.names, row + 1)).text_in_row(row)

    def prefetch(self, names: Iterable[str]) -> None:
        return

    def read(self, name: str, zoned: bool = True) -> Column:
        if name not in self.seen:
            return super().read(name)  # raises, since it is absent or repeated
        if (seen := self.seen[name]).error:
            raise seen.error
        if not seen.tally:
            return self._numbers(seen)
        sort = seen.kind == "text" or (seen.varied and self._lazy.sorts_categories)
        levels = tuple(sort_labels(list(seen.tally)) if sort else seen.tally)
        rows, weights = map(np.array, zip(*(seen.tally[level] for level in levels), strict=True))
        codes = np.r_[np.full(int(seen.missing), -1), np.flatnonzero(rows)]
        column = _Tallied(seen.kind, codes, levels, storage=seen.storage)
        column.rows, column.weights = rows, weights
        return column

    def _numbers(self, seen: Seen) -> Column:
        values = seen.values.astype(float) if seen.floating else seen.values
        room = float(values[-1]) - float(values[0]) + 1 if seen.unique else 0
        if not 0 < seen.unique <= room:
            values = np.r_[values, values[:1]]
        values = np.r_[values, np.nan] if seen.missing else values
        kind = seen.kind if len(seen.values) else "numeric"
        return Column(kind, values, zone=seen.zone, storage=seen.storage)


def _survey(names: Sequence[str], counted: str | None, frame: Any, start: int) -> dict[str, Seen]:
    table, found, frequencies = Table(frame), {}, None
    for name in sorted(names, key=lambda name: name != counted):
        try:
            column = table[name]
        except DataError as error:
            found[name] = Seen(error=error)
            continue
        found[name] = Seen.of(name, column, frequencies)
        if name == counted and not column.coded:
            frequencies = np.nan_to_num(column.values.astype(float))
    return found


def _merge(first: dict[str, Seen], second: dict[str, Seen]) -> dict[str, Seen]:
    return {name: seen.merged(second[name], name) for name, seen in first.items()}
