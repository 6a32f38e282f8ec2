"""The final fit of the selected model, which is also a check on the search."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from holiform.data.moments import quantile
from holiform.errors import EngineError, advice
from holiform.families.family import Family
from holiform.fitting import measures
from holiform.fitting.aliasing import Aliasing
from holiform.fitting.constrained import Restriction
from holiform.fitting.irls import Solved, fisher_scoring, least_squares
from holiform.fitting.loss import Loss
from holiform.fitting.sample import Sample
from holiform.fitting.sandwich import Sandwich
from holiform.fitting.subset import SubsetFit, estimate, find_aliasing
from holiform.results.constrained import Held, held_fit
from holiform.results.estimates import Estimates, Spread
from holiform.results.rows import ModelRows, residuals
from holiform.support.arrays import Floats

AGREEMENT = 1e-6
_FEW_DEGREES = 5


@dataclass(frozen=True, eq=False)
class Selected:
    """What the final fit is made from."""

    rows: ModelRows
    family: Family
    names: tuple[str, ...]
    """Of the columns."""
    intercept: bool
    deviance: float
    """The one that the search found."""
    labels: pd.Index
    """They name the rows in a summary that lists every residual."""
    sandwich: Sandwich | None = None
    penalised: Floats | None = None
    strata: int = 1
    """How many the recipe knows, of which the rows may lack some."""
    restrictions: tuple[Restriction, ...] = ()
    spans: tuple[range, ...] = ()
    """Where any absorbed factors lie among the names."""


def refit(selected: Selected) -> Estimates:
    """Fit a GLM, and raise unless its deviance is the one that the search found."""
    rows, family, names = selected.rows, selected.family, selected.names
    intercept, searched, labels = selected.intercept, selected.deviance, selected.labels
    sample, first = rows.sample(family, intercept), int(intercept)
    aliasing = find_aliasing(sample, np.arange(sample.p))
    if aliasing.kept.all():
        held = held_fit(sample, selected.restrictions, aliasing.kept)
        return _full_rank(rows, sample, names, searched, labels, held)
    kept = np.r_[np.ones(first, bool), aliasing.kept]
    rows, own = replace(rows, X=rows.X[:, kept]), tuple(itertools.compress(names, kept))
    narrow = rows.sample(family, intercept)
    held = held_fit(narrow, selected.restrictions, aliasing.kept)
    estimates = _full_rank(rows, narrow, own, searched, labels, held)
    coef, root = np.zeros(len(kept)), np.zeros((len(kept), estimates.root.shape[1]))
    coef[kept], root[kept] = estimates.coef, estimates.root
    centre = np.r_[np.zeros(first), sample.centre]
    centre[kept] = estimates.centre
    return replace(
        estimates,
        names=names,
        centre=centre,
        coef=coef,
        root=root,
        aliased=tuple(np.flatnonzero(~kept).tolist()),
        relations=relations_of(sample, aliasing, first),
    )


def relations_of(sample: Sample, aliasing: Aliasing, first: int) -> Floats:
    """Each aliased column less what explains it, in units of a hundred times what was ignored.

    The sample's columns come after the `first` ones of the model matrix.
    """
    aliased = ~aliasing.kept
    relations = np.eye(sample.p)[aliased]
    relations[:, aliasing.kept] = -aliasing.combinations.T
    unit = 100 * aliasing.tolerance[aliased, None] / math.sqrt(sample.w.sum())
    return np.pad(relations / sample.length / unit, ((0, 0), (first, 0)))


def _full_rank(
    rows: ModelRows,
    sample: Sample,
    names: tuple[str, ...],
    searched: float,
    labels: pd.Index,
    held: Held | None,
) -> Estimates:
    used, family, intercept = rows.positive(), sample.family, sample.intercept
    centre = np.r_[np.zeros(int(intercept)), sample.centre]
    scale = np.r_[np.full(int(intercept), math.sqrt(sample.w.sum())), sample.length]
    basis = (used.X - centre) / scale
    null = sample.null_fit[0]
    slack = slack_of(sample, searched)
    if held is not None:
        solved, reached, restarted = _as_solved(held.fit), held.fit.deviance, False
    elif family.is_gaussian:
        solved, restarted = _linear(basis, sample, scale), False
        reached = solved.deviance
    else:
        solved, reached, restarted = _generalised(basis, sample, searched + slack)
    check_agreement(reached, searched, slack)
    if not (
        df_resid := sample.nobs - solved.root.shape[1]
    ):  # a saturated model leaves only rounding error
        solved = replace(solved, deviance=0.0, pearson=0.0)
    count, all_rows = sample.loss.parameters(sample.p), int(rows.observed.counts.sum())
    llf = log_likelihood(sample.loss, solved.deviance, sample.loss.predictor(basis, solved.coef))
    estimates = Estimates(
        family=family,
        names=names,
        intercept=intercept,
        centre=centre,
        coef=solved.coef / scale,
        root=np.ascontiguousarray(solved.root / scale[:, None]),  # as loaded, so it rounds alike
        dispersion=1.0 if family.fixed_dispersion else solved.pearson / df_resid,
        deviance=solved.deviance,
        null_deviance=null,
        nobs=sample.nobs,
        llf=llf,
        aic=float(measures.aic(llf, count)),
        # R's BIC counts rows of zero weight in a glm, though not in an lm.
        bic=float(measures.bic(llf, count, sample.nobs if family.is_gaussian else all_rows)),
        iterations=solved.iterations,
        restarted=restarted,
        **(held.fields if held else {}),
    )
    if not family.is_gaussian:
        return estimates
    return replace(estimates, spread=spread_of(rows, estimates, labels))


def slack_of(sample: Sample, searched: float) -> float:
    """How far from the search's deviance another fit of the same model may end."""
    return AGREEMENT * searched + 1e-12 * sample.null_fit[0] + sample.negligible


