"""Reject, a batch at a time, the finds that clearly fail a test on their residuals."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from holiform.engines.native.compiled.entry import Entry
from holiform.engines.native.compiled.lanes import WIDTH, aligned, zeros
from holiform.engines.native.linalg.gram import Gram
from holiform.engines.native.linalg.products import correlations
from holiform.engines.native.linalg.rank import SMALL_PIVOT
from holiform.engines.native.squares import row_statistics
from holiform.engines.native.squares.row_statistics import Residuals
from holiform.engines.native.tree.state import Tree
from holiform.fitting.sample import Sample
from holiform.problem.conditions import Condition, EqualVariance, NoCurvature, TermsSignificant
from holiform.support.arrays import Floats

_MOST_CELLS = 2**25
"""A larger sample is not copied for the screens' sake."""


@dataclass(frozen=True)
class RowScreen:
    entry: Entry
    pvalues: Callable[..., Floats]
    """From the kernel's two statistics, the finds' numbers of columns, and the sample."""


def _variance_pvalues(r2: Floats, statistic: Floats, columns: Floats, sample: Sample) -> Floats:
    slope = special.betainc((sample.n - 2) / 2, 0.5, 1 - r2)
    return np.maximum(slope, special.chdtrc(columns, statistic))


def _curvature_pvalues(share: Floats, _: Floats, columns: Floats, sample: Sample) -> Floats:
    df = sample.n - sample.intercept - columns - 2
    return np.where(df > 0, np.clip(1 - share, 0, 1) ** np.maximum(df / 2, 0), np.nan)


def _robust_pvalues(square: Floats, _: Floats, columns: Floats, sample: Sample) -> Floats:
    return special.fdtrc(1, sample.n - sample.intercept - columns, square)


def _screen(function: Callable[..., int], pvalues: Callable[..., Floats]) -> RowScreen:
    return RowScreen(Entry(function, "a test on residuals", Tree, Residuals), pvalues)


_VARIANCE = _screen(row_statistics.equal_variance, _variance_pvalues)
_CURVATURE = _screen(row_statistics.curvature, _curvature_pvalues)
_ROBUST = _screen(row_statistics.robust_significance, _robust_pvalues)


def row_screen(condition: Condition, sample: Sample) -> RowScreen | None:
    """The compiled form of a condition, if it has one for this sample."""
    if not sample.family.is_gaussian or sample.matrix.size > _MOST_CELLS:
        return None
    if sample.frequencies is not None:  # the kernels take each row for one observation
        return None
    if isinstance(condition, EqualVariance):
        return _VARIANCE
    if isinstance(condition, NoCurvature) and sample.offset is None:
        return _CURVATURE
    if isinstance(condition, TermsSignificant) and condition.test == "hc3":
        return _ROBUST
    return None


def standard_rows(sample: Sample) -> Floats:
    x = zeros(sample.p, sample.n)
    np.subtract(sample.X.T, sample.centre[:, None], out=x[:, : sample.n])
    x /= sample.length[:, None]
    return x


def new_residuals(
    sample: Sample, gram: Gram, x: Floats, always_tested: Floats, most: int, batch: int
) -> Residuals:
    n, p, length = sample.n, sample.p, math.sqrt(gram.scale)
    y = sample.target if sample.offset is None else sample.target + sample.offset
    plain = sample.intercept and sample.weights is None
    correlation = gram.products if plain else correlations(sample)
    return Residuals(
        rows=n,
        x=x,
        target=aligned(sample.target / length),
        y=aligned(y / length),
        present=aligned(np.ones(n)),
        root_weight=aligned(np.sqrt(sample.w)),
        intercept=sample.intercept / sample.w.sum(),
        fit=gram.products.factor(zeros(p), aligned(gram.rhs), SMALL_PIVOT, most),
        correlation=correlation.factor(zeros(p), zeros(p), SMALL_PIVOT, most),
        unit=aligned(sample.length / sample.deviation / math.sqrt(n - 1)),
        always_tested=always_tested,
        errors=zeros(n),
        fitted=zeros(n),
        products=zeros(3, most),
        frame=zeros(2, most * WIDTH),
        statistics=zeros(2, batch),
    )
