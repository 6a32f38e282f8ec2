"""Keep BLAS to one thread while the cores are busy with searches."""

from __future__ import annotations

import functools
import threading
from typing import Any


class _OneThread:
    """A context that any number of threads may be in, since the setting is the process's.

    BLAS threads spin while they wait for each other, so on occupied cores a small factorisation
    takes many times as long with them as without.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._limiter: Any = None

    @functools.cached_property
    def _controller(self) -> Any:
        from threadpoolctl import ThreadpoolController

        return ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limiter = self._controller.limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limiter.restore_original_limits()


one_blas_thread = _OneThread()