def check_agreement(reached: float, searched: float, slack: float) -> None:
    if not abs(reached - searched) <= slack:
        rule = advice(python="rules=[MaxCondition(1e8)]", r="rules=list(MaxCondition(1e8))")
        raise EngineError(
            f"The final fit has a deviance of {reached:.10g}, and the search found "
            f"{searched:.10g}. The selected columns may be too nearly dependent to fit: rescale "
            f"them, or add {rule}."
        )


def leading_fit(sample: Sample, columns: int) -> SubsetFit:
    """The reference fit of the first few columns of a selected model."""
    fit = estimate(sample, np.arange(columns))
    if fit is None:
        raise EngineError("The selected columns depend on each other, so they cannot be fitted.")
    return fit


def _linear(basis: Floats, sample: Sample, scale: Floats) -> Solved:
    solved = least_squares(basis, sample.target, sample.w)
    if sample.intercept:
        solved.coef[0] += sample.w @ sample.loss.observed.y_less_offset / scale[0]
    return solved


def _generalised(basis: Floats, sample: Sample, ceiling: float) -> tuple[Solved, float, bool]:
    """The fit to show, the least deviance, and whether R's iteration had to be set aside."""
    reached = math.inf
    with np.errstate(all="ignore"):
        if (solved := fisher_scoring(basis, sample.loss.observed, sample.family)) is not None:
            reached = 2 * float(sample.w @ sample.loss.curves(basis, solved.coef)[0])
    if solved is not None and reached <= ceiling:
        return solved, reached, False
    best = leading_fit(sample, sample.p)
    # Under separation there is no maximum to reach, and any iteration stops a little short.
    short = AGREEMENT * sample.null_fit[0] if best.separated else 0.0
    if solved is not None and reached <= ceiling + short:
        return solved, best.deviance, False
    return _as_solved(best), best.deviance, True


def _as_solved(fit: SubsetFit) -> Solved:
    order = np.roll(np.arange(len(fit.coef)), fit.sample.intercept)  # the reference fit ends in it
    return Solved(fit.coef[order], fit.root[order], fit.deviance, fit.pearson_squares, 1)


def log_likelihood(loss: Loss, deviance: float, eta: Floats) -> float:
    """As R's `logLik` prints it."""
    family = loss.family
    if not family.has_likelihood:
        return math.nan
    rounded = family.distribution.rounded_likelihood(family.link, eta, loss.observed)
    return float(loss.log_likelihood(deviance)) if rounded is None else rounded


def spread_of(rows: ModelRows, estimates: Estimates, labels: pd.Index) -> Spread:
    observed, errors = rows.observed, residuals(rows, estimates, "pearson")
    weighted = bool(np.ptp(observed.prior))
    if estimates.df_resid > _FEW_DEGREES:
        quartiles = quantile(errors, [0, 0.25, 0.5, 0.75, 1], observed.frequencies)
        return Spread(tuple(quartiles.tolist()), (), weighted)
    each = observed.copies()
    return Spread(tuple(errors[each].tolist()), tuple(map(str, labels[each])), weighted)
