"""Lay out a sandwich for the kernels."""

from __future__ import annotations

import functools

import numpy as np

from holiform.engines.native.compiled.entry import Entry
from holiform.engines.native.compiled.lanes import aligned, integers, zeros
from holiform.engines.native.likelihood.setup import LikelihoodRoot, loss_bindings
from holiform.engines.native.robust.fits import (
    RobustLikelihood,
    RobustSquares,
    robust_likelihood,
    robust_squares,
)
from holiform.engines.native.robust.sandwich import Meat
from holiform.engines.native.squares.row_setup import Bench, new_residuals
from holiform.engines.native.tree.state import Tree
from holiform.families.family import Family
from holiform.fitting.sandwich import Clustered, Heteroskedastic, NeweyWest
from holiform.fitting.significance import critical_wald
from holiform.problem.conditions import TermsSignificant
from holiform.support.arrays import Floats, Ints

_WIDEST = 128
_MOST_SUMS = 2**22
"""Terms with more columns, or with more sums for all of them, are left to the definitions."""
_PURPOSE = "the robust tests"
_SQUARES = Entry(robust_squares, _PURPOSE, Tree, RobustSquares)
_likelihoods: dict[str, Entry] = {}


def robust_entry(family: Family) -> Entry:
    if family.is_gaussian:
        return _SQUARES
    variant, bindings = loss_bindings(family)
    new = Entry(
        robust_likelihood, _PURPOSE, Tree, RobustLikelihood, variant=variant, bindings=bindings
    )
    return _likelihoods.setdefault(variant, new)


def new_robust(test: TermsSignificant, bench: Bench) -> RobustSquares | RobustLikelihood:
    root, sample = bench.root, bench.problem.sample
    if not isinstance(root, LikelihoodRoot):
        residuals = new_residuals(bench)
        meat = _new_meat(
            test, bench, residuals.x, residuals.fit.columns, zeros(sample.n), aligned(sample.w)
        )
        meat.level = residuals.intercept
        return RobustSquares(residuals=residuals, meat=meat, statistics=residuals.statistics)
    newton, leaves = root.new_newton(bench.most + 1), bench.relaxation.leaves
    recent, rows = zeros(sample.p + 1), newton.rows
    recent[sample.p] = leaves.start.null_coef[0]
    return RobustLikelihood(
        newton=newton,
        start=leaves.start,
        recent=recent,
        canonical=leaves.canonical,
        fixed_dispersion=sample.family.fixed_dispersion,
        meat=_new_meat(
            test, bench, newton.columns.x, newton.columns.active, rows.slope, rows.curvature
        ),
        statistics=zeros(2, bench.batch),
    )


@functools.lru_cache(8)
def _critical(level: float, widest: int, df: int | None, most: int) -> Floats:
    left = None if df is None else np.maximum(df - np.arange(most + 1.0)[:, None], 1)
    values = critical_wald(level, np.arange(1.0, widest + 1), left)
    return aligned(np.broadcast_to(values, (most + 1, widest)))


def _new_meat(
    test: TermsSignificant, bench: Bench, x: Floats, listed: Ints, scores: Floats, curvature: Floats
) -> Meat:
    sample = bench.problem.sample
    sandwich = Heteroskedastic(3) if test.test == "hc3" else sample.sandwich
    n, df, inverse_counts = (
        sample.n,
        sample.nobs - sample.intercept,
        1 / sample.loss.observed.counts,
    )
    weight, clusters, window, order, adjusted = inverse_counts, np.empty((0, n), np.int64), 0, 0, 0
    if isinstance(sandwich, Clustered):
        clusters, weight = _clusters(sandwich)
        adjusted = (sample.nobs - 1) * sample.family.is_gaussian
    elif isinstance(sandwich, NeweyWest):
        window = sandwich.lags + 1
        weight = np.full(n + sandwich.lags, 1 / window)
    elif isinstance(sandwich, Heteroskedastic):
        order, adjusted = sandwich.order, sample.nobs * (sandwich.order == 1)
    widest = max(
        min(int(bench.problem.widths.max(initial=1)), _WIDEST, _MOST_SUMS // len(weight)), 1
    )
    robust, usual = zeros(2, widest + 1, widest)
    return Meat(
        rows=n,
        x=x,
        screens=bench.screens,
        df=df,
        adjusted=adjusted,
        order=order,
        inverse_counts=aligned(inverse_counts),
        ways=len(clusters),
        clusters=clusters if len(clusters) else integers(1, 1),
        window=window,
        length=len(weight),
        weight=aligned(weight),
        widest=widest,
        critical=_critical(
            test.level, widest, None if test.uses_normal(sample) else df, bench.most
        ),
        listed=listed,
        curvature=curvature,
        scores=scores,
        weakness=zeros(len(bench.problem.groups) + 1),
        inverse=zeros(bench.most + 2),
        influence=zeros(n),
        sums=zeros(widest, len(weight)),
        robust=robust,
        usual=usual,
    )


def _clusters(sandwich: Clustered) -> tuple[Ints, Floats]:
    """The sums of each way in turn, and then those of their crossing, which count against them."""
    ways, places, weights = list(sandwich.labels.T), [], list[float]()
    if len(ways) == 2:
        ways.append(ways[0] * (ways[1].max() + 1) + ways[1])
    for way, sign in zip(ways, (1, 1, -1), strict=False):
        labels, codes = np.unique(way, return_inverse=True)
        places.append(len(weights) + codes)
        weights += [sign * len(labels) / max(len(labels) - 1, 1)] * len(labels)
    return np.array(places, np.int64), np.array(weights)
