"""The limits that Linux's control groups set on this process, as containers and Slurm use them."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")


def spare_memory() -> float:
    """Bytes left under the tightest limit of the process's group and the groups above it."""
    return _tightest("memory", _spare_memory)


def cpu_quota() -> float:
    """The cores' worth of time that the tightest group allows."""
    return _tightest("cpu", _cpu_quota)


def _tightest(controller: str, read: Callable[[Path], float]) -> float:
    limits = [math.inf]
    with contextlib.suppress(OSError, ValueError):  # not Linux
        for group in _groups(controller):
            # A group with no limit lacks the file, or has the word "max" in it.
            with contextlib.suppress(OSError, ValueError, LookupError, ZeroDivisionError):
                limits.append(read(group))
    return min(limits)


def _groups(controller: str) -> Iterator[Path]:
    """The folder of the process's group and of each visible ancestor, in version 1 or 2."""
    own = {}
    for line in (_PROCESS / "cgroup").read_text(errors="replace").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in (_PROCESS / "mountinfo").read_text(errors="replace").splitlines():
        mount, _, system = (part.split(" ") for part in line.partition(" - "))
        kind, options = system[0], system[-1].split(",")
        if kind in own and (kind == "cgroup2" or controller in options):
            root, folder = map(_unescaped, mount[3:5])
            # A container often has its own group mounted as the root.
            inside = own[kind].relative_to(root) if own[kind].is_relative_to(root) else Path()
            yield from (Path(folder, group) for group in (inside, *inside.parents))


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)


def _spare_memory(group: Path) -> float:
    """Cached files count toward a group's usage but are given up on demand, so they are spare."""
    newer = (group / "memory.max").exists()
    limit = int((group / ("memory.max" if newer else "memory.limit_in_bytes")).read_text())
    used = {}
    with contextlib.suppress(OSError):
        used = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
    held = ("anon", "shmem") if newer else ("total_rss", "total_shmem")
    return limit - sum(int(used.get(name, 0)) for name in held)


def _cpu_quota(group: Path) -> float:
    if (group / "cpu.max").exists():
        quota, period = (group / "cpu.max").read_text().split()
    else:
        quota, period = ((group / f"cpu.cfs_{x}_us").read_text() for x in ("quota", "period"))
    return int(quota) / int(period) if int(quota) > 0 else math.inf
