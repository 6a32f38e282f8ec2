"""The warnings that a fitted model calls for."""

from __future__ import annotations

import numpy as np
from scipy import special

from holiform import errors
from holiform.families.family import Family
from holiform.families.response import read_response
from holiform.matrix import Design
from holiform.problem.conditions import Topic, Verdict
from holiform.selection.outcome import Selection

_HARMFUL_DISPERSION = 1.25
"""At this dispersion, a test at 5% rejects a true null 8% of the time."""
_LEVEL = 0.001


def warn_about_fit(design: Design, family: Family, selection: Selection) -> None:
    """Warn of a perfect fit, or of overdispersion."""
    if family.is_gaussian and selection.perfect:
        _warn_of_perfect_fit(design)
    for verdict in dispersion_verdicts(design, family, selection):
        _warn_of_overdispersion(verdict, family)


def dispersion_verdicts(
    design: Design, family: Family, selection: Selection
) -> tuple[Verdict, ...]:
    """Fails when Pearson's statistic is both too large for chance and large enough to matter."""
    observed = read_response(design)
    if family.is_quasi or not family.distribution.can_be_overdispersed(observed):
        return ()
    n = np.count_nonzero(observed.w)
    df = int(n) - selection.best.columns - design.intercept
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
            f'small and weak terms pass as significant. Use family="quasi{family.name}".',
            errors.OverdispersionWarning,
        )


def _warn_of_perfect_fit(design: Design) -> None:
    errors.warn(
        f"The model is an essentially perfect fit, so its standard errors and p-values are "
        f"rounding error. If a selected term is computed from {design.response.name}, take it out "
        "of the formula.",
        errors.DataWarning,
    )
