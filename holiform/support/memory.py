"""Refuse work that cannot fit in memory before any of it is taken."""

from __future__ import annotations

import contextlib
import math
import sys

from holiform.errors import TooLargeError
from holiform.support import cgroups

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
    import psutil

    limits = [cgroups.spare_memory()]
    with contextlib.suppress(OSError):
        limits.append(psutil.virtual_memory().available)
    if sys.platform != "win32":
        import resource

        with contextlib.suppress(OSError, psutil.Error):
            used = psutil.Process().memory_info()
            for name, taken in (("AS", used.vms), ("DATA", getattr(used, "data", 0))):
                cap = resource.getrlimit(getattr(resource, f"RLIMIT_{name}"))[0]
                limits.append(math.inf if cap == resource.RLIM_INFINITY else cap - taken)
    return min(limits)
