"""How many threads to run."""

from __future__ import annotations

import math
import os
from typing import Any

from holiform.errors import OptionError
from holiform.support import cgroups
from holiform.support.arguments import as_whole


class Unstated(int):
    """A number of threads that the user did not give, so a solver's own setting comes first."""


def available() -> int:
    """The cores that this process may use, under its affinity and any CPU quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, cgroups.cpu_quota()))


def read_jobs(n_jobs: Any) -> int:
    """A number of threads. None and -1 mean all cores, and -2 all but one, as in scikit-learn."""
    if n_jobs is None:
        return Unstated(available())
    count = as_whole(n_jobs, "n_jobs", low=-math.inf)
    if count == 0:
        raise OptionError(
            "n_jobs cannot be 0. Give a number of threads, -1 for all cores or -2 for all but one."
        )
    return count if count > 0 else max(available() + 1 + count, 1)


def share(threads: int, parts: int) -> int:
    """The threads for each of several tasks that run at once."""
    return type(threads)(max(threads // parts, 1))
