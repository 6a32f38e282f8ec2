"""Means, variances and quantiles of rows that each stand for a whole number of rows."""

from __future__ import annotations

from typing import Any

import numpy as np

from holiform.support.arrays import Floats


def total(x: Floats, frequencies: Floats | None) -> Any:
    return x.sum(axis=0) if frequencies is None else frequencies @ x


def mean(x: Floats, frequencies: Floats | None) -> Any:
    return total(x, frequencies) / (len(x) if frequencies is None else frequencies.sum())


def variance(x: Floats, frequencies: Floats | None, centre: float | None = None) -> float:
    """The sum of squares about `centre`, which is the mean by default, over n - 1."""
    n = len(x) if frequencies is None else frequencies.sum()
    deviations = x - (mean(x, frequencies) if centre is None else centre)
    return float(total(deviations**2, frequencies) / max(n - 1, 1))


def quantile(x: Floats, shares: Any, frequencies: Floats | None) -> Floats:
    """R's default quantiles, of type 7."""
    if frequencies is None:
        return np.asarray(np.quantile(x, shares))
    order = np.argsort(x)
    ends = np.cumsum(frequencies[order])
    rank = (ends[-1] - 1) * np.asarray(shares)
    low, high = (x[order][np.searchsorted(ends, f(rank), "right")] for f in (np.floor, np.ceil))
    return np.asarray(low + (high - low) * (rank % 1))
