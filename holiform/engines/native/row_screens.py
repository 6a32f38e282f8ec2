"""Reject, a batch at a time, the finds that clearly fail a test that needs their rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from holiform.engines.native.compiled.entry import Entry
from holiform.engines.native.robust.setup import new_robust, robust_entry
from holiform.engines.native.squares import row_statistics
from holiform.engines.native.squares.row_setup import Bench, new_lagged, new_residuals
from holiform.engines.native.squares.row_statistics import Lagged, Residuals
from holiform.engines.native.tree.state import Tree
from holiform.families.family import Family
from holiform.families.negbin import NegativeBinomial
from holiform.fitting.sample import Sample
from holiform.problem.conditions import (
    Condition,
    EqualVariance,
    NoAutocorrelation,
    NoCurvature,
    TermsSignificant,
)
from holiform.support.arrays import Floats

_MOST_CELLS = 2**25
"""A larger sample is not copied for the screens' sake."""
_PURPOSE = "a test on residuals"
_VARIANCE = Entry(row_statistics.equal_variance, _PURPOSE, Tree, Residuals)
_CURVATURE = Entry(row_statistics.curvature, _PURPOSE, Tree, Residuals)
_AUTOCORRELATION = Entry(row_statistics.autocorrelation, _PURPOSE, Tree, Lagged)


@dataclass(frozen=True)
class RowScreen:
    entry: Entry
    new_state: Callable[[Bench], Any]
    """Makes the entry's second argument, in whose `statistics` it leaves two for each find."""
    pvalues: Callable[..., Floats]
    """From those statistics, the finds' numbers of columns, and the sample."""


def _variance_pvalues(r2: Floats, statistic: Floats, columns: Floats, sample: Sample) -> Floats:
    slope = special.betainc((sample.n - 2) / 2, 0.5, 1 - r2)
    return np.maximum(slope, special.chdtrc(columns, statistic))


def _curvature_pvalues(share: Floats, _: Floats, columns: Floats, sample: Sample) -> Floats:
    df = sample.n - sample.intercept - columns - 2
    return np.where(df > 0, np.clip(1 - share, 0, 1) ** np.maximum(df / 2, 0), np.nan)


def _lag_pvalues(order: int, share: Floats, _: Floats, columns: Floats, sample: Sample) -> Floats:
    return special.chdtrc(order, sample.n * share)


def _as_given(pvalues: Floats, *_: object) -> Floats:
    return pvalues


def usual_screens(family: Family) -> list[Entry]:
    """Those that are quick to compile."""
    squares = family.is_gaussian
    return [_VARIANCE, _CURVATURE, _AUTOCORRELATION, robust_entry(family)] if squares else []


def row_screen(condition: Condition, sample: Sample) -> RowScreen | None:
    """The compiled form of a condition, if it has one for this sample."""
    family = sample.family
    if not family.is_glm or isinstance(family.distribution, NegativeBinomial):
        return None
    if family.is_gaussian and sample.matrix.size > _MOST_CELLS:
        return None
    if isinstance(condition, TermsSignificant) and condition.test in ("hc3", "sandwich"):
        return RowScreen(robust_entry(family), partial(new_robust, condition), _as_given)
    if not family.is_gaussian or sample.frequencies is not None:  # each row is one observation
        return None
    if isinstance(condition, EqualVariance):
        return RowScreen(_VARIANCE, new_residuals, _variance_pvalues)
    if isinstance(condition, NoCurvature) and sample.offset is None:
        return RowScreen(_CURVATURE, new_residuals, _curvature_pvalues)
    if isinstance(condition, NoAutocorrelation):
        state, order = partial(new_lagged, condition.order), condition.order
        return RowScreen(_AUTOCORRELATION, state, partial(_lag_pvalues, order))
    return None
