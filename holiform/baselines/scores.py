"""Judge every method's subset alike: by its plain refit, and by the checks that `fit` uses."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from holiform.baselines.menu import Pick
from holiform.fitting import measures
from holiform.fitting.sample import Sample
from holiform.fitting.subset import SubsetFit, estimate, to_raw_scale
from holiform.matrix import Design
from holiform.problem.conditions import EqualVariance, TermsSignificant
from holiform.problem.pose import CODING, MARGINS, PAIRING
from holiform.problem.problem import Problem
from holiform.problem.trial import Trial
from holiform.support.arrays import Floats, Ints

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
    sample, trial = problem.sample, problem.trial(pick.subset)
    broken = [_SHORT.get(c.source, c.source) for c in problem.structure.broken(pick.subset)]
    if trial is None:
        fit = _without_aliases(sample, problem.columns(pick.subset))
        broken.append("full rank")
        row["insignificant"] = None
    else:
        fit = trial.fit
        broken += [c.source for c in problem.conditions if not c.holds(trial)]
        row["insignificant"] = _insignificant(problem, trial)
        if sample.family.is_gaussian:
            row["residual_p"] = EqualVariance("", 0.01).judge(trial)[0].pvalue
    if held_out is not None:
        refit = to_raw_scale(sample, fit.columns, fit.coef)[1]
        coef = refit if pick.penalised is None else np.array(pick.penalised)
        row["test_error"] = _mean_deviance(held_out, fit.columns, coef)
    share = measures.r_squared(fit.deviance, sample.null_fit[0])
    return row | {
        "terms": list(design.model(pick.subset).terms),
        "size": len(pick.subset),
        "deviance": fit.deviance,
        "adj_r2": measures.adjusted_r_squared(share, sample.nobs - sample.intercept, fit.df_resid),
        "rules_broken": list(dict.fromkeys(broken)),
    }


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


def _mean_deviance(held_out: Sample, columns: Ints, coef: Floats) -> float:
    eta = held_out.X[:, columns] @ coef[int(held_out.intercept) :]
    eta += coef[0] if held_out.intercept else 0.0
    eta += 0.0 if held_out.offset is None else held_out.offset
    return float(2 * np.average(held_out.family.curves(eta, held_out.y)[0], weights=held_out.w))
