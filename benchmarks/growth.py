"""Time and memory as rows and columns grow, and the cost of starting a process."""

import os
import subprocess
import sys
import tempfile
import tracemalloc

import numpy as np
import pandas as pd

from benchmarks.common import is_quick, quiet_fit, table, timed

FIRST_FIT = """
import holiform as hf, numpy as np
rng = np.random.default_rng(0)
data = {name: rng.normal(size=50) for name in "abcde"}
data["y"] = data["a"] + data["b"] + rng.normal(size=50)
print(hf.fit("y ~ .", data, k=2).summary())
"""


def planted(n, p):
    """Independent columns, of which ten matter."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((p, n)).T
    return (
        pd.DataFrame(X, copy=False)
        .add_prefix("x")
        .assign(y=X[:, :10].sum(1) + 2 * rng.normal(size=n))
    )


def peak(function):
    """MiB allocated at once during a call."""
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1] / 2**20
    finally:
        tracemalloc.stop()


def size_row(n, p):
    data = planted(n, p)
    X = np.asfortranarray(data.iloc[:, :p].to_numpy())
    product, _ = timed(lambda: X.T @ X, within=1)
    seconds, model = timed(lambda: quiet_fit("y ~ .", data, 10), within=5)
    row = {"rows": f"{n:,}", "columns": f"{p:,}", "status": model.status, "fit (s)": seconds}
    row |= {"X'X (s)": product, "fit ÷ X'X": seconds / product, "data (MiB)": data.size * 8 / 2**20}
    return row | {"extra (MiB)": peak(lambda: quiet_fit("y ~ .", data, 10))}


def main():
    quick = is_quick(__doc__)
    quiet_fit("y ~ .", planted(100, 12), 10)
    sizes = [(10_000, 100), (100_000, 100), (10_000, 1000), (1_000_000, 100)]
    table("Growth, k=10", [size_row(n, p) for n, p in sizes[: 1 if quick else None]])

    noise = planted(200, 150).assign(y=np.random.default_rng(1).normal(size=200))
    rows = []
    for seconds in (0.5, 1) if quick else (1, 10):
        options = {"significance": None, "time_limit": seconds}
        used = peak(lambda options=options: quiet_fit("y ~ .", noise, 20, **options))
        rows.append({"time limit (s)": seconds, "extra (MiB)": used})
    table("A search that does not finish", rows)

    with tempfile.TemporaryDirectory() as cache:
        command = {"args": [sys.executable, "-c", FIRST_FIT], "check": True, "capture_output": True}
        environment = os.environ | ({} if quick else {"NUMBA_CACHE_DIR": cache})
        first, later = (timed(lambda: subprocess.run(**command, env=environment))[0] for _ in "12")
    table("A new process: import, fit and summary", [{"first ever (s)": first, "later (s)": later}])


if __name__ == "__main__":
    main()
