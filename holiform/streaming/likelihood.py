"""The sample of a GLM on disk. Ranks and correlations come from stand-in rows, fits from passes."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from holiform.families.family import Family
from holiform.fitting.losses.glm import LikelihoodLoss
from holiform.fitting.sample import Sample
from holiform.fitting.separation import Separation
from holiform.fitting.subset import SubsetFit, estimate, estimate_kept
from holiform.matrix.base import as_matrix
from holiform.streaming.limits import NeedsRows
from holiform.streaming.newton import Fits, Iteration, inverse_root
from holiform.streaming.source import Source
from holiform.streaming.squares import stand_in
from holiform.support.arrays import Floats, Ints, Subset


@dataclass(frozen=True, eq=False)
class _Loss(LikelihoodLoss):
    fits: Fits = field(kw_only=True)

    @cached_property
    def _constant(self) -> float:
        return self.fits.source.compressed.constant

    @cached_property
    def negligible(self) -> float:
        return self.fits.negligible

    @cached_property
    def null_fit(self) -> tuple[float, float]:
        null = fitted(self.fits, np.empty(0, np.int64))
        return null.deviance, float((null.linear.root @ (null.coef + null.step)).sum())

    def pearson_squares(self, frame: Floats) -> float:
        """The one frame that is asked about spans every candidate."""
        full = fitted(self.fits, np.arange(self.fits.linear.p))
        assert full.point is not None
        return full.point.pearson

    def curves(self, basis: Floats, coef: Floats) -> tuple[Floats, Floats, Floats]:
        raise NeedsRows("The loss of each row")

    def row_statistics(self, basis: Floats, coef: Floats) -> tuple[Floats, Floats, Floats]:
        raise NeedsRows("A check of each row's residual")


def kept_columns(fits: Fits, columns: Ints) -> Ints:
    """Those that the earlier ones do not explain."""
    linear = estimate_kept(fits.linear, np.asarray(columns, np.int64))
    assert linear is not None
    return linear.columns


def fitted(fits: Fits, columns: Ints) -> Iteration:
    """The optimum on any columns."""
    iteration = fits.fitted(kept_columns(fits, columns))
    assert iteration is not None
    return iteration


@dataclass(frozen=True, eq=False)
class DiskSample(Sample):
    fits: Fits = field(kw_only=True)

    @classmethod
    def of(cls, source: Source, family: Family, intercept: bool, threads: int) -> DiskSample:
        linear = stand_in(source.compressed.factor, source.compressed.plain, intercept, threads)
        fits, observed = Fits(source, linear, family), linear.loss.observed
        level = replace(observed, y=np.full(linear.n, observed.y[0]))
        return cls(linear.values, _Loss(level, family, intercept, fits=fits), threads, fits=fits)

    @cached_property
    def _unweighted(self) -> Sample:
        return self.fits.linear.plain

    def correlation_among(self, columns: Ints) -> Floats:
        return self.fits.linear.correlation_among(columns)

    @cached_property
    def separation(self) -> Separation:
        """Among some of the rows, which hold each column's extremes on each side."""
        compressed = self.fits.source.compressed
        assert compressed.drawn is not None and compressed.outermost is not None
        held, edges = compressed.drawn.joined(compressed.outermost), self.family.distribution.edges
        return Separation(as_matrix(held.X), held.observed.y, edges, self.intercept)

    def separates(self, own: Subset, base: Subset) -> bool:
        """What does not separate some of the rows cannot separate all. The rest is put to a fit."""
        if not super().separates(own, base):
            return False
        alone = self.intercept and not base and len(own) == 1
        return alone or fitted(self.fits, np.array(sorted({*base, *own}))).separated


@dataclass(frozen=True, eq=False)
class _Fit(SubsetFit):
    squares: float = 0.0

    @property
    def pearson_squares(self) -> float:
        return self.squares


@estimate.register
def _(sample: DiskSample, columns: Ints) -> SubsetFit | None:
    if (found := sample.fits.fitted(columns)) is None:
        return None
    assert found.point is not None
    linear, point = found.linear, found.point
    coef, root = linear.root @ (found.coef + found.step), inverse_root(point.information)
    optimum = coef, linear.root @ root, found.deviance, found.separated
    return _Fit(sample, columns, linear.basis, *optimum, squares=point.pearson)
