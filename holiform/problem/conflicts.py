"""Limits on coefficients that contradict each other, which a search could take long to learn."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from holiform.fitting.constrained import INTERCEPT, Restriction, as_kinks
from holiform.fitting.programme import solve
from holiform.problem.conditions import WithinLimits
from holiform.problem.problem import Problem

_MOST_CHOICES = 8
"""Beyond so many terms that cannot be zero while they are in, the bounds are relaxed instead."""


def conflicting(problem: Problem, needed: Collection[int] = ()) -> list[str]:
    """The fewest rules under which no model with these candidates has any coefficients; or none."""
    rules = [c for c in problem.conditions if isinstance(c, WithinLimits)]

    def possible(these: Sequence[WithinLimits]) -> bool:
        return _possible(problem, [limit for c in these for limit in c.restrictions], needed)

    if possible(rules):
        return []
    for rule in tuple(rules):
        if not possible(rest := [other for other in rules if other is not rule]):
            rules = rest
    return [rule.source for rule in rules]


def _possible(problem: Problem, limits: Sequence[Restriction], needed: Collection[int]) -> bool:
    """Whether some choice of terms leaves room. One that may be zero does no harm by being in."""
    bounds: dict[int, tuple[float, float]] = {}
    for limit in (limit for limit in limits if limit.is_bound):
        low, high = bounds.get(limit.columns[0], (-np.inf, np.inf))
        bounds[limit.columns[0]] = max(low, limit.lower), min(high, limit.upper)
    if any(low > high for low, high in bounds.values()):
        return False
    sums = [limit for limit in limits if not limit.is_bound]
    columns = sorted({column for limit in sums for column in limit.columns})
    away = {j for j in columns if j in bounds and not bounds[j][0] <= 0 <= bounds[j][1]}
    away -= {INTERCEPT, *problem.columns(needed).tolist()}
    choices = [own for group in problem.groups if (own := away.intersection(group))]
    if len(choices) > _MOST_CHOICES:
        bounds |= {j: (min(bounds[j][0], 0), max(bounds[j][1], 0)) for j in away}
        choices = []
    sums += [Restriction("", (j,), (1.0,), *bounds[j], True) for j in columns if j in bounds]
    for out in itertools.product(*([set[int](), own] for own in choices)):
        present = sorted(set(columns).difference(*out))
        posed = as_kinks(sums, present, size := len(present))
        if posed is not None and solve(np.zeros(size), np.eye(size), posed[0]) is not None:
            return True
    return False


def barred_by_limits(problem: Problem) -> Iterator[str]:
    """Say which terms have bounds that no model can meet beside the other limits."""
    away = {x.columns[0] for x in problem.restrictions if x.is_bound and not x.allows_zero}
    away &= {column for x in problem.restrictions if not x.is_bound for column in x.columns}
    for j, group in enumerate(problem.groups):
        if away.intersection(group) and (blamed := conflicting(problem, (j, *problem.forced))):
            name = problem.labels.term(j)
            yield f"{name} can never enter a model: that would contradict {' with '.join(blamed)}."
