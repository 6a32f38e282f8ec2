"""The best valid subsets seen so far, ranked the same way whoever finds them and in any order."""

from __future__ import annotations

import bisect
import math
from collections.abc import Mapping

import numpy as np

from holiform.errors import EngineError
from holiform.problem.goal import Found, Goal
from holiform.problem.problem import Problem
from holiform.support.arrays import Floats, Ints, Subset

TIE = 1e-9
"""Objectives within this share of each other are tied."""


def evaluate(problem: Problem, goal: Goal, subset: Subset) -> Found | None:
    """The subset as the reference fit scores it, or None if it is not valid."""
    trial = problem.valid_trial(subset)
    if trial is None:
        return None
    objective, columns = problem.objective(trial), trial.rank
    powers = problem.powers_of(subset)
    if goal.score is None:
        return _ranked(Found(subset, columns, objective, objective, powers))
    score = goal.score.value(objective, columns, powers)
    for test in goal.score.charged:
        score += float(goal.score.charge(test, np.asarray(test.judge(trial)[0].pvalue)))
    return _ranked(Found(subset, columns, objective, score, powers))


def _ranked(found: Found) -> Found:
    """NaN compares false with everything, so it would win or lose by the order of the search."""
    if math.isnan(found.objective) or math.isnan(found.score):
        raise EngineError(
            f"A model's loss is {found.objective:g} and its score is {found.score:g}, so models "
            "cannot be ranked. Rescale the response or the weights if they are extreme."
        )
    return found


class Pool:
    """Holds the `nbest` lowest scores `within` the best, and whatever is tied with the last."""

    def __init__(self, problem: Problem, goal: Goal) -> None:
        self._goal = goal
        self._negligible = problem.sample.negligible
        self._held: list[tuple[float, Subset, Found]] = []
        self._subsets: set[Subset] = set()
        self.threshold = math.inf
        """A score above this cannot enter."""

    def __bool__(self) -> bool:
        return bool(self._held)

    def __contains__(self, subset: Subset) -> bool:
        return subset in self._subsets

    @property
    def best(self) -> Found:
        """One of those tied for the first place."""
        return self._held[0][2]

    def add(self, found: Found) -> bool:
        """Offer a subset, and say whether it entered."""
        if found.score > self.threshold or found.subset in self._subsets:
            return False
        held, nbest = self._held, self._goal.nbest
        bisect.insort(held, (found.score, found.subset, found))
        self._subsets.add(found.subset)
        limits = [self._reach(held[nbest - 1][2])] if len(held) >= nbest else []
        if self._goal.within < math.inf:
            limits.append(self._reach(held[0][2]) + self._goal.within)
        self.threshold = min(limits, default=math.inf)
        while held[-1][0] > self.threshold:
            self._subsets.remove(held.pop()[1])
        if len(held) > 2 * nbest + 32:
            # Ties can be countless. Keep the lowest scores, which fix the threshold, and the first.
            keep = {item.subset for item in self.ranked()} | {item[1] for item in held[:nbest]}
            self._held, self._subsets = [item for item in held if item[1] in keep], keep
        return True

    def _reach(self, found: Found) -> float:
        """The highest score that is tied with this one."""
        objective = found.objective * (1 + TIE) + self._negligible
        if (score := self._goal.score) is None:
            return objective
        counts = found.columns, found.powers
        step = score.value(objective, *counts) - score.value(found.objective, *counts)
        return found.score + (step if step > 0 else 0.0)

    def cutoffs(self, columns: Ints, powers: int = 0) -> Floats:
        """For each width, the objective above which a subset cannot enter."""
        if self._goal.score is None or self.threshold == math.inf:
            return np.full(len(columns), self.threshold)
        return self._goal.score.objective(self.threshold, columns, powers)

    def ranked(self) -> tuple[Found, ...]:
        """Best first. Each place goes to the first, in formula order, of those tied for it."""
        rest = [item[2] for item in self._held]
        ranking: list[Found] = []
        while rest and len(ranking) < self._goal.nbest:
            tied = bisect.bisect_right(rest, self._reach(rest[0]), key=lambda found: found.score)
            ranking.append(rest.pop(min(range(tied), key=lambda place: rest[place].subset)))
        return tuple(ranking)


def gap_of(problem: Problem, goal: Goal, pool: Pool, bounds: Mapping[int, float]) -> float:
    """The largest share of its objective by which a pool's best might yet be beaten.

    `bounds` has, for each size that is not settled, an objective that no subset left is under.
    """
    if not (pool and bounds):
        return float(bool(bounds))
    widths = np.arange(max(problem.most_columns, 0) + 1)
    to_beat = np.full(len(widths), pool.best.objective)
    if goal.score is not None:
        to_beat = goal.score.objective(pool.best.score, widths)
    highest = {k: to_beat[problem.least_columns(k) :].max(initial=0) for k in bounds}
    return float(max([0.0, *(1 - bounds[k] / top for k, top in highest.items() if top > 0)]))
