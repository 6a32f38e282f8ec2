"""Find the file that is to blame when data on disk cannot be read."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Any

from holiform.errors import DataError
from holiform.support.spelling import listing, spell_name

Opener = Callable[[], Any]
Scan = list[tuple[str, Opener]]
"""The path of each Parquet file of one table, and a function that opens it for reading."""

_BUFFER_BYTES = 2**20


@contextlib.contextmanager
def naming(path: str) -> Iterator[None]:
    """Turn Arrow's failure to read a file into an error with the file's name."""
    import pyarrow as pa

    try:
        yield
    except MemoryError:
        raise
    except (pa.ArrowException, OSError) as error:
        raise DataError(
            f"The file {path} cannot be read: {str(error).strip().rstrip('.')}. Repair it, or "
            "leave it out of the data."
        ) from error


def parquet_file(source: Any) -> Any:
    """A reader that holds a few pages at a time, however large the row groups are."""
    from pyarrow import parquet

    options = {"pre_buffer": False, "buffer_size": _BUFFER_BYTES}
    return parquet.ParquetFile(source, page_checksum_verification=True, **options)


def check_alike(schemas: Iterable[tuple[str, Any]], shown: Collection[str] | None) -> None:
    """Raise unless these files have the same columns, of types that are read alike.

    If the table has `shown` only some of the first file's columns, the others may differ.
    """
    chosen = None
    first, names, kinds = "", None, dict[str, tuple[str, Any]]()
    for path, schema in schemas:
        own = {name for name in schema.names if not name.startswith(("__index_", "__null_dask"))}
        if names is None:
            chosen = None if shown is None or own <= set(shown) else own.intersection(shown)
            first, names = path, own if chosen is None else chosen
        own = own if chosen is None else own & chosen
        for verb, odd in (("lacks", names - own), ("has", own - names)):
            if odd:
                listed = listing([spell_name(name) for name in sorted(odd)])
                raise DataError(
                    f"The file {path} {verb} the column{'s' * (len(odd) > 1)} {listed}, unlike "
                    f"{first}. All parts of the data need the same columns."
                )
        for field in (field for field in schema if field.name in own and _kind(field.type)):
            other, seen = kinds.setdefault(field.name, (path, field.type))
            if _kind(seen) != _kind(field.type):
                raise DataError(
                    f"Column {spell_name(field.name)} is of type {field.type} in the file {path}, "
                    f"and of type {seen} in {other}. Give it one type in all parts of the data."
                )


def check_parquet(files: Scan, shown: Collection[str] | None, whole: bool) -> None:
    """Raise for the first file whose footer, or with `whole` any part of which, is at fault."""

    def schema(path: str, opener: Opener) -> tuple[str, Any]:
        with naming(path), opener() as source:
            return path, parquet_file(source).schema_arrow

    check_alike((schema(*file) for file in files), shown)
    for path, opener in files if whole else ():
        with naming(path), opener() as source:
            for _ in parquet_file(source).iter_batches(use_threads=False):
                pass


def _kind(dtype: Any) -> str:
    """What the types that holiform reads alike share; nothing, for a column of nulls."""
    from pyarrow import types

    if types.is_dictionary(dtype):
        return _kind(dtype.value_type)
    if types.is_integer(dtype) or types.is_floating(dtype) or types.is_decimal(dtype):
        return "number"
    if types.is_timestamp(dtype):
        return f"time {dtype.tz}"
    return "" if types.is_null(dtype) else str(dtype).removeprefix("large_").removesuffix("_view")
