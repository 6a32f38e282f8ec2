"""Columns as they cross to and from R: the bytes of doubles, a mask of the missing, and levels."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from holiform.data.columns import Column
from holiform.errors import DataError

Packed = dict[str, Any]
"""A column's `name`, `kind`, `values`, `missing`, `levels` and `width`. Codes count from 1."""

_MILLISECONDS_A_DAY = 86_400_000


def unpack_table(packed: dict[str, Any]) -> Any:
    return as_table(*unpack_columns(packed))


def unpack_columns(packed: dict[str, Any]) -> tuple[pd.Index, list[tuple[str, Any]]]:
    """The row names of R's data frame, and each column's name and values."""
    rows = unpack_column(packed["rows"])
    index = pd.Index(np.asarray(rows, np.int64 if packed["rows"]["kind"] == "integer" else object))
    columns = []
    for column in packed["columns"]:
        values = unpack_column(column, len(index))
        values = values if values.ndim == 2 else pd.Series(values, index, copy=False)
        columns.append((column["name"], values))
    return index, columns


def as_table(index: pd.Index, columns: list[tuple[str, Any]]) -> Any:
    """A data frame, or a dict if a column is a matrix, which pandas cannot hold."""
    names = [name for name, _ in columns]
    if any(values.ndim == 2 for _, values in columns):
        if twice := [name for name, count in Counter(names).items() if count > 1]:
            raise DataError(f"data has more than one column named {twice[0]}.")
        return dict(columns)
    frame = pd.DataFrame({j: values for j, (_, values) in enumerate(columns)}, index, copy=False)
    return frame.set_axis(names, axis=1)


def unpack_column(packed: Packed, rows: int = 1) -> Any:
    """An array whose type says what is missing, so that nothing need be guessed from values."""
    kind = packed["kind"]
    if kind == "other":
        # Containers are an error only if the formula uses them, and the error names the column.
        return pd.Series([[]] * rows, dtype=object).to_numpy()
    missing = np.frombuffer(packed["missing"], bool)
    values = np.where(missing, 0.0, np.frombuffer(packed["values"], float))
    if kind == "matrix":
        return np.where(missing, np.nan, values).reshape(-1, packed["width"], order="F")
    if kind == "integer":
        return pd.arrays.IntegerArray(values.astype(np.int64), missing)
    if kind == "logical":
        return pd.arrays.BooleanArray(values.astype(bool), missing)
    if kind == "date" and (np.abs(values) < 1e11).all():
        moments = np.rint(values * _MILLISECONDS_A_DAY).astype(np.int64).view("datetime64[ms]")
        return np.where(missing, np.datetime64("NaT", "ms"), moments)
    if kind in ("numeric", "date"):
        return np.where(missing, np.nan, values)
    labels = np.array([None, *packed["levels"]], object)[values.astype(np.intp)]
    # `fit` may take the text "NA" for an older reticulate's missing string. Here it is a level.
    if kind == "text" and "NA" not in map(str.strip, packed["levels"]):
        return labels
    return pd.Categorical(labels, list(dict.fromkeys(packed["levels"])), kind == "ordered")


def pack_numbers(values: Any) -> bytearray:
    return bytearray(np.asarray(values, float).tobytes())


def pack_factor(name: str, column: Column) -> Packed:
    return _packed(name, "factor", column.values + 1, column.missing(), list(column.levels))


def pack_frame(frame: pd.DataFrame) -> list[Packed]:
    """The columns of a table of results. One of objects holds text, or lists of names."""
    return [_pack_series(str(name), series) for name, series in frame.items()]


def _pack_series(name: str, series: pd.Series) -> Packed:
    missing = series.isna().to_numpy()
    if kind := {"f": "numeric", "i": "integer", "b": "logical"}.get(series.dtype.kind):
        return _packed(name, kind, series.to_numpy(float, na_value=np.nan), missing, [])
    if not all(isinstance(value, str) for value in series):
        cells = [list(value) if isinstance(value, tuple) else value for value in series]
        return {"name": name, "kind": "lists", "values": cells}
    codes, levels = pd.factorize(series)
    return _packed(name, "text", codes + 1, missing, list(levels))


def _packed(name: str, kind: str, values: Any, missing: np.ndarray, levels: list[str]) -> Packed:
    numbers, mask = pack_numbers(values), bytearray(missing.tobytes())
    return {"name": name, "kind": kind, "values": numbers, "missing": mask, "levels": levels}
