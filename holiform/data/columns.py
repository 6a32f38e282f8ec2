"""One typed column, whichever library it came from."""

from __future__ import annotations

import datetime
import decimal
import numbers
import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from holiform.errors import DataError, DataWarning, warn
from holiform.support.reticulate import inside_r
from holiform.support.spelling import spell_name, spell_number

LOGICAL_LEVELS = ("FALSE", "TRUE")
_R_INTEGER_NA = -(2**31)


class Column(NamedTuple):
    """Values of one kind.

    Kinds "numeric", "logical" and "date" hold numbers of any dtype, with NaN for missing, and may
    be views of the caller's data. Kinds "text", "factor" and "ordered" hold positions in
    `levels`, with -1 for missing. A basis such as `poly()` is numeric with one column of `values`
    for each degree.
    """

    kind: str
    values: NDArray[Any]
    levels: tuple[str, ...] = ()
    contrast: str = ""

    @property
    def coded(self) -> bool:
        return self.kind in ("text", "factor", "ordered")

    def missing(self) -> NDArray[np.bool_]:
        gaps = self.values < 0 if self.coded else np.isnan(self.values)
        return np.asarray(gaps.any(axis=1)) if gaps.ndim == 2 else gaps

    def take(self, rows: NDArray[np.intp]) -> Column:
        return Column(self.kind, self.values[rows], self.levels, self.contrast)

    def counts(self) -> NDArray[np.intp]:
        """How many rows hold each level."""
        return np.bincount(self.values + 1, minlength=len(self.levels) + 1)[1:]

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
        return repr(self.levels[value]) if self.coded else spell_number(float(value))


def as_factor(column: Column) -> Column:
    """The column as R's `factor()` would code it."""
    if column.coded:
        return column._replace(kind="factor") if column.kind == "text" else column
    if column.kind == "logical":
        codes = np.where(column.missing(), -1, column.values).astype(np.intp)
        return Column("factor", codes, LOGICAL_LEVELS)
    codes, distinct = pd.factorize(column.values, sort=True)
    if column.kind == "date":
        moments = np.round(distinct * 86400.0).astype(np.int64).astype("datetime64[s]")
        labels = [str(x).replace("T", " ").removesuffix(" 00:00:00") for x in moments]
    else:
        labels = [_label(value) for value in distinct.tolist()]
    return _labelled("factor", codes, labels, list(dict.fromkeys(labels)))


def strings(labels: Sequence[str]) -> Column:
    """A text column that holds exactly these labels."""
    return _labelled("text", np.arange(len(labels)), labels, _sorted(labels))


def has_more_values_than(column: Column, count: int) -> bool:
    """Whether more than `count` distinct values occur. The first rows usually settle it."""
    least = 0 if column.coded else -np.inf
    if len({value for value in column.values[: count + 3].tolist() if value >= least}) > count:
        return True
    rest = column.values[~column.missing()]
    for _ in range(count):
        rest = rest[rest != rest[0]] if len(rest) else rest
    return len(rest) > 0


def read_column(name: str, raw: Any) -> Column:
    """Type a pandas or polars series, an Arrow array, a NumPy array or a list."""
    library = type(raw).__module__.partition(".")[0]
    if library == "polars":
        return _from_polars(name, raw)
    if library == "pyarrow":
        raw = raw.to_pandas(date_as_object=False)
    elif isinstance(raw, np.ma.MaskedArray):
        raw = pd.Series(raw)
    dtype: Any = getattr(raw, "dtype", None)
    if isinstance(dtype, pd.ArrowDtype):
        return read_column(name, pd.array(raw).__arrow_array__())
    if isinstance(dtype, pd.CategoricalDtype):
        return _from_categorical(pd.Categorical(raw))
    if isinstance(dtype, pd.PeriodDtype):
        return _from_dates(pd.PeriodIndex(raw).to_timestamp())
    if isinstance(dtype, pd.SparseDtype):
        return read_column(name, np.asarray(raw))
    kind = getattr(dtype, "kind", "O")
    if kind == "M":
        return _from_dates(pd.DatetimeIndex(raw))
    if kind == "m":
        return Column("numeric", np.asarray(pd.TimedeltaIndex(raw) / pd.Timedelta(days=1)))
    if kind not in "biuf":
        return _from_objects(name, raw)
    if isinstance(dtype, np.dtype):
        return _from_numbers(name, np.asarray(raw))
    whole = kind in "iu" and not raw.isna().any()
    values = raw.to_numpy(dtype.numpy_dtype) if whole else raw.to_numpy(float, na_value=np.nan)
    return Column("logical" if kind == "b" else "numeric", values)


