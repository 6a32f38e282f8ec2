"""Columns by name, from any of the frames that holiform takes. The caller's data is only read."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from holiform.data.columns import Column
from holiform.data.lazy import as_lazy
from holiform.data.reading import read_column
from holiform.errors import ArgumentTypeError, DataError, OptionError, advice, literal
from holiform.support.spelling import listing, nearest, spell_name

_SMALL_FRAME = 2**21
_CACHED_CELLS = 2**18
_PIECE_CELLS = 2**21
_SEPARATORS = (";", "\t", "|", ",", " ")
_LABELLED = (pd.Series, pd.DataFrame)


class Piece(NamedTuple):
    """A batch of a larger table, whose rows are labelled by their positions in that."""

    frame: Any
    start: int


def pieces(data: Any, names: Sequence[str]) -> Iterator[Any]:
    """These columns of a large lazy table, a `Piece` at a time. Any other data come whole."""
    if (lazy := as_lazy(data)) is None or lazy.is_small:
        yield data
        return
    # With every column, the error about an absent one can suggest another.
    names = (names or lazy.names[:1]) if set(names) <= set(lazy.names) else lazy.names
    start = 0
    for frame in lazy.batches(names, max(_PIECE_CELLS // len(names), 1)):
        yield Piece(frame, start)
        start += len(frame)
    lazy.check_count(start)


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
        self._extremes: dict[str, tuple[float, float]] = {}

    def __contains__(self, name: object) -> bool:
        return name in self._position or name in self._columns

    def __getitem__(self, name: str) -> Column:
        if name not in self._columns:
            self._columns[name] = self.read(name)
        return self._columns[name]

    def read(self, name: str, zoned: bool = True) -> Column:
        """A column, read anew. Unless `zoned`, times are taken as their clocks showed them."""
        if name not in self._position:
            raise DataError(self.absence(name))
        if name in self._repeated:
            raise DataError(
                f"{self.argument} has more than one column named {spell_name(name)}. "
                "Rename or drop all but one."
            )
        i = self._position[name]
        raw = self._data.iloc[:, i] if isinstance(self._data, pd.DataFrame) else self._data[i]
        return read_column(name, raw, zoned)

    def add(self, name: str, column: Column) -> None:
        """Make a vector from `env` readable like a column, though not part of the dot."""
        self._columns[name] = column

    def prefetch(self, names: Iterable[str]) -> None:
        """Read a short frame's float columns at once: pandas is slow to hand out each one."""
        long = self.n * len(self.names) > _SMALL_FRAME and self.n > len(self.names)
        if long or not isinstance(self._data, pd.DataFrame):
            return
        dtypes, double = self._data.dtypes.tolist(), np.dtype(float)
        unread = (set(names) & self._position.keys()) - self._repeated - self._columns.keys()
        wanted = sorted(i for name in unread if dtypes[i := self._position[name]] is double)
        if len(wanted) > 8:
            block = np.ascontiguousarray(self._data.iloc[:, wanted].to_numpy().T)
            for i, values in zip(wanted, block, strict=True):
                self._columns[self.names[i]] = Column("numeric", values)

    def extremes(self, names: Iterable[str]) -> dict[str, tuple[float, float]]:
        """The least and greatest value of each column of numbers: NaN if any is missing."""
        wanted = [name for name in names if not self[name].coded]
        unseen = {name: self[name].values for name in wanted if name not in self._extremes}
        low, high = np.full(len(unseen), np.inf), np.full(len(unseen), -np.inf)
        with np.errstate(invalid="ignore"):
            for rows in row_chunks(list(unseen.values()), self.n) if unseen else ():
                # Reductions are many times faster on adjacent values.
                parts = (np.ascontiguousarray(values[rows]).ravel() for values in unseen.values())
                found = np.array([(np.minimum.reduce(x), np.maximum.reduce(x)) for x in parts])
                low, high = np.minimum(low, found[:, 0]), np.maximum(high, found[:, 1])
        pairs = zip(low.tolist(), high.tolist(), strict=True)
        self._extremes.update(zip(unseen, pairs, strict=True))
        return {name: self._extremes[name] for name in wanted}

    def gaps(self, names: Sequence[str]) -> dict[str, NDArray[np.bool_]]:
        """The missing rows of each column that has any. Infinity is an error."""
        extremes, found = self.extremes(names), {}
        for name in names:
            column = self[name]
            if not column.coded:
                if all(map(math.isfinite, extremes[name])):
                    continue
                if (infinite := np.isinf(column.values)).any():
                    raise DataError(
                        f"Column {spell_name(name)} is infinite in row "
                        f"{self.index[int(np.nonzero(infinite)[0][0])]}. Correct the value, or "
                        "make it missing."
                    )
            if (missing := column.missing()).any():
                found[name] = missing
        return found

    def text_in_row(self, row: int) -> dict[str | None, str]:
        """The cells of a row that hold text, by column, and under None any label in the index."""
        if isinstance(self._data, pd.DataFrame):
            places = [i for i, dtype in enumerate(self._data.dtypes) if dtype.kind in "OU"]
            cells = {self.names[i]: self._data.iat[row, i] for i in places}
        else:
            cells = {x: _cell(c, row) for x, c in zip(self.names, self._data, strict=True)}
        label = self.index[row]
        found = [*cells.items(), (None, label[0] if isinstance(label, tuple) else label)]
        return {name: cell for name, cell in found if isinstance(cell, str)}

    def check_split(self, names: Iterable[str]) -> None:
        """Refuse a column that is several, of a file that was read with the wrong separator."""
        for name in names:
            for separator in (x for x in _SEPARATORS if x in name.strip()):
                column, alone = self[name], self.names == [name]
                split = [level.count(separator) >= name.count(separator) for level in column.levels]
                rare = separator in ";\t|"
                if (rare and alone) or ((rare or alone) and 2 * sum(split) > len(split)):
                    raise DataError(f"The column {name[:60]!r} {_unsplit(separator)}.")

    def absence(self, name: str) -> str:
        """Say that there is no such column, with the likeliest reason."""
        start = f"{self.argument} has no column named {spell_name(name)}."
        close = nearest(name, self.names)
        if close is not None and close.strip() == name:
            remedy = advice(
                python="data.columns = data.columns.str.strip(), or read the file with "
                "skipinitialspace=True",
                r="names(data) <- trimws(names(data))",
            )
            return f"{start} The name {close!r} has stray spaces: remove them with {remedy}."
        if hint := self._misreading(name):
            return f"{start} {hint}"
        if name in self.index.names:
            return f"{start} It is the index: use data.reset_index()."
        if close is not None:
            return f"{start} Did you mean {spell_name(close)}?"
        return f"{start} Its columns are {listing([spell_name(x) for x in self.names]) or 'none'}."

    def _misreading(self, name: str) -> str:
        """How a file was read wrongly, if that shows in the names or explains an absent one."""
        skip = advice(python="skiprows= or header=", r="skip=")
        if isinstance(self._data, pd.DataFrame) and self._data.columns.nlevels > 1:
            return (
                "Its header has several rows. Keep one, as with data.droplevel(0, axis=1), or "
                "read the file with header= for one row."
            )
        unnamed = sum(x.startswith(("Unnamed: ", "__UNNAMED__")) for x in self.names)
        if unnamed and unnamed >= len(self.names) - 1:
            return (
                "Most columns have no name, so the file may have a title above its header: "
                f"read it with {skip}."
            )
        if len(self.names) == 1:
            only = f"Its only column is {self.names[0][:60]!r}"
            for separator in _SEPARATORS:
                if separator in self.names[0] and (
                    separator != " " or name in self.names[0].split()
                ):
                    return f"{only}. It {_unsplit(separator)}, and {skip} if that line is a title."
            if self.index.nlevels > 1:
                return (
                    f"{only}, so the file may have a title above its header: read it with {skip}."
                )
        for row in range(min(self.n, 3)):
            cells = {x: cell.strip() for x, cell in self.text_in_row(row).items() if x is not None}
            if name in cells.values() and len(cells) >= 0.8 * len(self.names):
                remedy = advice(python=f"header={row + 1}", r=f"skip={row + 1}")
                return (
                    f"That name stands in row {row + 1} of the values, so the header may have "
                    f"several rows: read the file with {remedy}."
                )
        return ""


