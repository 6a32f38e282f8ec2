"""Other exact and approximate subset searches, each behind one small function."""

import importlib.util
import os
import shutil
import subprocess
import tempfile
import time
from contextlib import redirect_stdout
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.common import timed


@dataclass
class Run:
    """A peer's time and its subsets (column names), or the reason that there are none."""

    seconds: float | None = None
    subsets: list | None = None
    gap: float | None = None
    note: str = ""


def in_r(method, data, limit, k=0, family="gaussian", threads=1):
    """Time one of run.R's methods on a frame whose last column is the response."""
    if shutil.which("Rscript") is None:
        return Run(note="R is not installed")
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder, "data.csv"), index=False)
        command = ["Rscript", Path(__file__).with_name("run.R"), method, path, k, family, threads]
        environment = {**os.environ, "OPENBLAS_NUM_THREADS": str(threads)}
        try:
            done = subprocess.run(
                list(map(str, command)),
                capture_output=True,
                text=True,
                timeout=limit + 2,
                env=environment,
            )
        except subprocess.TimeoutExpired:
            return Run(limit, note="stopped")
    if done.returncode:
        return Run(note=done.stderr.strip().splitlines()[0])
    seconds, *lines = done.stdout.splitlines()
    return Run(float(seconds), [[data.columns[int(j) - 1] for j in line.split()] for line in lines])


def _standardised(data):
    X, y = data.iloc[:, :-1].to_numpy(), data.iloc[:, -1].to_numpy()
    return (X - X.mean(0)) / X.std(0, ddof=1), y - y.mean()


def abess(data, k):
    if importlib.util.find_spec("abess") is None:
        return Run(note="abess is not installed")
    from abess import LinearRegression

    X, y = _standardised(data)
    seconds, model = timed(lambda: LinearRegression(support_size=[k]).fit(X, y), within=1)
    return Run(seconds, [list(data.columns[np.flatnonzero(model.coef_)])])


def okridge(data, k, l2, limit):
    """Its gap is restated as holiform's: a share of the whole objective."""
    if importlib.util.find_spec("okridge") is None:
        return Run(note="okridge is not installed")
    from okridge.node import Node
    from okridge.tree import BNBTree

    if not hasattr(Node, "lower_solve"):  # with p > n, 0.1.1 calls this method by its old name
        Node.lower_solve = Node.lower_solve_fast

    X, y = _standardised(data)
    with redirect_stdout(None):
        warm = BNBTree(X[:200, :30].copy(), y[:200].copy(), lambda2=1.0)
        warm.solve(5, gap_tol=1e-9, time_limit=20)
        start = time.perf_counter()
        tree = BNBTree(X, y, lambda2=max(2 * l2, 1e-5))
        upper, coef, _, lower, _ = tree.solve(k, gap_tol=1e-6, time_limit=limit)
    gap = min(max((upper - lower) / (upper + y @ y), 0.0), 1.0)
    return Run(time.perf_counter() - start, [list(data.columns[np.flatnonzero(coef)])], gap)
