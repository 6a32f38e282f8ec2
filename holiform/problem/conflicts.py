"""Limits on coefficients that contradict each other, which a search could take long to learn."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from holiform.fitting.constrained import INTERCEPT, Restriction, as_kinks
from holiform.fitting.programme import solve
from holiform.problem.conditions import Condition, Signs, WithinLimits
from holiform.problem.problem import Problem

_ANY = (-np.inf, np.inf)
_MOST_CHOICES = 8
"""Beyond so many terms that cannot be zero while they are in, the bounds are relaxed instead."""


def conflicting(problem: Problem, needed: Collection[int] = ()) -> list[str]:
    """The fewest rules under which no model with these candidates has any coefficients; or none."""
    rules: list[Condition] = [c for c in problem.conditions if isinstance(c, WithinLimits | Signs)]
    if not problem.restrictions or _possible(problem, rules, needed):
        return []
    for rule in tuple(rules):
        if not _possible(problem, rest := [other for other in rules if other is not rule], needed):
            rules = rest
    return [rule.source for rule in rules]


def _ranges(problem: Problem, rules: Sequence[Condition]) -> dict[int, tuple[float, float]] | None:
    """What bounds and signs leave of each coefficient, ends included; None if nothing of one."""
    ranges: dict[int, tuple[float, float]] = {}
    for limit in (x for c in rules if isinstance(c, WithinLimits) for x in c.restrictions):
        if limit.is_bound:
            low, high = ranges.get(limit.columns[0], _ANY)
            ranges[limit.columns[0]] = max(low, limit.lower), min(high, limit.upper)
    bounded = dict(ranges)
    for j, sign in (pair for c in rules if isinstance(c, Signs) for pair in c.signs.items()):
        for column in problem.groups[j]:
            if max(sign * end for end in bounded.get(column, _ANY)) <= 0:
                return None
            low, high = ranges.get(column, _ANY)
            ranges[column] = (max(low, 0), high) if sign > 0 else (low, min(high, 0))
    return None if any(low > high for low, high in ranges.values()) else ranges


def _possible(problem: Problem, rules: Sequence[Condition], needed: Collection[int]) -> bool:
    """Whether some choice of terms leaves room. One that may be zero does no harm by being in."""
    if (bounds := _ranges(problem, rules)) is None:
        return False
    limits = [x for c in rules if isinstance(c, WithinLimits) for x in c.restrictions]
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
