"""Give a type to a series or an array of any library."""

from __future__ import annotations

import datetime
import decimal
import numbers
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from holiform.data.columns import Column, as_days, label_of, labelled, sort_labels
from holiform.errors import DataError, DataWarning, warn
from holiform.support.reticulate import inside_r, logical_na, sends_na_as_text
from holiform.support.spelling import spell_name

_R_INTEGER_NA = -(2**31)


def read_column(name: str, raw: Any, zoned: bool = True) -> Column:
    """Type a series, a list, or an array of one or two dimensions.

    Times with a zone are read as instants or, unless `zoned`, as their clocks showed them.
    """
    if not isinstance(raw, (pd.Series, np.ndarray, pd.DataFrame, list, tuple, range)):
        raw = _to_numpy_or_pandas(name, raw)
    if getattr(raw, "ndim", 1) == 2:
        return _from_matrix(name, raw)
    if isinstance(raw, np.ma.MaskedArray):
        raw = pd.Series(raw)
    dtype: Any = getattr(raw, "dtype", None)
    if isinstance(dtype, pd.ArrowDtype):
        column = read_column(name, pd.array(raw).__arrow_array__(), zoned)
        is_text = column.kind == "text" and not column.storage
        return column._replace(storage="other") if is_text else _held_otherwise(column)
    if isinstance(dtype, pd.CategoricalDtype):
        return _from_categorical(pd.Categorical(raw))
    if isinstance(dtype, pd.PeriodDtype):
        return _from_dates(pd.PeriodIndex(raw).to_timestamp(), zoned)
    if isinstance(dtype, pd.SparseDtype):
        return _held_otherwise(read_column(name, np.asarray(raw), zoned))
    kind = getattr(dtype, "kind", "O")
    if kind == "M":
        return _from_dates(pd.DatetimeIndex(raw), zoned)
    if kind == "m":
        days = np.asarray(pd.TimedeltaIndex(raw) / pd.Timedelta(days=1))
        return Column("numeric", days, storage="duration")
    if kind not in "biuf":
        column = _from_objects(name, raw, zoned)
        return column if dtype is None else _held_otherwise(column)  # A list has no type to keep.
    if isinstance(dtype, np.dtype):
        return _from_numbers(name, np.asarray(raw))
    whole = kind in "iu" and not raw.isna().any()
    values = raw.to_numpy(dtype.numpy_dtype) if whole else raw.to_numpy(float, na_value=np.nan)
    return Column("logical" if kind == "b" else "numeric", values, storage="other")


def _held_otherwise(column: Column) -> Column:
    plain = column.kind in ("numeric", "logical") and column.storage != "duration"
    return column._replace(storage="other") if plain else column


def _to_numpy_or_pandas(name: str, raw: Any) -> Any:
    """Another library's series, with its levels and zone. For polars, pyarrow is not needed."""
    import narwhals as nw

    series = nw.from_native(raw, series_only=True, pass_through=True)
    if not isinstance(series, nw.Series):
        return raw.to_pandas() if hasattr(raw, "to_pandas") else raw
    dtype = series.dtype
    if isinstance(dtype, nw.Enum):
        return pd.Categorical(series.to_list(), categories=dtype.categories)
    if dtype == nw.Categorical:
        if not series.implementation.is_polars():
            return series.to_arrow().to_pandas()
        # The order of polars' categories is an accident of the session, so they are sorted.
        labels = series.to_list()
        return pd.Categorical(labels, sort_labels([x for x in set(labels) if x is not None]))
    if isinstance(dtype, nw.Datetime) and dtype.time_zone:
        return pd.DatetimeIndex(series.to_numpy(), tz="UTC").tz_convert(dtype.time_zone)
    if dtype.is_nested():
        raise _unusable(name, type(dtype).__name__)
    return series.to_numpy()


def _from_matrix(name: str, raw: Any) -> Column:
    frame = pd.DataFrame(raw)
    columns = [read_column(name, frame.iloc[:, j]) for j in range(frame.shape[1])]
    if len(columns) == 1:
        return columns[0]
    if not columns or any(column.kind not in ("numeric", "logical") for column in columns):
        raise DataError(
            f"{spell_name(name)} has two dimensions, so it must hold columns of numbers. Give "
            "text and dates as columns of their own."
        )
    return Column("numeric", np.array([column.values for column in columns], float).T)


def _from_numbers(name: str, values: NDArray[Any]) -> Column:
    if not values.dtype.isnative or values.dtype.char in "eg":
        values = values.astype(float)
    if values.dtype.kind == "b":
        if becomes := logical_na():
            warn(
                f"Column {spell_name(name)} is logical, and reticulate turns a logical NA into "
                f"{becomes}, which cannot be undone here. If it has NA, convert it with factor() "
                "or as.numeric() first, or use holiform's R package.",
                DataWarning,
            )
        return Column("logical", values)
    if values.dtype.kind == "i" and inside_r() and (values == _R_INTEGER_NA).any():
        values = np.where(values == _R_INTEGER_NA, np.nan, values)
    storage = "" if values.dtype == float else "number" if values.dtype == np.int64 else "other"
    return Column("numeric", values, storage=storage)