def _from_numbers(name: str, values: NDArray[Any]) -> Column:
    if not values.dtype.isnative or values.dtype.char in "eg":
        values = values.astype(float)
    if values.dtype.kind == "b":
        if inside_r():
            warn(
                f"Column {spell_name(name)} is logical, and reticulate turns a logical NA into "
                "TRUE, which cannot be undone here. If it has NA, convert it with factor() or "
                "as.numeric() first, or use holiform's R package.",
                DataWarning,
            )
        return Column("logical", values)
    if values.dtype.kind == "i" and inside_r() and (values == _R_INTEGER_NA).any():
        values = np.where(values == _R_INTEGER_NA, np.nan, values)
    return Column("numeric", values)


def _from_dates(moments: pd.DatetimeIndex) -> Column:
    stamps = (moments if moments.tz is None else moments.tz_localize(None)).to_numpy()
    return Column("date", (stamps - np.datetime64(0, "s")) / np.timedelta64(1, "D"))


def _from_categorical(values: pd.Categorical) -> Column:
    labels = [_label(category) for category in values.categories.tolist()]
    kind = "ordered" if values.ordered else "factor"
    return _labelled(kind, values.codes, labels, list(dict.fromkeys(labels)))


def _from_polars(name: str, series: Any) -> Column:
    kind = type(series.dtype).__name__
    if kind == "Enum":
        levels = series.dtype.categories.to_list()
        return _from_categorical(pd.Categorical(series.to_list(), categories=levels))
    if kind == "Datetime":
        series = series.dt.replace_time_zone(None)
    if kind in ("Array", "List", "Struct"):
        raise _unusable(name, kind)
    column = read_column(name, series.to_numpy())
    return as_factor(column) if kind == "Categorical" else column


def _from_objects(name: str, raw: Any) -> Column:
    series = raw if isinstance(raw, pd.Series) else pd.Series(raw, dtype=object)
    try:
        codes, found = pd.factorize(series)
    except TypeError:
        raise _unusable(name, "list or other container") from None
    distinct = found.tolist()
    types = set(map(type, distinct))

    def all_are(*allowed: type) -> bool:
        return all(issubclass(kind, allowed) for kind in types)

    if all_are(numbers.Real, decimal.Decimal, np.bool_):
        if types and all_are(bool, np.bool_):
            return Column("logical", np.array([*distinct, np.nan], float)[codes])
        values = np.array([*distinct, np.nan], float)[codes]
        whole = all_are(numbers.Integral) and bool((np.abs(values) < 2**53).all())
        return _from_numbers(name, values.astype(np.int64) if whole else values)
    if all_are(datetime.date, np.datetime64):
        local = [pd.Timestamp(moment).tz_localize(None) for moment in distinct]
        return Column("date", _from_dates(pd.DatetimeIndex([*local, pd.NaT])).values[codes])
    if all_are(datetime.timedelta):
        return read_column(name, pd.to_timedelta(series))
    for kind in types:
        if not issubclass(kind, (str, bytes, numbers.Real, np.bool_, datetime.date, datetime.time)):
            raise _unusable(name, kind.__name__)
    return _from_text(name, codes, [_label(value) for value in distinct])


def _from_text(name: str, codes: NDArray[np.intp], given: list[str]) -> Column:
    labels = [label.strip() for label in given]
    if inside_r() and "NA" in labels:
        warn(
            f'Column {spell_name(name)} holds the text "NA", which is how reticulate sends a '
            'missing string, so it counts as missing. If "NA" is a real level, convert the '
            "column with factor() first.",
            DataWarning,
        )
        labels = ["" if label == "NA" else label for label in labels]
    return _labelled("text", codes, labels, _sorted([label for label in labels if label]))


def _labelled(kind: str, codes: Any, labels: Sequence[str], levels: Sequence[str]) -> Column:
    position = {level: i for i, level in enumerate(levels)}
    moved = np.array([*(position.get(label, -1) for label in labels), -1], np.int32)
    return Column(kind, moved[codes], tuple(levels))


def _sorted(labels: Sequence[str]) -> list[str]:
    """Dictionary order on every machine: by letter, then accent, then lower case first."""

    def key(label: str) -> tuple[str, str, str]:
        letters = folded = label.casefold()
        if not label.isascii():
            split = unicodedata.normalize("NFKD", folded)
            letters = "".join(c for c in split if not unicodedata.combining(c))
        return letters, folded, label.swapcase()

    return sorted(dict.fromkeys(labels), key=key)


def _label(value: object) -> str:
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


def _unusable(name: str, what: str) -> DataError:
    return DataError(
        f"Column {spell_name(name)} holds values of type {what}, which are not numbers, logicals, "
        "text or dates. Convert it, or leave it out of the formula."
    )
