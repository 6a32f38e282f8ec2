"""Locks that a forked child can use, though another thread held them at the fork."""

from __future__ import annotations

import logging  # noqa: F401 (see `no_fork`)
import os
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack


def in_forked_child(reset: Callable[[], object]) -> None:
    """Have every child that is forked from now on call this first."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=reset)


class Lock:
    """A module's lock, which is free in a child. What it guards must be usable when half done."""

    def __init__(self) -> None:
        self._renew()
        in_forked_child(self._renew)

    def _renew(self) -> None:
        self._lock = threading.Lock()

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *_: object) -> None:
        if self._lock.locked():  # it is not, if this thread forked while inside
            self._lock.release()


no_fork = threading.RLock()
"""A fork waits for this. Hold it over work that a child could neither finish nor undo.

Hooks run in the reverse of the order in which they were registered. So the wait comes before
`logging` takes its lock, which that work may need.
"""
_awaited: list[AbstractContextManager[object]] = []
_held = ExitStack()


def wait_also_for(lock: AbstractContextManager[object]) -> None:
    """Have a fork wait for another library's lock too. It is taken after `no_fork`."""
    with no_fork:
        _awaited.append(lock)


def _hold() -> None:
    _held.enter_context(no_fork)
    for lock in _awaited:
        _held.enter_context(lock)


def _release() -> None:
    _held.pop_all().close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_hold, after_in_parent=_release, after_in_child=_release)