def _from_dates(moments: pd.DatetimeIndex, zoned: bool) -> Column:
    if moments.tz is None or not zoned:
        return Column("date", as_days(moments.tz_localize(None)))
    return Column("date", as_days(moments.tz_convert(None)), zone=_zone_name(moments.tz))


def _zone_name(zone: datetime.tzinfo) -> str:
    """A name by which pandas finds the zone again, or UTC for a zone that has none."""
    # dateutil's zones print as the path of their file.
    name = str(zone).rpartition("zoneinfo/")[2].removesuffix("')")
    if (offset := zone.utcoffset(None)) is not None:
        name = str(datetime.timezone(offset))
    return name if is_zone(name) else "UTC"


def is_zone(name: str) -> bool:
    try:
        pd.Timestamp(0, tz=name)
    except (ValueError, LookupError, OSError):
        return False
    return True


def _from_categorical(values: pd.Categorical) -> Column:
    categories = values.categories.tolist()
    labels = [label_of(category) for category in categories]
    kind = "ordered" if values.ordered else "factor"
    column = labelled(kind, values.codes, labels, list(dict.fromkeys(labels)))
    return column._replace(storage=_storage(categories))


def _storage(values: list[Any]) -> str:
    for storage, types in (("", str), ("logical", (bool, np.bool_)), ("number", numbers.Real)):
        if all(isinstance(value, types) for value in values):
            return storage
    return "other"


def _factorize(name: str, series: pd.Series) -> tuple[NDArray[np.intp], list[Any]]:
    try:
        codes, found = pd.factorize(series)
    except TypeError:
        from pandas.io.stata import StataMissingValue

        marked = np.array([isinstance(value, StataMissingValue) for value in series])
        if not marked.any():
            raise _unusable(name, "list or other container") from None
        return _factorize(name, series.mask(marked))
    distinct = found.tolist()
    python_strings = getattr(series.dtype, "storage", "python") == "python"
    if python_strings and all(type(value) is str for value in distinct):
        values, present = series.to_numpy(object), codes >= 0
        # pandas compares Python's strings only up to a NUL.
        if (np.array(distinct, object)[codes[present]] != values[present]).any():
            places = {x: i for i, x in enumerate(dict.fromkeys(values[present]))}
            codes[present], distinct = [places[x] for x in values[present]], list(places)
    return codes, distinct


def _from_objects(name: str, raw: Any, zoned: bool) -> Column:
    series = raw if isinstance(raw, pd.Series) else pd.Series(raw, dtype=object)
    codes, distinct = _factorize(name, series)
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
        return _from_moments(name, [pd.Timestamp(moment) for moment in distinct], zoned).take(codes)
    if all_are(datetime.timedelta):
        return read_column(name, pd.to_timedelta(series))
    for kind in types:
        if not issubclass(kind, (str, bytes, numbers.Real, np.bool_, datetime.date, datetime.time)):
            raise _unusable(name, kind.__name__)
    given = [label_of(value) for value in distinct]
    padded = any(not label or label != label.strip() for label in given)
    storage = _storage(distinct) or ("padded" if padded else "")
    return _from_text(name, codes, given)._replace(storage=storage)


def _from_moments(name: str, moments: list[pd.Timestamp], zoned: bool) -> Column:
    """Times that each have their own zone, followed by a missing one."""
    zones = {moment.tzinfo and str(moment.tzinfo) for moment in moments}
    if not zoned or zones == {None}:
        return _from_dates(pd.DatetimeIndex([*(x.tz_localize(None) for x in moments), None]), False)
    if None in zones:
        raise DataError(
            f"Column {spell_name(name)} mixes times that have a zone with times that have none. "
            "Give them all one, as with pandas.to_datetime(..., utc=True)."
        )
    instants = pd.to_datetime([*moments, None], utc=True)
    return _from_dates(instants.tz_convert(moments[0].tzinfo if len(zones) == 1 else "UTC"), True)


def _from_text(name: str, codes: NDArray[np.intp], given: list[str]) -> Column:
    labels = [label.strip() for label in given]
    if sends_na_as_text() and "NA" in labels:
        warn(
            f'Column {spell_name(name)} holds the text "NA", which is how reticulate sends a '
            'missing string, so it counts as missing. If "NA" is a real level, convert the '
            "column with factor() first.",
            DataWarning,
        )
        labels = ["" if label == "NA" else label for label in labels]
    return labelled("text", codes, labels, sort_labels([label for label in labels if label]))


def _unusable(name: str, what: str) -> DataError:
    return DataError(
        f"Column {spell_name(name)} holds values of type {what}, which are not numbers, logicals, "
        "text or dates. Convert it, or leave it out of the formula."
    )
