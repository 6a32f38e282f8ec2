"""Every check of the winning model, whether it was imposed or is only reported."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from holiform.problem.conditions import (
    Condition,
    EqualVariance,
    InflationLimit,
    TermsSignificant,
    Topic,
    Verdict,
)
from holiform.problem.problem import Problem
from holiform.problem.rules import MaxCorrelation, Rule
from holiform.problem.trial import Trial

_REPORTING_LEVEL = 0.01
_CUSTOMARY_VIF = 10.0


def all_verdicts(problem: Problem, trial: Trial, rules: Sequence[Rule]) -> tuple[Verdict, ...]:
    imposed = {type(condition) for condition in problem.conditions}
    reported: list[Condition] = [TermsSignificant("", 0.05)]
    if problem.sample.family.is_gaussian:
        reported.append(EqualVariance("", _REPORTING_LEVEL))
    reported.append(InflationLimit("", _CUSTOMARY_VIF))

    verdicts = []
    only_reported = [c for c in reported if type(c) not in imposed]
    for place, condition in enumerate([*problem.conditions, *only_reported]):
        is_imposed = place < len(problem.conditions)
        verdicts += [replace(v, imposed=is_imposed) for v in condition.judge(trial)]
        if isinstance(condition, EqualVariance):
            verdicts += _both_variance_tests(condition, trial)
    stated = {clause.rule for clause in problem.structure.clauses}
    broken = {clause.rule for clause in problem.structure.broken(trial.subset)}
    for place, rule in enumerate(rules):
        if isinstance(rule, MaxCorrelation):
            largest = _largest_correlation(trial)
            passed = place not in broken
            verdicts.append(Verdict("largest correlation", passed, largest, limit=rule.limit))
        elif place in stated:
            verdicts.append(Verdict(repr(rule), place not in broken))
    return tuple(verdicts)


def _both_variance_tests(condition: EqualVariance, trial: Trial) -> list[Verdict]:
    if trial.fit.deviance <= trial.fit.sample.negligible:
        return []
    names, level = ("absolute residuals", "Breusch-Pagan"), condition.level
    return [
        Verdict(
            name, pvalue > level, statistic, pvalue, level, imposed=False, topic=Topic.VARIANCE_TEST
        )
        for name, (statistic, pvalue) in zip(names, condition.both(trial), strict=True)
    ]


def _largest_correlation(trial: Trial) -> float:
    matrix = np.abs(trial.fit.sample.correlation_among(trial.fit.columns))
    for member in trial.members:
        matrix[member.place, member.place] = 0
    return float(matrix.max(initial=0))
