"""The grids that `l1="auto"` and `l2="auto"` stand for."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from holiform.fitting.sample import Sample
from holiform.fitting.subset import estimate
from holiform.options import AutoGrid, Options
from holiform.support.arrays import Floats

_RIDGE_SHARES = (0.0, 0.0003, 0.003, 0.03, 0.3)
"""The curvature that l2 adds, as shares of that of the loss along a column."""
_LASSO_SHARES = (0.0, 0.003, 0.015, 0.075)
"""Shares of the least l1 at which every coefficient is zero."""


def with_grids(options: Options, sample: Sample) -> Options:
    """The options with any automatic grid scaled to the loss at the model with no terms."""
    if not isinstance(options.l1, AutoGrid) and not isinstance(options.l2, AutoGrid):
        return options
    null = estimate(sample, np.empty(0, np.int64))
    assert null is not None
    if isinstance(options.l2, AutoGrid):
        options = replace(options, l2=_grid(_RIDGE_SHARES, null.working_weights.sum() / 2))
    if isinstance(options.l1, AutoGrid):
        pull = sample.w * sample.family.curves(null.eta, sample.y)[1]
        slopes = (block[:, :-1].T @ part for block, part in _with_rows(sample, pull))
        steepest = np.abs(sum(slopes) / sample.deviation).max(initial=0.0)
        options = replace(options, l1=_grid(_LASSO_SHARES, steepest))
    return options


def _with_rows(sample: Sample, values: Floats) -> Iterator[tuple[Floats, Floats]]:
    """The sample's blocks, each with its rows' values over the weights that the block carries."""
    scaled, start = values / np.sqrt(sample.w), 0
    for block in sample.blocks():
        yield block, scaled[start : (start := start + len(block))]


def _grid(shares: tuple[float, ...], scale: float) -> tuple[float, ...]:
    return tuple(dict.fromkeys(float(f"{share * scale:.2g}") for share in shares))
