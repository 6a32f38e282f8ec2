"""Data, timing and tables for every benchmark."""

import argparse
import json
import sys
import time
import warnings
from pathlib import Path

import pandas as pd

import holiform as hf

SHARED = Path(__file__).resolve().parents[2] / "shared"


def is_quick(description):
    """Read the command line of a benchmark whose only option is --quick."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a smoke run of a few seconds")
    return parser.parse_args().quick


def shared(*parts):
    path = SHARED.joinpath(*parts)
    if not path.exists():
        print(f"Skipped: the papers' data are not at {path}.")
        sys.exit(0)
    return path


def dataset(name, drop=()):
    """One of the papers' data sets, by its file's name."""
    return pd.read_csv(shared("data", Path(name).with_suffix(".csv").name)).drop(columns=list(drop))


def cases(name):
    """The reference cases of "validated" or "best_subset"."""
    return json.loads(shared("reference", f"{name}.json").read_text())


def quiet_fit(*args, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hf.HoliformWarning)
        return hf.fit(*args, progress=False, **options)


def timed(function, within=0.0):
    """(seconds, result) of a call; the median of up to nine that fit `within` so many seconds."""
    times = []
    while not times or (len(times) < 9 and sum(times) + 2 * times[-1] < within):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return sorted(times)[(len(times) - 1) // 2], result


def table(title, rows):
    """Print dicts as a Markdown table."""

    def cell(value):
        if isinstance(value, float):
            return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
        return "" if value is None else str(value)

    names = list(dict.fromkeys(name for row in rows for name in row))
    lines = [names, ["---"] * len(names), *([cell(row.get(n)) for n in names] for row in rows)]
    print(f"\n### {title}\n\n" + "\n".join(f"| {' | '.join(line)} |" for line in lines), flush=True)