def _unsplit(separator: str) -> str:
    sep = advice(
        python=repr(r"\s+" if separator == " " else separator), r=literal(separator.strip(" "))
    )
    return f"holds several columns, so the file was not split: read it with sep={sep}"


def _cell(column: Any, row: int) -> Any:
    if not hasattr(column, "__getitem__"):
        return None
    cell = getattr(column, "iloc", column)[row]
    return cell.as_py() if hasattr(cell, "as_py") else cell


def row_chunks(arrays: Sequence[NDArray[Any]], n: int) -> Iterator[slice]:
    """Runs of rows to visit all `arrays` by, so that a row-major frame is swept only once."""
    strided = n > 4096 and sum(not array.flags.contiguous for array in arrays) > 1
    step = max(_CACHED_CELLS // len(arrays), 2048) if strided else max(n, 1)
    return (slice(start, start + step) for start in range(0, n, step))


def _open(data: Any, argument: str) -> tuple[Any, list[Any], pd.Index]:
    """A pandas frame or a list of columns, with their labels and the row index."""
    if isinstance(data, Piece):
        columns, labels, index = _open(data.frame, argument)
        return columns, labels, pd.RangeIndex(data.start, data.start + len(index))
    if (lazy := as_lazy(data)) is not None:
        data = lazy.collect()
    if isinstance(data, pd.DataFrame):
        return data, data.columns.tolist(), data.index
    if isinstance(data, pd.Series):
        is_row = data.name is None or data.index.inferred_type == "string"
        return _open(data.to_frame().T if is_row else data.to_frame(), argument)
    if isinstance(data, (np.ndarray, np.void)) and data.dtype.names:
        data = {name: data[name] for name in data.dtype.names}
    if isinstance(data, Mapping):
        return _open_mapping(data, argument)
    return _open_other(data, argument)


def _open_other(data: Any, argument: str) -> tuple[Any, list[Any], pd.Index]:
    """Any frame that narwhals knows, or that exports Arrow's stream of rows."""
    import narwhals as nw

    try:
        frame = nw.from_native(data, pass_through=True)
        if frame is data and hasattr(data, "__arrow_c_stream__") and hasattr(data, "schema"):
            frame = nw.from_arrow(data, backend="pyarrow")
    except nw.exceptions.DuplicateError as error:
        raise DataError(f"{argument} has columns of the same name. {error}") from None
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, nw.DataFrame):
        raise ArgumentTypeError(
            f"{argument} must be a pandas or polars frame, an Arrow table or a dict of columns, "
            f"not {type(data).__name__}."
        )
    return list(frame.iter_columns()), frame.columns, pd.RangeIndex(len(frame))


