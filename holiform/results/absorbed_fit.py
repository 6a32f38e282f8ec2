"""The final fit of a model with absorbed factors."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from holiform.families.family import Family
from holiform.fitting import measures
from holiform.fitting.covariance import Covariance
from holiform.fitting.levels import Projection, treatment_coding
from holiform.fitting.loss import loss_of
from holiform.fitting.sample import Sample
from holiform.fitting.sandwich import Sandwich, Scores
from holiform.fitting.subset import SubsetFit, estimate_kept
from holiform.fitting.within import Within, all_coefficients, within
from holiform.matrix.factors import FactorMatrix
from holiform.results.absorbed_estimates import AbsorbedEstimates, from_codes
from holiform.results.estimates import Robust
from holiform.results.refit import (
    AGREEMENT,
    Selected,
    check_agreement,
    log_likelihood,
    slack_of,
    spread_of,
)
from holiform.results.rows import ModelRows
from holiform.support.arrays import Floats

_MOST_ROBUST = 1e8
"""Rows × levels up to which levels get robust standard errors, which take a pass for each."""
_BATCH = 16


def sample_of(rows: ModelRows, spans: tuple[range, ...], family: Family) -> Sample:
    """The rows of positive weight, without the intercept's column."""
    rows, moved = rows.positive(), tuple(range(span.start - 1, span.stop - 1) for span in spans)
    return Sample(from_codes(rows.X[:, 1:], moved), loss_of(rows.observed, family))


def refit_absorbed(selected: Selected) -> AbsorbedEstimates:
    family, spans, width = selected.family, selected.spans, len(selected.names)
    sample = sample_of(selected.rows, spans, family)
    matrix, factors = sample.matrix, tuple(range(len(spans)))
    part = within(sample, factors)
    assert isinstance(matrix, FactorMatrix)
    assert isinstance(part, Within)
    fit, null = estimate_kept(part, np.arange(part.p)), sample.null_fit[0]
    assert fit is not None
    short = AGREEMENT * null * fit.separated  # with no maximum, any iteration stops a little short
    check_agreement(fit.deviance, selected.deviance, slack_of(sample, selected.deviance) + short)
    change, centre, aliased = all_coefficients(matrix, factors, fit)
    weighted = part.loss.levels.weighted(np.maximum(fit.working_weights, 1e-25))
    llf = log_likelihood(sample.loss, fit.deviance, fit.eta)
    count = sample.loss.parameters(len(fit.coef) - 1)
    counted = sample.nobs if family.is_gaussian else int(selected.rows.observed.counts.sum())
    estimates = AbsorbedEstimates(
        family=family,
        names=selected.names,
        intercept=True,
        centre=centre,
        coef=change @ fit.coef,
        root=np.ascontiguousarray(change @ fit.root),
        dispersion=1.0 if family.fixed_dispersion else fit.pearson_squares / fit.df_resid,
        deviance=fit.deviance,
        null_deviance=null,
        nobs=sample.nobs,
        llf=llf,
        aic=float(measures.aic(llf, count)),
        bic=float(measures.bic(llf, count, counted)),
        aliased=aliased,
        spans=spans,
        products=weighted.normal.products,
    )
    if aliased:
        relations = _relations(part, matrix, fit, change, aliased)
        estimates = replace(estimates, relations=relations)
    if family.is_gaussian:
        estimates = replace(estimates, spread=spread_of(selected.rows, estimates, selected.labels))
    if selected.sandwich is None:
        return estimates
    robust = fit.covariance(selected.sandwich)
    root = np.ascontiguousarray(change @ robust.root)
    estimates = replace(estimates, robust=Robust(selected.sandwich.title, root, robust.signs))
    coding = treatment_coding(spans, aliased, width)
    errors = _robust_errors(estimates, fit, weighted, coding, selected.sandwich)
    return replace(estimates, robust_errors=errors, sandwich=selected.sandwich)


def _relations(
    part: Within, matrix: FactorMatrix, fit: SubsetFit, change: Any, aliased: tuple[int, ...]
) -> Floats:
    """A mixture of the aliased columns less what explains it, in units of a millionth."""
    mixture = np.zeros(matrix.shape[1] + 1)
    mixture[list(aliased)] = np.random.default_rng(0).uniform(1, 2, len(aliased))
    mixture[1 + matrix.places] *= np.sqrt(part.w.sum()) / part.length
    mixed = matrix.times(mixture[1:]) - part.centre @ mixture[1 + matrix.places]
    return 1e6 * (mixture - change @ part.loss.regress(fit.basis, mixed).coef)[None]


def _robust_errors(
    estimates: AbsorbedEstimates,
    fit: SubsetFit,
    weighted: Projection,
    coding: Any,
    sandwich: Sandwich,
) -> Floats:
    """A level's estimate moves with the rows' scores both directly and through the slopes."""
    assert estimates.robust is not None
    part, raw_root = fit.sample, np.nan_to_num(estimates.raw_root)
    assert isinstance(part, Within)
    errors = Covariance(estimates.robust.root, 1.0, 0.0, estimates.robust.signs).standard_errors
    direct = np.flatnonzero(np.asarray(abs(coding).sum(axis=1)).ravel())
    errors[[*direct, *estimates.aliased]] = np.nan
    scale = np.sqrt(fit.working_weights)[:, None]
    frame = part.loss.combine(fit.basis, fit.root) * scale
    counts, linear = part.loss.observed.counts, part.family.is_gaussian
    scores = Scores(fit.classical, frame, fit.residuals, counts, linear, weighted)
    direct = direct if part.n * len(direct) <= _MOST_ROBUST else direct[:1]
    for at in range(0, len(direct), _BATCH):
        own = direct[at : at + _BATCH]
        levels = part.loss.levels.matrix @ weighted.normal.solve(coding[own].T.toarray())
        errors[own] = sandwich.standard_errors(scores, levels * scale + frame @ raw_root[own].T)
    return errors
