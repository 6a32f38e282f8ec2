"""The final fit of the selected model, which is also a check on the search."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from holiform.errors import EngineError
from holiform.families.family import Family
from holiform.fitting.sample import Sample
from holiform.fitting.subset import Estimate, estimate
from holiform.results.estimates import Estimates, Spread
from holiform.results.irls import Solved, fisher_scoring, least_squares
from holiform.results.rows import Rows, residuals
from holiform.support.arrays import Floats

_AGREEMENT = 1e-6
_FEW_DEGREES = 5


def refit(
    rows: Rows,
    family: Family,
    names: tuple[str, ...],
    intercept: bool,
    searched: float,
    labels: pd.Index,
) -> Estimates:
    """Fit the model, and raise unless its deviance is the one that the search found.

    `labels` name the rows in a summary that lists every residual.
    """
    used, sample = rows.positive(), rows.sample(family, intercept)
    centre = np.r_[np.zeros(int(intercept)), sample.centre]
    scale = np.r_[np.full(int(intercept), math.sqrt(sample.w.sum())), sample.length]
    basis = (used.X - centre) / scale
    null = leading_fit(sample, 0).deviance
    slack = _AGREEMENT * searched + 1e-12 * null + sample.negligible
    if family.is_gaussian:
        solved, restarted = _linear(basis, sample, scale), False
        reached = solved.deviance
    else:
        solved, reached, restarted = _generalised(basis, used, sample, scale, searched + slack)
    if not abs(reached - searched) <= slack:
        raise EngineError(
            f"The final fit has a deviance of {reached:.10g}, and the search found "
            f"{searched:.10g}. The selected columns may be too nearly dependent to fit: rescale "
            "them, or add rules=[MaxCondition(1e8)]."
        )
    count = len(names) + (not family.fixed_dispersion)
    llf = _log_likelihood(sample, solved.deviance, basis @ solved.coef)
    estimates = Estimates(
        family=family,
        names=names,
        intercept=intercept,
        centre=centre,
        coef=solved.coef / scale,
        root=np.ascontiguousarray(solved.root / scale[:, None]),  # as loaded, so it rounds alike
        dispersion=1.0 if family.fixed_dispersion else solved.pearson / (sample.n - len(names)),
        deviance=solved.deviance,
        null_deviance=null,
        nobs=sample.n,
        llf=llf,
        aic=2 * count - 2 * llf,
        # R's BIC counts rows of zero weight in a glm, though not in an lm.
        bic=math.log(sample.n if family.is_gaussian else len(rows.y)) * count - 2 * llf,
        iterations=solved.iterations,
        restarted=restarted,
    )
    if not family.is_gaussian:
        return estimates
    return replace(estimates, spread=_spread(rows, estimates, labels))


def leading_fit(sample: Sample, columns: int) -> Estimate:
    """The reference fit of the first few columns of a selected model."""
    fit = estimate(sample, np.arange(columns))
    if fit is None:
        raise EngineError("The selected columns depend on each other, so they cannot be fitted.")
    return fit


def _linear(basis: Floats, sample: Sample, scale: Floats) -> Solved:
    solved = least_squares(basis, sample.target, sample.w)
    if sample.intercept:
        y = sample.y if sample.offset is None else sample.y - sample.offset
        solved.coef[0] += sample.w @ y / scale[0]
    return solved


def _generalised(
    basis: Floats, rows: Rows, sample: Sample, scale: Floats, ceiling: float
) -> tuple[Solved, float, bool]:
    """The fit to show, the least deviance, and whether R's iteration had to be set aside."""
    family = sample.family
    offset = 0.0 if rows.offset is None else rows.offset
    reached = math.inf
    with np.errstate(all="ignore"):
        if (solved := fisher_scoring(basis, rows, family)) is not None:
            reached = 2 * float(rows.w @ family.curves(basis @ solved.coef + offset, rows.y)[0])
    if solved is not None and reached <= ceiling:
        return solved, reached, False
    best = leading_fit(sample, sample.p)
    # Under separation there is no maximum to reach, and any iteration stops a little short.
    short = _AGREEMENT * leading_fit(sample, 0).deviance if best.separated else 0.0
    if solved is not None and reached <= ceiling + short:
        return solved, best.deviance, False
    order = np.roll(np.arange(len(scale)), sample.intercept)  # the reference fit ends in it
    pearson = float(best.pearson @ best.pearson)
    return (
        Solved(best.coef[order], best.root[order], best.deviance, pearson, 1),
        best.deviance,
        True,
    )


def _log_likelihood(sample: Sample, deviance: float, eta: Floats) -> float:
    """As R's `logLik`, which for a binomial rounds successes and trials to whole numbers."""
    if sample.family.name != "binomial":
        return float(sample.log_likelihood(deviance))
    grouped = sample.trials is not None and sample.trials.max() > 1
    size = sample.trials if sample.trials is not None and grouped else sample.w
    trials, successes = np.rint(size), np.rint(size * sample.y)
    if np.allclose(trials, size, 0, 1e-9) and np.allclose(successes, size * sample.y, 0, 1e-9):
        return float(sample.log_likelihood(deviance))
    eta = eta if sample.offset is None else eta + sample.offset
    hit, miss = (sample.family.curves(eta, np.full_like(eta, y))[0] for y in (1.0, 0.0))
    ways = -np.log1p(trials) - special.betaln(successes + 1, trials - successes + 1)
    return float(sample.w / size @ (ways - successes * hit - (trials - successes) * miss))


def _spread(rows: Rows, estimates: Estimates, labels: pd.Index) -> Spread:
    errors, weighted = residuals(rows, estimates, "pearson"), bool(np.ptp(rows.w))
    if estimates.df_resid > _FEW_DEGREES:
        return Spread(tuple(np.quantile(errors, [0, 0.25, 0.5, 0.75, 1]).tolist()), (), weighted)
    return Spread(tuple(errors.tolist()), tuple(map(str, labels)), weighted)
