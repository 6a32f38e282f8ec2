"""The final fit of a model that R's `glm` does not fit: the reference fit, in R's order."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from holiform.fitting import measures
from holiform.fitting.subset import SubsetFit, find_aliasing, to_raw_scale
from holiform.results.constrained import held_fit
from holiform.results.estimates import Estimates, Robust
from holiform.results.refit import (
    AGREEMENT,
    Selected,
    check_agreement,
    leading_fit,
    relations_of,
    slack_of,
)
from holiform.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False, kw_only=True)
class JointEstimates(Estimates):
    """Coefficients that do not match the columns one to one.

    `centre` and `relations` have an entry for each column of the model matrix, and the others for
    each coefficient.
    """

    columns: tuple[str, ...]
    """The names of those columns. Any intercept's is there even if it has no coefficient."""


class Converged(NamedTuple):
    fit: SubsetFit
    """Of the columns that are not aliased, on the rows of positive weight."""
    fields: dict[str, Any]
    """Those of `Estimates`."""


def converge(selected: Selected, sources: Ints) -> Converged:
    """Fit the model. `sources` has each coefficient's column, or -1 for a threshold."""
    family, first = selected.family, int(selected.intercept)
    whole = selected.rows.sample(family, selected.intercept)
    aliasing = find_aliasing(whole, np.arange(whole.p))
    usable, sample = np.r_[np.ones(first, bool), aliasing.kept], whole
    if not usable.all():
        sample = replace(selected.rows, X=selected.rows.X[:, usable]).sample(family, bool(first))
    held = held_fit(sample, selected.restrictions, aliasing.kept)
    fit, loss = held.fit if held else leading_fit(sample, sample.p), sample.loss
    short = AGREEMENT * sample.null_fit[0] if fit.separated else 0.0
    check_agreement(fit.deviance, selected.deviance, slack_of(sample, selected.deviance) + short)

    # The map to the data's scale, less its part that undoes the centring.
    kept = (sources < 0) | usable[sources]
    change = np.zeros((len(sources), len(fit.coef)))
    change[kept] = to_raw_scale(sample, fit.columns, fit.coef)[0]
    change[sources < first, : len(fit.coef) - loss.free] = 0.0
    robust = None
    if (sandwich := selected.sandwich) is not None:
        found = fit.covariance(sandwich)
        robust = Robust(sandwich.title, change @ found.root, found.signs)
    llf, count = float(loss.log_likelihood(fit.deviance)), loss.parameters(sample.p)
    relations = None if usable.all() else relations_of(whole, aliasing, first)
    fields = {
        "family": fit.family,
        "names": tuple(loss.names(selected.names[first:])),
        "intercept": selected.intercept,
        "centre": np.r_[np.zeros(first), whole.centre],
        "coef": change @ fit.coef,
        "root": change @ fit.root,
        "dispersion": 1.0,
        "deviance": fit.deviance,
        "null_deviance": sample.null_fit[0],
        "nobs": sample.nobs,
        "llf": llf,
        "aic": float(measures.aic(llf, count)),
        "bic": float(measures.bic(llf, count, loss.effective_nobs)),
        "aliased": tuple(itertools.compress(range(len(kept)), ~kept)),
        "relations": relations,
        "robust": robust,
    }
    return Converged(fit, fields | (held.fields if held else {}))


def combined(X: Floats, coef: Floats) -> Floats:
    """X·coef, summed in one order, so that equal rows give exactly equal values."""
    total = np.zeros(len(X))
    for column, value in zip(X.T, coef, strict=True):
        total += column * value
    return total
