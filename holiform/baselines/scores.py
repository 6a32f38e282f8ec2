"""Judge every method's subset alike: by its plain refit, and by the checks that `fit` uses."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from holiform.baselines.menu import Pick
from holiform.fitting import measures
from holiform.fitting.held_out import held_out_deviances
from holiform.fitting.sample import Sample
from holiform.fitting.subset import SubsetFit, estimate
from holiform.matrix import Design
from holiform.problem.absorbing import Absorbing
from holiform.problem.conditions import EqualVariance, TermsSignificant, WithinLimits
from holiform.problem.pose import CODING, MARGINS, PAIRING
from holiform.problem.problem import Problem
from holiform.problem.trial import Trial
from holiform.support.arrays import Floats, Ints, Subset

COLUMNS = (
    "terms",
    "size",
    "deviance",
    "adj_r2",
    "relative_power",
    "insignificant",
    "residual_p",
    "rules_broken",
    "seconds",
    "test_error",
    "note",
)
_SHORT = {PAIRING: "pairing", MARGINS: "margins", CODING: "margins"}
_CUSTOMARY = TermsSignificant("", 0.05)


def score(pick: Pick, design: Design, problem: Problem, held_out: Sample | None) -> dict[str, Any]:
    """One row of the comparison, but for its relative power."""
    row = dict.fromkeys(COLUMNS, math.nan) | {"seconds": pick.seconds, "note": pick.note}
    if pick.subset is None:
        return row | dict.fromkeys(("terms", "insignificant", "rules_broken"))
    fitted = problem if pick.constrained else unconstrained(problem)
    sample, trial = problem.sample, fitted.trial(pick.subset)
    broken = [_SHORT.get(c.source, c.source) for c in problem.structure.broken(pick.subset)]
    if trial is None:
        fit = _without_aliases(sample, problem.columns(pick.subset))
        broken.append("full rank")
        row["insignificant"] = None
    else:
        fit = trial.fit
        if not pick.constrained:  # so that any limits are compared with its coefficients
            trial = replace(trial, is_within=False)
        broken += [c.source for c in problem.conditions if not c.holds(trial)]
        row["insignificant"] = _insignificant(problem, trial)
        if sample.family.is_gaussian:
            row["residual_p"] = EqualVariance("", 0.01).judge(trial)[0].pvalue
    if held_out is not None:
        losses = _test_deviances(replace(fitted, penalty=pick.penalty), pick.subset, held_out)
        row["test_error"] = float(losses.sum() / held_out.w.sum())
    share = measures.r_squared(fit.deviance, sample.null_fit[0])
    return row | {
        "terms": list(design.model(pick.subset, rows=False).terms),
        "size": len(pick.subset),
        "deviance": fit.deviance,
        "adj_r2": measures.adjusted_r_squared(share, sample.nobs - sample.loss.free, fit.df_resid),
        "rules_broken": list(dict.fromkeys(broken)),
    }


def unconstrained(problem: Problem) -> Problem:
    """The problem as the baselines fit it: they know nothing of limits on coefficients."""
    if not problem.restrictions:
        return problem
    others = tuple(c for c in problem.conditions if not isinstance(c, WithinLimits))
    return replace(problem, conditions=others)


def _test_deviances(problem: Problem, subset: Subset, held_out: Sample) -> Floats:
    if isinstance(problem, Absorbing):
        return problem.held_out_deviances(subset, held_out)
    return held_out_deviances(problem.sample, *problem.coefficients(subset), held_out)


def _insignificant(problem: Problem, trial: Trial) -> list[str | None]:
    tests = (c for c in problem.conditions if isinstance(c, TermsSignificant))
    return [verdict.term for verdict in next(tests, _CUSTOMARY).judge(trial) if not verdict.passed]


def _without_aliases(sample: Sample, columns: Ints) -> SubsetFit:
    """The fit that `lm` gives dependent columns: it skips each that the earlier ones explain."""
    fit = estimate(sample, columns[:0])
    assert fit is not None
    for column in columns:
        fit = estimate(sample, np.append(fit.columns, column)) or fit
    return fit
