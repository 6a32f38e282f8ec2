"""Run a script, and tell Linux's `perf` the names of the kernels that it ran.

perf record python -m benchmarks.kernel_names script.py
"""

import gc
import os
import re
import runpy
import sys
import tempfile
from pathlib import Path

_LARGEST_KERNEL = 2**16


def plain_name(mangled):
    """`_ZN8holiform4scan10scan_pairsB3v42...` is holiform.scan.scan_pairs."""
    parts, rest = [], mangled.removeprefix("_ZN")
    while length := re.match(r"\d+", rest):
        end = length.end() + int(length[0])
        parts.append(rest[length.end() : end])
        rest = rest[end:]
    return ".".join(parts).removeprefix("holiform.engines.native.") or mangled


def write_map():
    from holiform.engines.native.compiled.entry import Entry

    names = {}
    for entry in (x for x in gc.get_objects() if type(x) is Entry and x.ready):
        (result,) = entry._compiled.overloads.values()
        for function in result.library.get_defined_functions():
            names[result.library.get_pointer_to_function(function.name)] = function.name
    starts = sorted(filter(None, names))
    lines = [
        f"{start:x} {min(end - start, _LARGEST_KERNEL):x} kernel {plain_name(names[start])}\n"
        for start, end in zip(starts, [*starts[1:], 2**64], strict=False)
    ]
    Path(f"/tmp/perf-{os.getpid()}.map").write_text("".join(lines))  # where perf looks


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as empty:
        os.environ["NUMBA_CACHE_DIR"] = empty  # cached code does not list its functions
        sys.argv = sys.argv[1:]
        runpy.run_path(sys.argv[0], run_name="__main__")
        write_map()
