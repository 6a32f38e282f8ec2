"""Tables that are not in memory: pyarrow datasets, polars' lazy frames and Dask's frames."""

from __future__ import annotations

import contextlib
import functools
import importlib.util
import os
import sys
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

from holiform.data import files
from holiform.errors import DataError, HoliformError
from holiform.support import memory

MOST_COLLECTED = 2**24
"""A table of up to so many cells is simply read into memory."""

_COPIES = 3


class Changed(DataError):
    """Two passes saw different rows."""

    def __str__(self) -> str:
        return (
            f"{self.args[0]} They are read several times, so their files must not change, and a "
            "query must give the same rows in the same order each time."
        )


class Lazy(ABC):
    """A table that can be read again and again, in batches that `Table` takes."""

    sorts_categories = False
    """Whether categories that differ between batches are sorted, and not kept as they appear."""

    def __init__(self, data: Any) -> None:
        self.data = data

    @cached_property
    def names(self) -> list[str]:
        with self.reading():
            return [str(name) for name in self._labels()]

    @cached_property
    def n(self) -> int:
        with self.reading():
            return int(self._count())

    @property
    def is_small(self) -> bool:
        """Whether it is, or has so few rows that their cross-products would be no smaller."""
        return self.n * len(self.names) <= MOST_COLLECTED or self.n <= 16 * len(self.names)

    @property
    def loaded_bytes(self) -> float:
        """About what it takes to fit all of it in memory."""
        return 8.0 * _COPIES * self.n * len(self.names)

    def collect(self) -> Any:
        """All of it as one frame."""
        with self.reading():
            return self._collect()

    @abstractmethod
    def batches(self, names: Sequence[str], size: int) -> Generator[Any, None, None]:
        """These columns, in frames of up to about `size` rows, in order."""

    def head(self, names: Sequence[str], size: int) -> Any:
        """These columns in up to about `size` of the first rows."""
        with contextlib.closing(self.batches(names, size)) as batches:
            return next(batches)

    def check_count(self, rows: int) -> None:
        """Raise unless a pass that has ended saw every row. polars may end one early on a fault."""
        if rows != self.n:
            self.check_files()
            raise Changed(f"The data had {self.n:,} rows, and now have {rows:,}.")

    def check_files(self, whole: bool = True) -> None:
        """Raise for a file that is at fault. Unless `whole`, only their footers are read."""
        for scan in self._parquet_scans():
            files.check_parquet(scan, vars(self).get("names"), whole)

    @contextlib.contextmanager
    def reading(self) -> Iterator[None]:
        """Name any file that is the cause of a failure, which the libraries seldom do."""
        try:
            yield
        except (HoliformError, MemoryError):
            raise
        except Exception:
            self.check_files()
            raise
        except BaseException as error:
            if type(error).__name__ != "PanicException":  # as polars fails inside its engine
                raise
            self.check_files()
            raise DataError(
                f"The query failed with {str(error)[:200]!r}. If its files have changed since it "
                "was made, scan them again."
            ) from error

    def _parquet_scans(self) -> list[files.Scan]:
        """The files of each table that it reads, as far as its library tells."""
        return []

    @abstractmethod
    def _labels(self) -> Iterable[Any]: ...

    @abstractmethod
    def _count(self) -> int: ...

    @abstractmethod
    def _collect(self) -> Any: ...


class ArrowDataset(Lazy):
    """Parquet files are read directly, since Arrow's scanner reads ahead without limit."""

    def _labels(self) -> Iterable[Any]:
        return list(self.data.schema.names)

    @cached_property
    def _filter(self) -> Any:
        return getattr(self.data, "_scan_options", {}).get("filter")

    @cached_property
    def _fragments(self) -> list[Any]:
        import pyarrow.dataset as ds

        data = self.data
        if self._filter is None:
            found = list(data.get_fragments())
        else:  # Arrow's public method refuses a dataset that has a filter
            found = list(data._get_fragments(self._filter))

        def schema(fragment: Any) -> tuple[str, Any]:
            with files.naming(fragment.path):
                return fragment.path, fragment.physical_schema

        files.check_alike((schema(x) for x in found if isinstance(x, ds.FileFragment)), self.names)
        return found

    def _count(self) -> int:
        total = 0
        for fragment in self._fragments:
            with files.naming(getattr(fragment, "path", "in memory")):
                total += self._scanner(fragment, []).count_rows()
        return total

    def _scanner(self, fragment: Any, names: Sequence[str], **options: Any) -> Any:
        return fragment.scanner(self.data.schema, list(names), self._filter, **options)

    def _collect(self) -> Any:
        import pyarrow as pa

        what = f"This needs all rows in memory. Loading the {self.n:,} rows of the dataset"
        memory.require(self.loaded_bytes, what, "Pass a part of it.")
        parts = list(self.batches(self.names, 2**20))
        return pa.concat_tables(parts) if parts else self.data.schema.empty_table()

    def batches(self, names: Sequence[str], size: int) -> Generator[Any, None, None]:
        import pyarrow as pa

        held, rows = [], 0
        for fragment in self._fragments:
            with files.naming(getattr(fragment, "path", "in memory")):
                for part in self._parts(fragment, list(names), size):
                    held.append(part)
                    if 2 * (rows := rows + part.num_rows) >= size:
                        yield pa.concat_tables(held)
                        held, rows = [], 0
        if rows:
            yield pa.concat_tables(held)

    def _parts(self, fragment: Any, names: list[str], size: int) -> Iterator[Any]:
        import pyarrow as pa
        import pyarrow.dataset as ds

        if not isinstance(fragment, ds.ParquetFileFragment):
            scanner = self._scanner(fragment, names, batch_size=size, use_threads=False)
            yield from (pa.Table.from_batches([batch]) for batch in scanner.to_batches())
            return
        fields = [
            self.data.schema.field(x) for x in (names if self._filter is None else self.names)
        ]
        stored = set(fragment.physical_schema.names)
        keys = ds.get_partition_keys(fragment.partition_expression)

        def column(batch: Any, field: Any) -> Any:
            if field.name in stored:
                return batch[field.name].cast(field.type)
            if pa.types.is_dictionary(field.type):
                value = pa.scalar(keys.get(field.name), field.type.value_type)
                return pa.repeat(value, batch.num_rows).dictionary_encode().cast(field.type)
            return pa.repeat(pa.scalar(keys.get(field.name), field.type), batch.num_rows)

        read = [field.name for field in fields if field.name in stored] or [min(stored)]
        groups = [group.id for group in fragment.row_groups]
        with fragment.open() as source:
            reader = files.parquet_file(source)
            for batch in (
                reader.iter_batches(size, groups, read, use_threads=False) if groups else ()
            ):
                part = pa.table({field.name: column(batch, field) for field in fields})
                yield part if self._filter is None else part.filter(self._filter).select(names)


