"""Keep BLAS to one thread while the cores are busy with searches."""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable
from typing import Any

from holiform.support.forks import in_forked_child


@functools.cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class _OneThread:
    """A context that any number of threads may be in, since the setting is the process's.

    BLAS threads spin while they wait for each other, so on occupied cores a small factorisation
    takes many times as long with them as without.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._limiter: Any = None
        self._when_idle: list[Callable[[], None]] = []
        in_forked_child(self._forget_users)

    def when_idle(self, release: Callable[[], None]) -> None:
        """Call this whenever the last thread leaves, which is when no call is searching."""
        self._when_idle.append(release)

    def _forget_users(self) -> None:
        """A child has none of the threads that would have lifted the limit."""
        self._lock, self._users = threading.Lock(), 0
        self._lift()

    def _lift(self) -> None:
        if self._limiter is not None:
            self._limiter.restore_original_limits()
            self._limiter = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limiter = _controller().limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users = max(self._users - 1, 0)
            if not self._users:
                self._lift()
                for release in self._when_idle:
                    release()


one_blas_thread = _OneThread()
