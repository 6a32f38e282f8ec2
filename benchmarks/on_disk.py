"""Time and peak memory on Parquet files of 41 columns, at 800,000 and 8,000,000 rows.

Every run has a process of its own, which first makes a small fit so that imports are not timed.
The answer is checked against the normal equations, summed a file at a time.
"""

import argparse
import contextlib
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.dataset as ds
from pyarrow import parquet

import holiform as hf
from benchmarks.common import quiet_fit, table
from benchmarks.scale import chained, planted

FILE_ROWS = 400_000
WORK = {
    "pyarrow": ("y ~ .", {}),
    "polars": ("y ~ .", {}),
    "Dask": ("y ~ .", {}),
    "pyarrow, CV(5)": ("y ~ .", {"criterion": hf.CV(5), "k": range(1, 13)}),
    "pyarrow, logistic": ("I(y > 0) ~ .", {"family": "binomial"}),
}


def write(folder, rows, each=FILE_ROWS):
    """Make any of the files that are not there yet."""
    folder.mkdir(parents=True, exist_ok=True)
    for part in range(rows // each):
        if not (path := folder / f"part{part:03}.parquet").exists():
            generator = np.random.default_rng(part)
            data = chained(generator, each, 40)
            data["y"] = generator.normal(planted(data, 8, 0.3)[1])
            whole = pa.Table.from_pandas(data, preserve_index=False)
            parquet.write_table(whole, folder / ".partial", 100_000, use_dictionary=False)
            (folder / ".partial").rename(path)
    return sorted(map(str, folder.glob("*.parquet")))[: rows // each]


def opened(work, paths):
    if work.startswith("polars"):
        import polars

        return polars.scan_parquet(paths)
    if work.startswith("Dask"):
        import dask.dataframe

        return dask.dataframe.read_parquet(paths, split_row_groups=True)
    return ds.dataset(paths)


def error_of(model, paths):
    """The largest difference from the normal equations' coefficients, in standard errors."""
    products = 0
    for path in paths:
        columns = parquet.read_table(path, columns=[*model.terms, "y"]).columns
        X = np.column_stack([np.ones(len(columns[0])), *columns])
        products = products + X.T @ X
    exact = np.linalg.solve(products[:-1, :-1], products[:-1, -1])
    return float((np.abs(model.params - exact) / model.bse).max())


def measure(work, paths):
    """Of the call and its summary."""
    (formula, options), data = WORK[work], opened(work, paths)
    few = ds.dataset(paths[0]).head(500).to_pandas()
    quiet_fit("y ~ .", few, time_limit=1)
    start, spent = time.perf_counter(), time.process_time()
    model = quiet_fit(formula, data, **options)
    str(model.summary())
    return {
        "seconds": time.perf_counter() - start,
        "CPU seconds": time.process_time() - spent,
        "GiB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20,
        "status": model.status,
        "planted": f"{len({*planted(few.drop(columns='y'), 8, 1)[0]} & {*model.terms})} of 8",
        "terms": len(model.terms),
        "error (SE)": None if "family" in options else error_of(model, paths),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, help="keep the 2.6 GB of files here, for reuse")
    parser.add_argument("--rows", type=int, nargs="+", default=[800_000, 8_000_000])
    parser.add_argument("--work", nargs="+", choices=WORK, default=list(WORK))
    parser.add_argument("--quick", action="store_true", help="a smoke run of a few seconds")
    given, rows = parser.parse_args(), []
    with contextlib.ExitStack() as stack:
        folder = given.folder or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        if given.quick:
            rows.append(measure("pyarrow", write(folder / "quick", 4000, 2000)))
        for count in () if given.quick else given.rows:
            paths = apart(write, folder, count)
            for work in given.work:
                size = f"{len(paths) * FILE_ROWS:,}"
                rows.append({"rows": size, "read by": work} | apart(measure, work, paths))
                print(rows[-1], file=sys.stderr, flush=True)
    table("Data on disk", rows)


def apart(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


if __name__ == "__main__":
    main()
