"""Columns by name, from any of the frames that holiform takes. The caller's data is only read."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from holiform.data.columns import Column, read_column
from holiform.errors import ArgumentTypeError, DataError
from holiform.support.spelling import listing, nearest, spell_name

_SMALL_FRAME = 2**21
_CACHED_CELLS = 2**18


class Table:
    """Reads each column once, and only when asked, so that unused columns cannot cause errors."""

    def __init__(self, data: Any, argument: str = "data") -> None:
        self.argument = argument
        self._data, labels, self.index = _open(data, argument)
        self.n = len(self.index)
        self.names = [str(label) for label in labels]
        self._position = {name: i for i, name in enumerate(self.names)}
        self._repeated = {name for name, count in Counter(self.names).items() if count > 1}
        self._columns: dict[str, Column] = {}

    def __contains__(self, name: object) -> bool:
        return name in self._position or name in self._columns

    def __getitem__(self, name: str) -> Column:
        if name not in self._columns:
            if name not in self._position:
                raise DataError(self.absence(name))
            if name in self._repeated:
                raise DataError(
                    f"{self.argument} has more than one column named {spell_name(name)}. "
                    "Rename or drop all but one."
                )
            i = self._position[name]
            raw = self._data.iloc[:, i] if isinstance(self._data, pd.DataFrame) else self._data[i]
            self._columns[name] = read_column(name, raw)
        return self._columns[name]

    def add(self, name: str, column: Column) -> None:
        """Make a vector from `env` readable like a column, though not part of the dot."""
        self._columns[name] = column

    def prefetch(self, names: Iterable[str]) -> None:
        """Read a short frame's float columns at once: pandas is slow to hand out each one."""
        if not isinstance(self._data, pd.DataFrame) or self.n * len(self.names) > _SMALL_FRAME:
            return
        dtypes, double = self._data.dtypes.tolist(), np.dtype(float)
        unread = (set(names) & self._position.keys()) - self._repeated - self._columns.keys()
        wanted = sorted(i for name in unread if dtypes[i := self._position[name]] is double)
        if len(wanted) > 8:
            block = np.ascontiguousarray(self._data.iloc[:, wanted].to_numpy().T)
            for i, values in zip(wanted, block, strict=True):
                self._columns[self.names[i]] = Column("numeric", values)

    def gaps(self, names: Sequence[str]) -> dict[str, NDArray[np.bool_]]:
        """The missing rows of each column that has any. Infinity is an error."""
        columns = {name: self[name] for name in names}
        floats = {name: c.values for name, c in columns.items() if c.values.dtype.kind == "f"}
        # A sum is finite only if every value is, so one pass clears most columns.
        sums = np.zeros(len(floats))
        with np.errstate(all="ignore"):
            for rows in row_chunks(list(floats.values()), self.n):
                sums += [np.add.reduce(values[rows]) for values in floats.values()]
        doubtful = {name for name, fine in zip(floats, np.isfinite(sums), strict=True) if not fine}
        found = {}
        for name, column in columns.items():
            if name in doubtful and (infinite := np.isinf(column.values)).any():
                raise DataError(
                    f"Column {spell_name(name)} is infinite in row "
                    f"{self.index[int(infinite.argmax())]}. Correct the value, or make it missing."
                )
            if (name in doubtful or column.coded) and (missing := column.missing()).any():
                found[name] = missing
        return found

    def absence(self, name: str) -> str:
        """Say that there is no such column, with the likeliest reason."""
        start = f"{self.argument} has no column named {spell_name(name)}."
        close = nearest(name, self.names)
        if close is not None and close.strip() == name:
            return (
                f"{start} The name {close!r} has stray spaces: remove them with "
                "data.columns = data.columns.str.strip()."
            )
        if hint := self.misreading():
            return f"{start} {hint}"
        if name in self.index.names:
            return f"{start} It is the index: use data.reset_index()."
        if close is not None:
            return f"{start} Did you mean {spell_name(close)}?"
        return f"{start} Its columns are {listing([spell_name(x) for x in self.names]) or 'none'}."

    def misreading(self) -> str:
        """How the names show that a file was read wrongly, if they do."""
        unnamed = sum(name.startswith(("Unnamed: ", "__UNNAMED__")) for name in self.names)
        if unnamed and unnamed >= len(self.names) - 1:
            return (
                "Most columns have no name, so the file may have a title above its header: "
                "read it with skiprows= or header=."
            )
        if len(self.names) == 1:
            for separator in (";", "\t", "|", ","):
                if separator in self.names[0]:
                    return (
                        f"Its only column is {self.names[0][:60]!r}, so the file was not split: "
                        f"read it with sep={separator!r}, and skiprows= if that line is a title."
                    )
            if self.index.nlevels > 1:
                return (
                    f"Its only column is {self.names[0][:60]!r}, so the file may have a title "
                    "above its header: read it with skiprows=."
                )
        return ""


def row_chunks(arrays: Sequence[NDArray[Any]], n: int) -> Iterator[slice]:
    """Runs of rows to visit all `arrays` by, so that a row-major frame is swept only once."""
    strided = n > 4096 and sum(not array.flags.contiguous for array in arrays) > 1
    step = max(_CACHED_CELLS // len(arrays), 2048) if strided else max(n, 1)
    return (slice(start, start + step) for start in range(0, n, step))


def _open(data: Any, argument: str) -> tuple[Any, list[Any], pd.Index]:
    """A pandas frame or a list of columns, with their labels and the row index."""
    library = type(data).__module__.partition(".")[0]
    if isinstance(data, pd.DataFrame):
        return data, data.columns.tolist(), data.index
    if library == "polars" and hasattr(data, "collect_schema"):
        data = data.lazy().collect()
        return data.get_columns(), data.columns, pd.RangeIndex(data.height)
    if library == "pyarrow" and hasattr(data, "num_rows"):
        return data.columns, data.schema.names, pd.RangeIndex(data.num_rows)
    if isinstance(data, np.ndarray) and data.dtype.names:
        data = {name: data[name] for name in data.dtype.names}
    if isinstance(data, Mapping):
        return _open_mapping(data, argument)
    raise ArgumentTypeError(
        f"{argument} must be a pandas or polars frame, an Arrow table or a dict of columns, "
        f"not {type(data).__name__}."
    )


def _open_mapping(data: Mapping[Any, Any], argument: str) -> tuple[Any, list[Any], pd.Index]:
    vectors = {}
    for label, values in data.items():
        if getattr(values, "ndim", 1) > 1 or isinstance(values, (Mapping, set, Iterator)):
            raise DataError(f"{argument}[{label!r}] must be a list or a one-dimensional array.")
        if is_vector(values):
            vectors[label] = values
    first, n = next(((label, len(values)) for label, values in vectors.items()), (None, 1))
    indexes = [values.index for values in vectors.values() if isinstance(values, pd.Series)]
    for label, values in vectors.items():
        if len(values) != n:
            raise DataError(
                f"The columns of {argument} differ in length: {first!r} has {n} values "
                f"and {label!r} has {len(values)}."
            )
        if isinstance(values, pd.Series) and not values.index.equals(indexes[0]):
            raise DataError(
                f"{argument}[{label!r}] has another index than the series before it. "
                "Align them with pandas.DataFrame(data)."
            )
    columns = [vectors[label] if label in vectors else [data[label]] * n for label in data]
    return columns, list(data), indexes[0] if indexes else pd.RangeIndex(n)


def is_vector(value: Any) -> bool:
    return (
        hasattr(value, "__len__")
        and not isinstance(value, (str, bytes, Mapping, set, type))
        and getattr(value, "ndim", 1) == 1
    )
