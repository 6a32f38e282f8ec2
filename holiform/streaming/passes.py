"""One pass over the data: a function of each batch, on threads here or on a Dask cluster."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
import sys
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from holiform.data.lazy import Changed, DaskFrame, Lazy
from holiform.data.tables import Table
from holiform.engines.base import Clock
from holiform.errors import EngineError
from holiform.support import memory
from holiform.support.arrays import Floats
from holiform.support.blas import one_blas_thread
from holiform.support.progress import bar

Result = TypeVar("Result")
Tick = Callable[[int], None]
"""Is told how many rows are done, every so often. It may raise to end the pass."""

BATCH_CELLS = 2**21
_FEWEST_ROWS, _MOST_ROWS = 512, 2**16
_COPIES = 8
"""What a thread holds, in units of a batch."""
_POLL_SECONDS = 0.2
_GRACE_SECONDS = 3.0
_ROUNDING = 1e-10


def batch_rows(width: int) -> int:
    return min(max(BATCH_CELLS // max(width, 1), _FEWEST_ROWS), _MOST_ROWS)


@dataclass(frozen=True)
class Job(Generic[Result]):
    """`function` takes a frame of the columns `names`, and the position of its first row.

    It and `merge` may run in other processes, and more than once. `width` is the number of columns
    that it makes, which sets the size of a batch.
    """

    purpose: str
    names: Sequence[str]
    function: Callable[[Any, int], Result]
    merge: Callable[[Result, Result], Result] | None = None
    width: int = 0

    @property
    def size(self) -> int:
        return batch_rows(max(self.width, len(self.names)))


class _Done(NamedTuple):
    rows: int
    results: list[Any]
    checksum: Floats


@dataclass
class Passes:
    """Results are merged in the order of the rows, so they do not depend on the threads."""

    lazy: Lazy
    threads: int
    progress: bool | None
    clock: Clock | None = None
    """That of the call, for the passes without which there is no model at all."""
    limit: float | None = None
    """The time limit, if the user gave one. Otherwise those passes are not on the clock."""
    patient: bool = False
    """Whether those passes go on beyond the limit, as the preparation of data in memory does."""
    client: Any = None
    """A Dask client to use in place of the current one."""
    witness: str | None = None
    """A column of numbers, by which to tell that each pass sees the same rows in the same order."""
    _checksum: Floats | None = None
    _starts: list[int] = field(default_factory=list)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "clock": None, "progress": False, "client": None}

    def essential(self, job: Job[Result]) -> Result:
        """A pass that a search cannot begin without."""
        clock, limit = self.clock, math.inf if self.limit is None or self.patient else self.limit

        def tick(rows: int) -> None:
            if clock and clock.elapsed() > limit + _GRACE_SECONDS:
                raise EngineError(
                    f"time_limit={limit:g} ran out before any model could be fitted, at row "
                    f"{rows:,} of {self.lazy.n:,} while {job.purpose}. Raise it."
                )

        with clock.paused() if clock and self.limit is None else contextlib.nullcontext():
            return self.total(job, tick)

    def total(self, job: Job[Result], tick: Tick | None = None) -> Result:
        """The results of all batches, merged."""
        assert job.merge is not None
        with contextlib.closing(self.each(job, tick)) as results:
            return functools.reduce(job.merge, results)

    def each(self, job: Job[Result], tick: Tick | None = None) -> Generator[Result, None, None]:
        """The results in order. With `merge`, those of a partition may come as one."""
        lazy, done, checksum = self.lazy, 0, np.zeros(2)
        memory.require(
            8.0 * _COPIES * self.threads * job.size * max(job.width, len(job.names)),
            f"Reading {max(job.width, len(job.names)):,} columns in batches",
            "Offer fewer candidates, or lower n_jobs.",
        )
        layout = "{desc} |{bar}| {n:,.0f} of {total:,.0f} rows"
        with one_blas_thread, bar(self.progress, lazy.n, layout) as show:

            def report() -> None:
                show(done, f"holiform: {job.purpose}")
                if tick:
                    tick(done)

            if isinstance(lazy, DaskFrame):
                parts = self._on_dask(lazy, job, report)
            else:
                parts = self._on_threads(job)
            with contextlib.closing(parts):
                for part in parts:
                    done, checksum = done + part.rows, checksum + part.checksum
                    report()
                    yield from part.results
        lazy.check_count(done)
        if self.witness in job.names:
            self._checksum = first = checksum if self._checksum is None else self._checksum
            if np.abs(checksum - first).max() > _ROUNDING * first[1]:
                raise Changed("The data differ from those that were read before.")

    def _on_threads(self, job: Job[Result]) -> Generator[_Done, None, None]:
        """This thread reads, and keeps only a few batches ahead of the others."""
        pool, start = ThreadPoolExecutor(self.threads, "holiform"), 0
        running: deque[Future[_Done]] = deque()
        try:
            with contextlib.closing(self.lazy.batches(job.names, job.size)) as batches:
                for frame in batches:
                    running.append(pool.submit(_Task(job, start, self.witness), frame))
                    start += len(frame)
                    if len(running) > self.threads - (self.threads == 1):
                        yield running.popleft().result()
            while running:
                yield running.popleft().result()
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def _on_dask(
        self, lazy: DaskFrame, job: Job[Result], report: Callable[[], None]
    ) -> Generator[_Done, None, None]:
        """Each partition is a task. The first pass learns where each one starts."""
        import dask

        with lazy.reading():
            partitions, lengths = lazy.partitions(job.names), []
            starts = self._starts or [0] * len(partitions)
            tasks = [
                dask.delayed(_Task(job, start, self.witness), name=None, traverse=False)(partition)
                for start, partition in zip(starts, partitions, strict=True)
            ]
            # Results that are not merged are as large as the data, so few are made at once.
            step = len(tasks) if job.merge else 2 * self.threads
            for first in range(0, len(tasks), step):
                for part in _computed(tasks[first : first + step], self.client, report):
                    lengths.append(part.rows)
                    yield part
        self._starts = [0, *itertools.accumulate(lengths[:-1])]


class _Task(Generic[Result]):
    """A job on one frame, which may be longer than a batch. Dask does not look inside it."""

    __name__ = "holiform"

    def __init__(self, job: Job[Result], start: int, witness: str | None) -> None:
        self.job, self.start, self.witness = job, start, witness

    def __call__(self, frame: Any) -> _Done:
        job, rows = self.job, getattr(frame, "iloc", frame)
        step = max(len(frame), 1) if len(frame) < 2 * job.size else job.size
        places = range(0, len(frame), step)
        results = (job.function(rows[at : at + step], self.start + at) for at in places)
        with one_blas_thread:
            merged = [functools.reduce(job.merge, results)] if job.merge and places else results
            return _Done(len(frame), list(merged), self._checksum(frame))

    def _checksum(self, frame: Any) -> Floats:
        """The sums of the witness and of its size, under weights that vary with the position."""
        if self.witness is None or self.witness not in self.job.names or not len(frame):
            return np.zeros(2)
        if (column := Table(frame)[self.witness]).coded:  # categories that are all missing
            return np.zeros(2)
        values = np.nan_to_num(np.asarray(column.values, float), posinf=0, neginf=0)
        values *= np.arange(self.start, self.start + len(frame)) % 251 + 1.0
        return np.array([values.sum(), np.abs(values).sum()])


def _computed(tasks: list[Any], client: Any, report: Callable[[], None]) -> Iterator[Any]:
    """On the current client, which repeats what a lost worker held, or on Dask's own threads."""
    import dask
    from dask.callbacks import Callback

    if getattr(client, "status", None) != "running":
        client = getattr(dask.base.get_scheduler(collections=tasks), "__self__", None)
    distributed = sys.modules.get("distributed")
    if distributed is None or not isinstance(client, distributed.Client):
        with Callback(posttask=lambda *_: report()):
            results = dask.compute(*tasks)
        yield from results
        return
    futures = deque(client.compute(tasks))
    try:
        while futures:
            try:
                distributed.wait(futures[0], _POLL_SECONDS)
            except (TimeoutError, distributed.TimeoutError):
                report()
            else:
                yield futures[0].result()
                futures.popleft()
    finally:
        if futures:
            client.cancel(list(futures))
