"""Least squares on the few rows that stand for all, and its tests of equal variance."""

from __future__ import annotations

import functools
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from holiform.data.observations import Observations
from holiform.families.family import find_family
from holiform.fitting import residual_tests
from holiform.fitting.losses.squares import SquaredLoss
from holiform.fitting.sample import Sample
from holiform.fitting.subset import SubsetFit, estimate, to_raw_scale
from holiform.problem.conditions import variance_tests
from holiform.streaming.factor import Factor
from holiform.streaming.source import Source
from holiform.support.arrays import Floats, Ints

Outcomes = tuple[residual_tests.Outcome, residual_tests.Outcome]


@dataclass(frozen=True, eq=False)
class _Loss(SquaredLoss):
    constant: float = 0.0

    @cached_property
    def _constant(self) -> float:
        return self.constant


@dataclass(frozen=True, eq=False)
class StandIn(Sample):
    """Rows with the means and products of the data. No one of them is a row of the data."""

    unweighted: Factor | None = None
    source: Source | None = None
    tested: dict[bytes, Outcomes] = field(default_factory=dict)

    @cached_property
    def _unweighted(self) -> Sample:
        if self.unweighted is None:
            return Sample(self.matrix, SquaredLoss(self.loss.observed, find_family("gaussian")))
        return stand_in(self.unweighted, None, True, self.threads)

    def correlation_among(self, columns: Ints) -> Floats:
        """Without their weights these rows stand for nothing, so `plain` has rows of its own."""
        return Sample.correlation_among(self.plain, columns)


def stand_in(
    factor: Factor,
    unweighted: Factor | None,
    intercept: bool,
    threads: int = 1,
    source: Source | None = None,
) -> StandIn:
    """The least-squares sample of a factor, which has prior weights if there is another without."""
    X, observed = factor.stand_in(unweighted is not None)
    constant = source.compressed.constant if source else 0.0
    loss = _Loss(observed, find_family("gaussian"), intercept, constant)
    return StandIn(X, loss, threads, unweighted=unweighted, source=source)


class _Fit(SubsetFit):
    """A fit whose residuals are on disk."""


@estimate.register
def _(sample: StandIn, columns: Ints) -> SubsetFit | None:
    fit = estimate.dispatch(Sample)(sample, columns)
    return fit and _Fit(sample, columns, fit.basis, fit.coef, fit.root, fit.deviance)


@variance_tests.register
def _(fit: _Fit) -> Outcomes:
    """Both are regressions, so one pass gives rows that stand for the data in them too."""
    sample = fit.sample
    assert isinstance(sample, StandIn) and sample.source is not None
    if (key := fit.columns.tobytes() + fit.coef.tobytes()) not in sample.tested:
        count, centre = len(fit.columns), sample.centre[fit.columns]
        slopes = to_raw_scale(sample, fit.columns, fit.coef)[1][int(sample.intercept) :]
        level = float(fit.coef[-1] / np.sqrt(sample.w.sum())) if sample.intercept else 0.0
        origin = np.r_[centre, level, 0.0, 0.0]
        scan = functools.partial(_of_residuals, origin, slopes, level)
        job = sample.source.job("testing the variance", fit.columns, scan, Factor.merged)
        X, observed = sample.source.passes.total(job).stand_in(False)
        columns = (X[:, :count] - centre) / sample.length[fit.columns]
        # No constant that is added to the squares changes Breusch and Pagan's statistic.
        errors, counts = np.sqrt(observed.y - min(observed.y.min(), 0)), observed.frequencies
        sample.tested[key] = (
            residual_tests.slope_test(X[:, count + 1], X[:, count], counts),
            residual_tests.breusch_pagan(errors, columns, counts),
        )
    return sample.tested[key]


def _of_residuals(
    origin: Floats, slopes: Floats, level: float, X: Floats, observed: Observations
) -> Factor:
    """The factor of the columns, the fitted values, and the residuals' sizes and squares."""
    fitted = observed.plus_offset((X - origin[: len(slopes)]) @ slopes + level)
    sizes = np.abs(observed.y - fitted) * np.sqrt(observed.prior)
    counted = Observations(sizes, frequencies=observed.frequencies)
    return Factor.of(origin, np.column_stack([X, fitted, sizes]), sizes**2, counted)
