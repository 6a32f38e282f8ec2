"""The warnings that a fitted model calls for."""

from __future__ import annotations

import re

import numpy as np
from scipy import special

from holiform import errors
from holiform.criteria.splits import Splitter
from holiform.families.family import Family
from holiform.fitting.sandwich import Clustered
from holiform.matrix import Design
from holiform.options import Options
from holiform.problem.conditions import Topic, Verdict
from holiform.problem.vcov import sandwich_on
from holiform.results.text.wording import overdispersion_remedy
from holiform.selection.outcome import Selection
from holiform.selection.phrases import count
from holiform.support.spelling import spell_name

_HARMFUL_DISPERSION = 1.25
"""At this dispersion, a test at 5% rejects a true null 8% of the time."""
_LEVEL = 0.001
_FEW_CLUSTERS = 30
_COUNT_NAME = re.compile(r"freq|count|^n$|^num|^cases$", re.IGNORECASE)


def warn_about_weights(design: Design, options: Options) -> None:
    """Warn of weights that this call is likely to read otherwise than they were meant."""
    if design.weights is None or design.frequencies is not None:
        return
    family, weights = options.family, design.weights[design.weights > 0]
    mean = weights.mean() if design.disk is None else design.disk.mean_weight
    if isinstance(options.criterion, Splitter) and _is_table_of_counts(design, family):
        errors.warn(
            f"The weights look like counts, and {options.criterion!r} holds out each row whole, so "
            "a fold may see none of the cases that it must predict. If a row stands for that many "
            f"observations, use {_as_frequencies(design)}.",
            errors.DataWarning,
        )
    elif family.fixed_dispersion and (weights % 1).any() and not 0.25 < mean < 4:
        quasi = f', or use family="quasi{family.name}"'
        errors.warn(
            f"The weights average {mean:.3g}, and the {family.name} family takes each as "
            "that many observations, so their scale decides what is significant. Unless that is "
            f"meant, divide them by their mean{quasi * family.distribution.has_quasi}.",
            errors.DataWarning,
        )


def warn_about_clusters(design: Design, options: Options) -> None:
    """Warn of few clusters, and of a test of the clusters' own effects."""
    if not isinstance(clustered := sandwich_on(design, options.sandwich), Clustered):
        return
    forced = {j for name in options.include for j in design.lookup(name)}
    factors = {c.name for j, c in enumerate(design.candidates) if j not in forced and c.columns[1:]}
    for name, size in zip(clustered.names, clustered.sizes, strict=True):
        if size < _FEW_CLUSTERS:
            errors.warn(
                f"{name} has only {size} clusters. With fewer than {_FEW_CLUSTERS}, clustered "
                "standard errors tend to be too small, so weak terms pass as significant.",
                errors.DataWarning,
            )
        own = factors & {spell_name(name), f"factor({spell_name(name)})"}
        if own and options.significance is not None:
            errors.warn(
                f"Errors clustered by {name} cannot test the effects of {name} itself, so that "
                f"term is never significant. Force it in by {errors.option('include', min(own))}.",
                errors.DataWarning,
            )


def _may_be_counts(design: Design, family: Family) -> bool:
    """Whether the weights are whole numbers, and not the trials behind proportions."""
    weights, observed = design.weights, design.observations
    if weights is None or design.frequencies is not None or (weights % 1).any():
        return False
    trials = family.distribution.takes_categories and (observed.y % 1).any()
    return bool(weights.max() > 1 and not trials)


def _is_table_of_counts(design: Design, family: Family) -> bool:
    """Whether, besides, the name says so or the response repeats as a table's categories do."""
    if not _may_be_counts(design, family):
        return False
    y = design.observations.y
    return bool(_COUNT_NAME.search(design.weights_name or "")) or 2 * len(np.unique(y)) <= len(y)


def _as_frequencies(design: Design) -> str:
    name = design.weights_name
    given = errors.option("frequencies", name) if name else "frequencies="
    return f"{given} in place of weights="


def warn_about_fit(design: Design, options: Options, selection: Selection) -> None:
    """Warn of a fit that is too good, of counts taken for a predictor, or of overdispersion."""
    family, best = options.family, selection.best
    if not family.fixed_dispersion:
        _warn_of_overfitting(design, options, selection)
    names = {design.candidates[j].name for j in best.subset or ()}
    if (name := design.weights_name) and spell_name(name) in names:
        counts = f" If it counts observations, use {_as_frequencies(design)}."
        errors.warn(
            f"{name} gives the weights, and is also selected as a term. Unless that is meant, take "
            f"it out of the formula.{counts * _may_be_counts(design, family)}",
            errors.DataWarning,
        )
    for verdict in () if options.sandwich else dispersion_verdicts(design, family, selection):
        _warn_of_overdispersion(verdict, family)


def dispersion_verdicts(
    design: Design, family: Family, selection: Selection
) -> tuple[Verdict, ...]:
    """Fails when Pearson's statistic is both too large for chance and large enough to matter."""
    observed = design.observations
    if family.is_quasi or not family.distribution.can_be_overdispersed(observed):
        return ()
    df = observed.nobs - selection.best.columns - design.intercept
    if not df:
        return ()
    ratio, pvalue = selection.pearson / df, float(special.chdtrc(df, selection.pearson))
    passed = ratio <= _HARMFUL_DISPERSION or pvalue > _LEVEL
    verdict = Verdict(
        "dispersion", bool(passed), ratio, pvalue, _LEVEL, imposed=False, topic=Topic.DISPERSION
    )
    return (verdict,)


def _warn_of_overdispersion(verdict: Verdict, family: Family) -> None:
    if not verdict.passed:
        errors.warn(
            f"The response varies {verdict.statistic:,.2f} times as much as the {family.name} "
            "family allows (Pearson's statistic per degree of freedom), so the p-values are too "
            f"small and weak terms pass as significant. Use {overdispersion_remedy(family)}.",
            errors.OverdispersionWarning,
        )


def _warn_of_overfitting(design: Design, options: Options, selection: Selection) -> None:
    best, nobs = selection.best, design.observations.nobs
    df = nobs - best.columns - design.intercept
    perfect = options.family.is_gaussian and selection.perfect
    chosen = options.sizes is None or len(options.sizes) > 1
    lenient = chosen and options.criterion in ("aic", "bic", "cp", "adjr2")
    opening = (
        "The model is an essentially perfect fit, so its standard errors and p-values are rounding "
        "error. "
    )
    if df < best.size and (perfect or lenient) and best.size > 2:
        remedy = 'criterion="aicc" or "ebic", or a smaller k' if lenient else "a smaller k"
        errors.warn(
            f"{opening * perfect}There are too few rows for so many terms: {nobs} rows leave "
            f"{count(df, 'residual degree')} of freedom after {count(best.size, 'term')}, and some "
            f"such model fits well by chance. Use {remedy}.",
            errors.DataWarning,
        )
    elif perfect:
        errors.warn(
            f"{opening}If a selected term is computed from {design.response.name}, take it out of "
            "the formula.",
            errors.DataWarning,
        )
