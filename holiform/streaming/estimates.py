"""The final fit of a model on disk, as R would print it."""

from __future__ import annotations

import functools
import math
import operator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from holiform.data.moments import quantile
from holiform.data.observations import Observations
from holiform.families.family import Family, find_family
from holiform.fitting import measures
from holiform.fitting.constrained import Restriction
from holiform.fitting.sample import Sample
from holiform.fitting.subset import estimate, estimate_kept
from holiform.matrix import Model
from holiform.results.estimates import Estimates, Spread
from holiform.results.refit import Selected, refit
from holiform.results.rows import ModelRows
from holiform.streaming.likelihood import DiskSample
from holiform.streaming.newton import Frame, inverse_root, products
from holiform.streaming.sketches import Ranks, Runs
from holiform.streaming.source import Source
from holiform.support.arrays import Floats, Ints

_QUARTILES = np.linspace(0, 1, 5)
_MOST_STEPS, _TOLERANCE = 25, 1e-8
"""Those of R's `glm`."""
_AGREEMENT = 1e-6


def of_least_squares(
    source: Source, sample: Sample, model: Model, deviance: float, limits: tuple[Restriction, ...]
) -> Estimates:
    estimates = _on_stand_in(sample, model, deviance, limits)
    llf = float(sample.loss.log_likelihood(estimates.deviance))
    spread = _spread(source, np.array(model.positions, np.int64), estimates)
    return replace(_with_likelihood(estimates, sample, llf, sample.nobs), spread=spread)


def _on_stand_in(
    sample: Sample, model: Model, deviance: float, limits: tuple[Restriction, ...] = ()
) -> Estimates:
    """The usual final fit, which also settles the centres and what is aliased."""
    constant = np.ones((sample.n, int(sample.intercept)))
    X, labels = (
        np.hstack([constant, sample.matrix.columns([*model.positions])]),
        pd.RangeIndex(sample.n),
    )
    rows, family = ModelRows(X, sample.loss.observed, labels), find_family("gaussian")
    selected = Selected(rows, family, model.columns, sample.intercept, deviance, labels)
    return refit(replace(selected, restrictions=limits))


def _with_likelihood(estimates: Estimates, sample: Sample, llf: float, rows: int) -> Estimates:
    count = sample.loss.parameters(estimates.df_model)
    aic, bic = float(measures.aic(llf, count)), float(measures.bic(llf, count, rows))
    return replace(estimates, llf=llf, aic=aic, bic=bic)


def _spread(source: Source, columns: Ints, estimates: Estimates) -> Spread:
    """The residuals' exact quartiles, from a histogram that is refined around them.

    As in R, a row of no weight counts as a residual of zero.
    """
    weightless = source.compressed.shown - source.compressed.factor.nobs
    coder, order = source.coding(columns)
    X, examples = coder.code(source.examples)
    sketch: Ranks | None = Ranks.around(
        _errors(estimates, X if order is None else X[:, order], examples)
    )
    while sketch is not None:
        scan = functools.partial(_ranked_errors, estimates, sketch)
        runs = source.passes.total(source.job("ranking the residuals", columns, scan, sketch.merge))
        if weightless:
            runs = sketch.merge(runs, sketch.scan(np.zeros(1), np.full(1, float(weightless))))
        values, frequencies = sketch.stand_in(runs)
        quartiles = quantile(values, _QUARTILES, frequencies)
        sketch = sketch.refined(runs, quartiles[1:-1])
    return Spread(tuple(quartiles.tolist()), (), bool(weightless or np.ptp(examples.prior)))


def _errors(estimates: Estimates, X: Floats, observed: Observations) -> Floats:
    first = int(estimates.intercept)
    eta = (X - estimates.centre[first:]) @ estimates.coef[first:] + estimates.coef[:first].sum()
    return np.asarray((observed.y - observed.plus_offset(eta)) * np.sqrt(observed.prior))


def _ranked_errors(estimates: Estimates, sketch: Ranks, X: Floats, observed: Observations) -> Runs:
    return sketch.scan(_errors(estimates, X, observed), observed.frequencies)


class _Scored(NamedTuple):
    """Sums over the rows at one step of Fisher scoring."""

    deviance: float
    pearson: float
    """Under the weights of the step before, as R has it."""
    rounding: float
    """What R's rounding of the response adds to the log-likelihood."""
    information: Floats
    pull: Floats

    def merged(self, other: _Scored) -> _Scored:
        return _Scored(*map(operator.add, self, other))


