"""The quadratic model of a deviance on disk, from the last pass of the fit on every column."""

from __future__ import annotations

import math

import numpy as np

from holiform.engines.quadratic import Quadratic
from holiform.streaming.factor import Factor, triangle_of
from holiform.streaming.newton import Fits, Iteration
from holiform.streaming.squares import stand_in

_RIDGE = 1e-8
"""Keeps the model's ranks those of the data, where separation has flattened the loss."""


def quadratic_of(fits: Fits, full: Iteration) -> Quadratic:
    assert full.point is not None
    linear, family, point = fits.linear, fits.family, full.point
    df = linear.nobs - len(full.coef)
    rss = df if family.fixed_dispersion else max(point.pearson, fits.negligible)
    values, vectors = np.linalg.eigh(point.hessian)
    least, most = max(values.min(), 1e-300), max(values.max(), 1e-290)

    frame = (full.linear.basis @ full.linear.root).T * linear.w
    columns = np.column_stack([np.ones(linear.n), linear.X - linear.centre])
    weighing = np.sqrt(np.maximum(values, 0) + _RIDGE * most)[:, None] * vectors.T
    rows = weighing @ np.column_stack([frame @ columns, full.coef + full.step])
    last = np.zeros((2, linear.p + 2))
    last[0, -1] = math.sqrt(rss)
    if not linear.intercept:
        rows[:, 0], last[1, 0] = 0.0, 1.0
    factor = Factor(np.r_[linear.centre, 0.0], triangle_of(np.vstack([rows, last])), linear.nobs)
    plain = fits.source.compressed.plain or fits.source.compressed.factor
    return Quadratic(
        sample=stand_in(factor, plain, linear.intercept, linear.threads),
        rss=rss,
        deviance=full.deviance,
        family=family,
        decrement=full.decrement,
        reach=point.reach / math.sqrt(least),
        eta=point.eta,
        converged=full.done,
        keep=least / (least + _RIDGE * most),
    )
