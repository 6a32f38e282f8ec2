"""One typed column, whichever library it came from."""

from __future__ import annotations

import datetime
import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from holiform.support.spelling import spell_number

LOGICAL_LEVELS = ("FALSE", "TRUE")
STORAGES = ("", "padded", "number", "logical", "other", "duration")


class Column(NamedTuple):
    """Values of one kind.

    Kinds "numeric", "logical" and "date" hold numbers of any dtype, with NaN for missing, and may
    be views of the caller's data. Kinds "text", "factor" and "ordered" hold positions in
    `levels`, with -1 for missing. A basis such as `poly()` is numeric with one column of `values`
    for each degree.

    A date is a number of days since 1970: in UTC if it has a `zone`, else on its own clock.
    `storage` says how the data held the values, if not as plain text, doubles or booleans: as
    "padded" text, a "number" (for numbers, a 64-bit integer), a "logical", a "duration", or in
    some "other" type.
    """

    kind: str
    values: NDArray[Any]
    levels: tuple[str, ...] = ()
    contrast: str = ""
    zone: str = ""
    storage: str = ""

    @property
    def coded(self) -> bool:
        return self.kind in ("text", "factor", "ordered")

    def missing(self) -> NDArray[np.bool_]:
        gaps = self.values < 0 if self.coded else np.isnan(self.values)
        return np.asarray(gaps.any(axis=1)) if gaps.ndim == 2 else gaps

    def take(self, rows: NDArray[np.intp]) -> Column:
        return self._replace(values=self.values[rows])

    def spread(self, present: NDArray[np.bool_]) -> Column:
        """These values in the rows marked `present`, with the other rows missing."""
        values = np.full((len(present), *self.values.shape[1:]), -1 if self.coded else np.nan)
        values[present] = self.values
        return self._replace(values=values)

    def counts(self, frequencies: NDArray[Any] | None = None) -> NDArray[Any]:
        """How many rows hold each level."""
        return np.bincount(self.values + 1, frequencies, minlength=len(self.levels) + 1)[1:]

    def wall_clock(self) -> Column:
        """Times as the clocks of their zone showed them."""
        if not self.zone:
            return self
        moments = as_moments(self.values).tz_localize("UTC").tz_convert(self.zone)
        return Column("date", as_days(moments.tz_localize(None)))

    def used_levels(self) -> tuple[str, ...]:
        return tuple(level for level, n in zip(self.levels, self.counts(), strict=True) if n)

    def recoded(self, levels: Sequence[str]) -> Column:
        """The same labels as positions in `levels`. Any other label becomes missing."""
        if tuple(levels) == self.levels:
            return self
        position = {level.strip(): i for i, level in enumerate(levels)}
        position.update({level: i for i, level in enumerate(levels)})
        # R writes 100000 as "1e+05" if it is stored as a double, and Python may write "1.0".
        by_value = {_value(level): i for i, level in enumerate(levels)}
        by_value.pop(None, None)
        moved = [position.get(x, by_value.get(_value(x), -1)) for x in self.levels]
        return self._replace(values=np.array([*moved, -1])[self.values], levels=tuple(levels))

    def shown(self, row: int) -> str:
        """One value, for a message."""
        value = self.values[row]
        if self.coded:
            return repr(self.levels[value]) if value >= 0 else "missing"
        return ", ".join(map(spell_number, np.atleast_1d(value).astype(float).tolist()))


def as_days(moments: pd.DatetimeIndex) -> NDArray[Any]:
    """Days since 1970 of times without a zone."""
    return np.asarray((moments.to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "D"))


def as_moments(days: NDArray[Any]) -> pd.DatetimeIndex:
    """The inverse of `as_days`, to the microsecond."""
    return pd.DatetimeIndex(np.round(days * 86400e6).astype("datetime64[us]"))


def as_factor(column: Column) -> Column:
    """The column as R's `factor()` would code it."""
    if column.coded:
        return column._replace(kind="factor") if column.kind == "text" else column
    if column.kind == "logical":
        codes = np.where(column.missing(), -1, column.values).astype(np.intp)
        return Column("factor", codes, LOGICAL_LEVELS)
    codes, distinct = pd.factorize(column.wall_clock().values, sort=True)
    if column.kind == "date":
        moments = np.round(distinct * 86400.0).astype(np.int64).astype("datetime64[s]")
        labels = [str(x).replace("T", " ").removesuffix(" 00:00:00") for x in moments]
    else:
        labels = [label_of(value) for value in distinct.tolist()]
    return labelled("factor", codes, labels, list(dict.fromkeys(labels)))


def strings(labels: Sequence[str]) -> Column:
    """A text column that holds exactly these labels."""
    return labelled("text", np.arange(len(labels)), labels, sort_labels(labels))


def has_more_values_than(column: Column, count: int) -> bool:
    """Whether more than `count` distinct values occur. The first rows usually settle it."""
    if column.values.ndim == 2:
        return len(np.unique(column.values[~column.missing()], axis=0)) > count
    least = 0 if column.coded else -np.inf
    if len({value for value in column.values[: count + 3].tolist() if value >= least}) > count:
        return True
    rest = column.values[~column.missing()]
    for _ in range(count):
        rest = rest[rest != rest[0]] if len(rest) else rest
    return len(rest) > 0


def labelled(kind: str, codes: Any, labels: Sequence[str], levels: Sequence[str]) -> Column:
    """A coded column from positions in `labels`. A label that is not in `levels` is missing."""
    position = {level: i for i, level in enumerate(levels)}
    moved = np.array([*(position.get(label, -1) for label in labels), -1], np.int32)
    return Column(kind, moved[codes], tuple(levels))


def sort_labels(labels: Sequence[str]) -> list[str]:
    """Dictionary order on every machine: by letter, then accent, then lower case first."""

    def key(label: str) -> tuple[str, str, str]:
        letters = folded = label.casefold()
        if not label.isascii():
            split = unicodedata.normalize("NFKD", folded)
            letters = "".join(c for c in split if not unicodedata.combining(c))
        return letters, folded, label.swapcase()

    return sorted(dict.fromkeys(labels), key=key)


def label_of(value: object) -> str:
    """The level that R would give a value."""
    if isinstance(value, (bool, np.bool_)):
        return LOGICAL_LEVELS[bool(value)]
    if isinstance(value, float):
        return spell_number(value)
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)


def _value(label: str) -> float | str | None:
    """What two spellings of one level share, or None for a label that has no other spelling."""
    if label in ("True", "False", *LOGICAL_LEVELS):
        return label.upper()
    try:
        value = float(label)
    except ValueError:
        return None
    exact = abs(value) < 1e15 and label in (spell_number(value), str(value), f"{value:.0f}")
    return value if exact else None
