"""Columns as they cross to and from R: the bytes of doubles, a mask of the missing, and levels."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from holiform.data.columns import Column

Packed = dict[str, Any]
"""A column's `name`, `kind`, `values`, `missing` and `levels`. Codes count from 1, as in R."""

_MILLISECONDS_A_DAY = 86_400_000


def unpack_frame(packed: dict[str, Any]) -> pd.DataFrame:
    rows = unpack_column(packed["rows"])
    index = pd.Index(np.asarray(rows, np.int64 if packed["rows"]["kind"] == "integer" else object))
    columns = {j: unpack_column(column, len(index)) for j, column in enumerate(packed["columns"])}
    frame = pd.DataFrame(columns, pd.RangeIndex(len(index)), copy=False)
    return frame.set_axis([column["name"] for column in packed["columns"]], axis=1).set_axis(index)


def unpack_column(packed: Packed, rows: int = 1) -> Any:
    """An array whose type says what is missing, so that nothing need be guessed from values."""
    kind = packed["kind"]
    if kind == "other":
        # Containers are an error only if the formula uses them, and the error names the column.
        return pd.Series([[]] * rows, dtype=object).to_numpy()
    missing = np.frombuffer(packed["missing"], bool)
    values = np.where(missing, 0.0, np.frombuffer(packed["values"], float))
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
    # Inside R, `fit` takes the text "NA" for reticulate's missing string. Here it is a real level.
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
        return {"name": name, "kind": "lists", "values": series.tolist()}
    codes, levels = pd.factorize(series)
    return _packed(name, "text", codes + 1, missing, list(levels))


def _packed(name: str, kind: str, values: Any, missing: np.ndarray, levels: list[str]) -> Packed:
    numbers, mask = pack_numbers(values), bytearray(missing.tobytes())
    return {"name": name, "kind": kind, "values": numbers, "missing": mask, "levels": levels}