def of_likelihood(sample: DiskSample, model: Model) -> Estimates:
    """By R's own iteration, since it stops early, unless that misses the search's optimum."""
    fits, family, first = sample.fits, sample.family, int(sample.intercept)
    asked = np.array(model.positions, np.int64)
    whole = estimate_kept(fits.linear, asked)
    assert whole is not None
    shell = _on_stand_in(fits.linear, model, whole.deviance)
    columns = asked[shell.kept[first:]]
    linear, best = estimate(fits.linear, columns), estimate(sample, np.sort(columns))
    assert linear is not None and best is not None
    frame, null = Frame.of(linear), sample.null_fit[0]
    slack = _AGREEMENT * (best.deviance + null * best.separated) + 1e-12 * null + sample.negligible
    steps, coef, before, last = _scoring(fits.source, family, frame, columns)
    restarted = not abs(last.deviance - best.deviance) <= slack
    if restarted:
        places = np.r_[np.searchsorted(best.columns, columns), [len(columns)] * first].astype(int)
        coef, steps = np.linalg.solve(linear.root, best.coef[places]), 1
        before = last = _score(fits.source, family, frame, columns, coef, coef)
    order = np.roll(np.arange(len(coef)), first)  # a frame ends in the intercept
    full_coef, root = np.zeros(len(shell.kept)), np.zeros((len(shell.kept), len(coef)))
    full_coef[shell.kept] = (frame.change @ coef)[order]
    root[shell.kept] = (frame.change @ inverse_root(before.information))[order]
    centre = shell.centre.copy()
    centre[first:][shell.kept[first:]] = frame.centre
    estimates = replace(
        shell,
        family=family,
        centre=centre,
        coef=full_coef,
        root=root,
        dispersion=1.0 if family.fixed_dispersion else last.pearson / shell.df_resid,
        deviance=max(last.deviance, 0.0),
        null_deviance=null,
        spread=None,
        iterations=steps,
        restarted=restarted,
    )
    llf = float(sample.loss.log_likelihood(estimates.deviance)) + last.rounding
    return _with_likelihood(estimates, sample, llf, fits.source.compressed.shown)


def _scoring(
    source: Source, family: Family, frame: Frame, columns: Ints
) -> tuple[int, Floats, _Scored, _Scored]:
    """The number of steps, the coefficients, and the sums before and after the last step."""
    coef, steps = None, 0
    last = _score(source, family, frame, columns, None, None)
    while True:
        before, root, steps = last, inverse_root(last.information), steps + 1
        previous, coef = coef, root @ (before.pull @ root)
        last = _score(source, family, frame, columns, previous, coef)
        broken = not (math.isfinite(last.deviance) and np.isfinite(last.information).all())
        change = abs(last.deviance - before.deviance)
        if broken or steps == _MOST_STEPS or change < _TOLERANCE * (abs(last.deviance) + 0.1):
            return steps, coef, before, last


def _score(
    source: Source,
    family: Family,
    frame: Frame,
    columns: Ints,
    previous: Floats | None,
    coef: Floats | None,
) -> _Scored:
    scan = functools.partial(_scored, family, frame, previous, coef)
    return source.passes.total(source.job("fitting the model", columns, scan, _Scored.merged))


def _scored(
    family: Family,
    frame: Frame,
    previous: Floats | None,
    coef: Floats | None,
    X: Floats,
    observed: Observations,
) -> _Scored:
    """Coefficients of None stand for R's start."""
    basis, y, w, distribution = frame.basis(X), observed.y, observed.w, family.distribution

    def at(own: Floats | None) -> tuple[Floats, Floats, Floats, Floats]:
        if own is None:
            eta = family.predictor(distribution.starting_mean(observed))
        else:
            eta = observed.plus_offset(basis @ own)
        mu, slope = family.link.guarded(eta)
        return eta, mu, slope, w * slope**2 / distribution.variance(mu)

    eta, mu, slope, working = at(coef)
    errors = (y - mu) / slope
    deviance = float(2 * w @ family.curves(family.predictor(mu), y)[0])
    pearson = 0.0 if family.fixed_dispersion else float(at(previous)[3] @ errors**2)
    exact = family.has_likelihood and len(y)
    rounded = distribution.rounded_likelihood(family.link, eta, observed) if exact else None
    if rounded is not None:
        rounded -= distribution.likelihood_constant(observed) - deviance / 2
    pull = (working * (eta - observed.plus_offset(0 * eta) + errors)) @ basis
    return _Scored(deviance, pearson, rounded or 0.0, products(basis, working), pull)
