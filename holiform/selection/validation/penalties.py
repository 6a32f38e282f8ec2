"""The scale of the penalties on a sample, and the grids that "auto" stands for."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from holiform.fitting.sample import Sample
from holiform.fitting.subset import SubsetFit, estimate, standard_basis
from holiform.options import AutoGrid, Options
from holiform.support.arrays import Floats

_RIDGE_SHARES = (0.0, 0.0003, 0.003, 0.03, 0.3)
"""The curvature that l2 adds, as shares of that of the loss along a column."""
_LASSO_SHARES = (0.0, 0.003, 0.015, 0.075)
"""Shares of the least l1 at which every coefficient is zero."""
_STRIP = 16


def with_grids(options: Options, sample: Sample) -> Options:
    """The options with any automatic grid scaled to the loss at the model with no terms."""
    if isinstance(options.l2, AutoGrid):
        options = replace(options, l2=_grid(_RIDGE_SHARES, ridge_scale(sample)))
    if isinstance(options.l1, AutoGrid):
        options = replace(options, l1=_grid(_LASSO_SHARES, _steepest_slope(sample)))
    return options


def ridge_scale(sample: Sample) -> float:
    """The l2 that doubles the curvature of the loss along a typical column of unit variance."""
    if sample.family.is_glm:
        return float(_null(sample).working_weights.sum() / 2)
    curvatures = [curvature for _, curvature in _by_strips(sample)]
    return float(np.concatenate(curvatures).mean() / 2) if curvatures else 0.0


def exposure(l2: float, scale: float) -> float:
    """How freely a search can fit noise: 1 with no ridge, down to 0 at the top of the grid."""
    if l2 <= 0 or scale <= 0:
        return 1.0
    return min(max(math.log10(_RIDGE_SHARES[-1] * scale / l2) / 4, 0.0), 1.0)


def _null(sample: Sample) -> SubsetFit:
    null = estimate(sample, np.empty(0, np.int64))
    assert null is not None
    return null


def _steepest_slope(sample: Sample) -> float:
    if not sample.family.is_glm:
        return max((float(np.abs(slopes).max()) for slopes, _ in _by_strips(sample)), default=0.0)
    null = _null(sample)
    pull = sample.w * null.family.curves(null.eta, sample.y)[1]
    slopes = (block[:, :-1].T @ part for block, part in _with_rows(sample, pull))
    return float(np.abs(sum(slopes) / sample.deviation).max(initial=0.0))


def _by_strips(sample: Sample) -> Iterator[tuple[Floats, Floats]]:
    """With no terms in: the slope and curvature in each coefficient, at unit variance."""
    free, width = _null(sample).coef, sample.loss.width
    for at in range(0, sample.p, _STRIP):
        columns = np.arange(at, min(at + _STRIP, sample.p))
        unit = np.repeat(sample.length[columns] / sample.deviation[columns], width)
        coef = np.append(0 * unit, free)
        _, gradient, hessian = sample.loss.derivatives(standard_basis(sample, columns), coef)
        yield gradient[: len(unit)] * unit, np.diagonal(hessian)[: len(unit)] * unit**2


def _with_rows(sample: Sample, values: Floats) -> Iterator[tuple[Floats, Floats]]:
    """The sample's blocks, each with its rows' values over the weights that the block carries."""
    scaled, start = values / np.sqrt(sample.w), 0
    for block in sample.blocks():
        yield block, scaled[start : (start := start + len(block))]


def _grid(shares: tuple[float, ...], scale: float) -> tuple[float, ...]:
    return tuple(dict.fromkeys(float(f"{share * scale:.2g}") for share in shares))