class PolarsQuery(Lazy):
    sorts_categories = True

    def _labels(self) -> Iterable[Any]:
        return list(self.data.collect_schema().names())

    @property
    def is_small(self) -> bool:
        """Older releases of polars cannot hand out batches."""
        return not hasattr(self.data, "collect_batches") or super().is_small

    def _count(self) -> int:
        return int(self.data.select(sys.modules["polars"].len()).collect(engine="streaming").item())

    def _collect(self) -> Any:
        return self.data.collect()

    def batches(self, names: Sequence[str], size: int) -> Generator[Any, None, None]:
        with self.reading():
            yield from self._select(names).collect_batches(chunk_size=size)

    def head(self, names: Sequence[str], size: int) -> Any:
        with self.reading():
            return self._select(names).head(size).collect(engine="streaming")

    def _select(self, names: Sequence[str]) -> Any:
        """By position, since polars takes some names for patterns."""
        return self.data.select(sys.modules["polars"].nth([self.names.index(x) for x in names]))

    def _parquet_scans(self) -> list[files.Scan]:
        scans: list[list[str]] = []
        with contextlib.suppress(Exception):  # the plan is no public part of polars
            plan = self.data._ldf.visit()
            nodes = [plan.get_node()]
            while nodes:
                plan.set_node(nodes.pop())
                node, nodes = plan.view_current_node(), nodes + plan.get_inputs()
                if getattr(node, "scan_type", [""])[0] == "parquet":
                    scans.append([x for x in map(str, node.paths) if os.path.isfile(x)])
        if not importlib.util.find_spec("pyarrow"):
            return []
        return [[(x, functools.partial(open, x, "rb")) for x in paths] for paths in scans]


class DaskFrame(Lazy):
    def __init__(self, data: Any) -> None:
        super().__init__(data.copy())
        self.names = [str(label) for label in self._labels()]

    def _labels(self) -> Iterable[Any]:
        return list(self.data.columns)

    def _count(self) -> int:
        # Dask takes its columns from the first file, and passes over those that others add.
        self.check_files(whole=False)
        return len(self.data)

    def _collect(self) -> Any:
        self.check_files(whole=False)
        return self.data.compute().reset_index(drop=True)

    def partitions(self, names: Sequence[str]) -> list[Any]:
        """These columns of each partition, as delayed pandas frames.

        Dask's whole optimiser would merge the more partitions the fewer columns are read, and
        each must start at the same row in every pass.
        """
        frame = self.data[[self.data.columns[self.names.index(name)] for name in names]]
        if not hasattr(type(frame), "simplify"):
            return list(frame.to_delayed())
        return list(frame.simplify().to_delayed(optimize_graph=False))

    def batches(self, names: Sequence[str], size: int) -> Generator[Any, None, None]:
        with self.reading():
            for partition in self.partitions(names):
                frame = partition.compute()
                yield from (frame.iloc[at : at + size] for at in range(0, len(frame), size))

    def head(self, names: Sequence[str], size: int) -> Any:
        with self.reading():
            return self.partitions(names)[0].head(size).compute()

    def _parquet_scans(self) -> list[files.Scan]:
        """Less any whose files only the workers can open."""
        with contextlib.suppress(Exception):  # the plan is no public part of Dask
            return [
                [(x, functools.partial(system.open, x, "rb")) for x in paths]
                for system, paths in self._sources()
                if system.exists(paths[0])
            ]
        return []

    def _sources(self) -> Iterator[tuple[Any, list[str]]]:
        """A file system and paths for each scan, from the expression or an older Dask's graph."""
        if hasattr(type(self.data), "expr"):
            reads = (x for x in self.data.expr.walk() if "ReadParquet" in type(x).__name__)
            yield from ((x._dataset_info["fs"], x._dataset_info["ds"].files) for x in reads)
            return
        for name, layer in self.data.dask.layers.items():
            if name.startswith("read-parquet"):
                paths = dict.fromkeys(part["piece"][0] for part in layer.inputs)
                yield layer.io_func.fs, list(paths)


_KINDS: list[tuple[str, str, type[Lazy]]] = [
    ("pyarrow.dataset", "Dataset", ArrowDataset),
    ("polars", "LazyFrame", PolarsQuery),
    ("dask.dataframe", "DataFrame", DaskFrame),
]


def as_lazy(data: Any) -> Lazy | None:
    """The data as a `Lazy`, if it is of such a kind. No library is imported to find out."""
    for module, name, kind in _KINDS:
        if isinstance(data, getattr(sys.modules.get(module), name, ())):
            return kind(data)
    return None