def _open_mapping(data: Mapping[Any, Any], argument: str) -> tuple[Any, list[Any], pd.Index]:
    vectors = {}
    for label, values in data.items():
        if getattr(values, "ndim", 1) > 2 or isinstance(values, (Mapping, set, Iterator)):
            raise DataError(
                f"{argument}[{label!r}] must be a list, or an array of one or two dimensions."
            )
        if is_vector(values) or is_matrix(values):
            vectors[label] = values
    first, n = next(((label, len(values)) for label, values in vectors.items()), (None, 1))
    indexes = [values.index for values in vectors.values() if isinstance(values, _LABELLED)]
    for label, values in vectors.items():
        if len(values) != n:
            raise DataError(
                f"The columns of {argument} differ in length: {first!r} has {n} values "
                f"and {label!r} has {len(values)}."
            )
        if isinstance(values, _LABELLED) and not values.index.equals(indexes[0]):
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


def is_matrix(value: Any) -> bool:
    return isinstance(value, (np.ndarray, pd.DataFrame)) and value.ndim == 2


def check_alignment(name: str, values: Any, index: pd.Index) -> None:
    """Refuse a series, given beside the data, whose labels and positions pair rows differently."""
    if not isinstance(values, _LABELLED) or values.index.equals(index):
        return
    own = values.index
    if own.nlevels == index.nlevels and index.isin(own).all() and own.isin(index).all():
        raise OptionError(
            f"{name} has the labels of the data's rows in another order. Pass "
            f"{name}.loc[data.index] to match by label, or {name}.to_numpy() to match by position."
        )
