"""Refuse work that cannot fit in memory before any of it is taken."""

from __future__ import annotations

import contextlib
import math
import os
import sys
from pathlib import Path

from holiform.errors import TooLargeError

_NOT_WORTH_ASKING = 64 * 2**20


def require(size: float, what: str, remedy: str) -> None:
    """Raise `TooLargeError` if `size` bytes, needed for `what`, are not to be had."""
    if size > _NOT_WORTH_ASKING and size > (free := available()):
        raise TooLargeError(
            f"{what} needs about {size / 2**30:.2f} GiB of memory, and "
            f"{max(free, 0) / 2**30:.2f} GiB are available. {remedy}"
        )


def available() -> float:
    """Bytes that this process can still take: the tightest limit that the system reports."""
    limits = [math.inf]
    for probe in (_physical, _free, _container, _address_space):
        with contextlib.suppress(OSError, ValueError, AttributeError):
            limits.append(probe())
    return min(limits)


def _physical() -> float:
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def _free() -> float:
    return 1024 * _entry("/proc/meminfo", "MemAvailable:")


def _container() -> float:
    # File pages count toward the group's usage but are given up on demand.
    group = Path("/sys/fs/cgroup")
    return int((group / "memory.max").read_text()) - _entry(group / "memory.stat", "anon")


def _address_space() -> float:
    if sys.platform == "win32":
        return math.inf
    import resource

    cap = resource.getrlimit(resource.RLIMIT_AS)[0]
    if cap == resource.RLIM_INFINITY:
        return math.inf
    return cap - 1024 * _entry("/proc/self/status", "VmSize:")


def _entry(path: str | Path, key: str) -> int:
    words = Path(path).read_text().split()
    return int(words[words.index(key) + 1])
