"""Run functions of one large shared value on a user's executor, sending that value once."""

from __future__ import annotations

import functools
import pickle
import uuid
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Any

from holiform.support import forks

_KEPT = 2
_received: dict[str, Any] = {}
_receiving = forks.Lock()


class _NotHere:
    """A worker's reply when it has not yet been sent the shared value."""


def _call(key: str, parcel: bytes | None, function: Callable[..., Any], args: tuple) -> Any:
    with _receiving:
        if key not in _received:
            if parcel is None:
                return _NotHere()
            _received[key] = pickle.loads(parcel)
            for old in list(_received)[:-_KEPT]:
                del _received[old]
        shared = _received[key]
    return function(shared, *args)


class Dispatcher:
    """Calls `function(shared, *args)` on a `concurrent.futures` executor or a Dask client.

    A call first goes without the shared value. A worker that lacks it says so, and the call is
    repeated with it. That also serves a worker that joins late or replaces a dead one.
    """

    def __init__(self, executor: Any, shared: Any) -> None:
        self._client = executor if hasattr(executor, "get_executor") else None
        self._executor = executor.get_executor(pure=False) if self._client else executor
        self._shared, self._key = shared, uuid.uuid4().hex
        self._parcel: bytes | None = None
        self._running: dict[Future, tuple[Any, Callable[..., Any], tuple]] = {}

    def __enter__(self) -> Dispatcher:
        return self

    def __exit__(self, *_: object) -> None:
        for future in self._running:
            future.cancel()
        self._running.clear()

    def __len__(self) -> int:
        return len(self._running)

    def capacity(self, default: int) -> int:
        """How many calls can run at once."""
        if self._client:
            return max(sum(self._client.nthreads().values()), 1)
        return int(getattr(self._executor, "_max_workers", default))

    def submit(self, tag: Any, function: Callable[..., Any], *args: Any) -> None:
        if isinstance(self._executor, ThreadPoolExecutor):
            future = self._executor.submit(function, self._shared, *args)
        else:
            future = self._send(None, function, args)
        self._running[future] = tag, function, args

    def collect(self, timeout: float) -> list[tuple[Any, Any]]:
        """(tag, result) of the calls that end within `timeout`. A call's error is raised here."""
        results = []
        for future in wait(self._running, timeout, FIRST_COMPLETED).done:
            tag, function, args = call = self._running.pop(future)
            result = future.result()
            if isinstance(result, _NotHere):
                again = self._send(self._packed(), function, args)
                self._running[again] = call
            else:
                results.append((tag, result))
        return results

    def _send(self, parcel: bytes | None, function: Callable[..., Any], args: tuple) -> Future:
        # Bound, since Dask searches arguments and runs any tuple that starts with a function.
        return self._executor.submit(functools.partial(_call, self._key, parcel, function, args))

    def _packed(self) -> bytes:
        if self._parcel is None:
            import cloudpickle  # users' checks are often lambdas

            self._parcel = cloudpickle.dumps(self._shared)
        return self._parcel
