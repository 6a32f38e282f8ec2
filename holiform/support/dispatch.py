"""Run functions of one large shared value on a user's executor, sending that value once."""

from __future__ import annotations

import asyncio
import contextlib
import functools
import math
import pickle
import sys
import time
import uuid
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from typing import Any

from holiform.support import forks

_KEPT = 2
_RECOUNT_SECONDS = 0.25
_SCATTER_SECONDS = 0.5
_received: dict[str, Any] = {}
_receiving = forks.Lock()


class _NotHere:
    """A worker's reply when it has not yet been sent the shared value."""

    def __init__(self) -> None:
        self.address = None
        if dask := sys.modules.get("distributed"):
            with contextlib.suppress(ValueError):  # this is not one of Dask's workers
                self.address = dask.get_worker().address


def _call(key: str, function: Callable[..., Any], args: tuple, parcel: bytes | None = None) -> Any:
    with _receiving:
        if key not in _received:
            if parcel is None:
                return _NotHere()
            _received[key] = pickle.loads(parcel)
            for old in list(_received)[:-_KEPT]:
                del _received[old]
        shared = _received[key]
    return function(shared, *args)


@dataclass(frozen=True)
class _Job:
    tag: Any
    function: Callable[..., Any]
    args: tuple
    scattered: bool = False
    """Whether it reads the shared value from the memory of a Dask cluster."""


class Dispatcher:
    """Calls `function(shared, *args)` on a `concurrent.futures` executor or a Dask client.

    A call first goes without the shared value. A worker that lacks it says so, and the call is
    repeated with it. That also serves a worker that joins late or replaces a dead one.
    """

    def __init__(self, executor: Any, shared: Any) -> None:
        self._dask = _Dask.behind(executor)
        self._executor = self._dask.executor() if self._dask else executor
        self._in_process = isinstance(executor, ThreadPoolExecutor)
        self._shared, self._key = shared, uuid.uuid4().hex
        self._parcel: bytes | None = None
        self._running: dict[Future, _Job] = {}
        self._answered = False

    def __enter__(self) -> Dispatcher:
        return self

    def __exit__(self, *_: object) -> None:
        self.withdraw()
        self._running.clear()

    def __len__(self) -> int:
        return len(self._running)

    @property
    def has_started(self) -> bool:
        """Whether any worker has taken a call, as none does on a busy or empty cluster."""
        return self._answered or (self._in_process and any(f.running() for f in self._running))

    def capacity(self, default: int) -> int:
        """How many calls can run at once now. It is cheap to ask again."""
        if self._dask:
            return max(self._dask.threads(), 1)
        return int(getattr(self._executor, "_max_workers", default))

    def submit(self, tag: Any, function: Callable[..., Any], *args: Any) -> None:
        job = _Job(tag, function, args)
        if self._in_process:
            self._running[self._executor.submit(function, self._shared, *args)] = job
        else:
            self._running[self._executor.submit(self._bound(job))] = job

    def collect(self, timeout: float) -> list[tuple[Any, Any]]:
        """(tag, result) of the calls that end within `timeout`. A call's error is raised here."""
        results = []
        for future in wait(self._running, timeout, FIRST_COMPLETED).done:
            job, self._answered = self._running.pop(future), True
            try:
                result = future.result()
            except CancelledError:
                if not job.scattered:
                    raise
                # The worker that held the scattered value has died.
                self.submit(job.tag, job.function, *job.args)
                continue
            if isinstance(result, _NotHere):
                self._repeat_with_shared(job, result.address)
            else:
                results.append((job.tag, result))
        return results

    def withdraw(self) -> list[Any]:
        """Give up the calls that are out, and return their tags. Those on threads here run on."""
        gone = [f for f in self._running if f.cancel() or not self._in_process]
        return [self._running.pop(future).tag for future in gone]

    def _bound(self, job: _Job) -> Callable[..., Any]:
        # Dask searches a call's arguments, and runs any tuple that starts with a function.
        return functools.partial(_call, self._key, job.function, job.args)

    def _repeat_with_shared(self, job: _Job, address: str | None) -> None:
        if self._parcel is None:
            import cloudpickle  # users' checks are often lambdas

            self._parcel = cloudpickle.dumps(self._shared)
        future = None
        if self._dask and address:
            future = self._dask.submit_beside(self._bound(job), self._parcel, address)
        job = replace(job, scattered=future is not None)
        self._running[future or self._executor.submit(self._bound(job), self._parcel)] = job


class _Dask:
    """A Dask client, with the options of the executor that the user made from it."""

    def __init__(self, client: Any, options: dict[str, Any]) -> None:
        self._client, self._options = client, {**options, "pure": False}
        self._threads, self._counted = 0, -math.inf
        self._scattered: Any = None

    @classmethod
    def behind(cls, executor: Any) -> _Dask | None:
        client = getattr(executor, "_client", executor)
        options = getattr(executor, "_kwargs", {})
        return cls(client, options) if hasattr(client, "get_executor") else None

    def executor(self, **changes: Any) -> Any:
        return self._client.get_executor(**self._options | changes)

    def threads(self) -> int:
        """Those of the workers that there are now, since workers come and go."""
        if time.monotonic() > self._counted + _RECOUNT_SECONDS:
            self._threads, self._counted = sum(self._client.nthreads().values()), time.monotonic()
        return self._threads

    def submit_beside(self, call: Callable[..., Any], parcel: bytes, address: str) -> Future | None:
        """Call on this worker with a parcel that stays out of the task graph; None if that fails.

        Scattering waits for a worker, so it is put off until one has spoken.
        """
        if "workers" in self._options and not self._options.get("allow_other_workers"):
            return None  # should this worker die, the call could leave those that the user allows
        try:
            if self._scattered is None or self._scattered.status != "finished":
                (self._scattered,) = self._client.scatter(
                    [parcel], workers=[address], hash=False, timeout=_SCATTER_SECONDS
                )
            there = self.executor(workers=[address], allow_other_workers=True)
            return there.submit(call, self._scattered)
        except (OSError, CancelledError, asyncio.TimeoutError):
            return None
