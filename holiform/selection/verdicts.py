"""Every check of the winning model, whether it was imposed or is only reported."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from holiform.fitting.inflation import inflation_factors
from holiform.fitting.within import Within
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

    verdicts = []
    only_reported = [c for c in reported if type(c) not in imposed]
    for place, condition in enumerate([*problem.conditions, *only_reported]):
        is_imposed = place < len(problem.conditions)
        verdicts += [replace(v, imposed=is_imposed) for v in condition.judge(trial)]
        if isinstance(condition, EqualVariance):
            verdicts += _both_variance_tests(condition, trial)
    if InflationLimit not in imposed:
        verdicts.append(_reported_inflation(trial))
    stated = {clause.rule for clause in problem.structure.clauses}
    stated -= {condition.rule for condition in problem.conditions}  # these have their verdicts
    broken = {clause.rule for clause in problem.structure.broken(trial.subset)}
    for place, rule in enumerate(rules):
        if isinstance(rule, MaxCorrelation):
            largest = _largest_correlation(trial)
            passed = place not in broken
            verdicts.append(Verdict("largest correlation", passed, largest, limit=rule.limit))
        elif place in stated:
            verdicts.append(Verdict(repr(rule), place not in broken))
    return tuple(verdicts)


def _reported_inflation(trial: Trial) -> Verdict:
    """The largest VIF of a term among the terms that share no variable with it.

    How far a variable goes with its own powers and interactions depends only on its origin.
    """
    members = [member for member in trial.members if member.place.stop > member.place.start]
    variables = [trial.labels.variables[member.index] for member in members]
    places = [np.arange(member.place.start, member.place.stop) for member in members]
    sample = trial.fit.sample
    correlation = within = sample.correlation_among(trial.fit.columns)
    if isinstance(sample, Within):
        within = sample.correlation_left(trial.fit.columns)

    def factors(among: Sequence[int]) -> list[float]:
        columns = np.concatenate([places[i] for i in among])
        ends = np.cumsum([0, *(len(places[i]) for i in among)])
        terms = list(map(slice, ends, ends[1:]))
        block = np.ix_(columns, columns)
        return inflation_factors(correlation[block], terms, within[block])

    # Leaving terms out only lowers a factor, so the largest are examined first.
    ceilings, largest = factors(range(len(members))) if members else [], 1.0
    for i in np.argsort(ceilings)[::-1]:
        if ceilings[i] <= largest:
            break
        apart = [k for k, own in enumerate(variables) if k != i and own.isdisjoint(variables[i])]
        largest = max(largest, factors([i, *apart])[0])
    passed = largest <= _CUSTOMARY_VIF
    return Verdict(InflationLimit.name, passed, largest, limit=_CUSTOMARY_VIF, imposed=False)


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
