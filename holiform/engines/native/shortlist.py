"""Prove the answer of a long GLM with a few fits, where each node of a tree would cost a pass.

With many rows the deviance is nearly quadratic. A least-squares search lists the best subsets of
that model, and `Quadratic.lower` rules out all the others and most of those. The rest are fitted.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from holiform.engines.base import Budget
from holiform.engines.native.likelihood.full_fit import quadratic_at
from holiform.engines.native.likelihood.head_start import is_long
from holiform.engines.native.likelihood.setup import LikelihoodRoot
from holiform.engines.native.runtime.plan import Plan, remember
from holiform.engines.pool import Pool, evaluate
from holiform.engines.quadratic import AsDeviance, Quadratic
from holiform.problem.conditions import Signs, TermsSignificant
from holiform.problem.goal import Found, Goal, Solution
from holiform.problem.problem import Problem
from holiform.support.arrays import Floats, Ints

Solver = Callable[[Problem, Goal, Budget], tuple[Solution, ...]]

_LEAST_WORK = 5e7
"""Rows × columns², under which the tree's passes are cheap enough."""
_LISTED = (24, 96, 384)
_MOST_FITS = 16
_LISTING_STEPS = 10
"""A listing may take as long as this many fits of a node."""


def shortlisted(
    problem: Problem, goal: Goal, budget: Budget, solve: Solver
) -> tuple[Solution, ...] | None:
    """The proved answer; None if a tree is needed. `solve` searches least squares."""
    sample = problem.sample
    if (
        not is_long(sample)
        or sample.n * sample.p**2 < _LEAST_WORK
        or sample.family.link.is_positive
    ):
        return None
    charged = goal.score is not None and goal.score.charged
    if problem.penalty or problem.restrictions or goal.any_will_do or charged:
        return None
    root = Plan(problem, goal, budget.n_jobs, budget.clock).root
    assert isinstance(root, LikelihoodRoot)
    if (guess := root.guess) is None or not budget.remaining():
        return None
    x = root.arranged.x[: len(guess), : sample.n]
    quadratic = remember(sample, "quadratic", None, lambda: quadratic_at(sample, x, guess))
    if quadratic is None:
        return None
    seconds = 0.5 + _LISTING_STEPS * root.step_seconds
    search, lists, solutions = _Search(problem, quadratic, budget, solve, seconds), [], []
    for own in [goal] if goal.score else [replace(goal, sizes=(k,)) for k in goal.sizes]:
        if (listed := search.shortlist(own)) is None:
            return None
        lists.append(listed)
    for listed in lists:
        if (solution := search.settle(listed)) is None:
            return None
        solutions.append(solution)
    return tuple(solutions)


@dataclass(frozen=True)
class _Shortlist:
    goal: Goal
    subsets: tuple[Found, ...]
    """Each with a deviance that it is not under, as its objective."""
    widths: Ints
    others: Floats
    """By width, a deviance that no other subset is under."""

    def is_complete(self, pool: Pool) -> bool:
        return bool(np.all((self.others > pool.cutoffs(self.widths)) | (self.others == math.inf)))


def _may_enter(bounded: Found, pool: Pool) -> bool:
    return bool(bounded.objective <= pool.cutoffs(np.array([bounded.columns]))[0])


@dataclass(frozen=True)
class _Search:
    problem: Problem
    quadratic: Quadratic
    budget: Budget
    solve: Solver
    seconds: float

    def shortlist(self, goal: Goal) -> _Shortlist | None:
        """None unless a few fits are likely to prove the answer. It makes none."""
        problem, quadratic = self.problem, self.quadratic
        expected = self._expected(goal)
        if expected.threshold == math.inf:
            return None
        least = problem.least_columns(min(goal.sizes))
        widths = np.arange(least, max(problem.most_columns, least) + 1)
        slope = quadratic.slope(float(expected.cutoffs(widths).max()))
        score = AsDeviance(goal.score, quadratic, slope) if goal.score else None
        for length in _LISTED:
            listing = self._ask(replace(problem, conditions=()), Goal(goal.sizes, length, score))
            found, others = listing.found, quadratic.unlisted(listing, length, score, widths)
            bounds = quadratic.lower(np.array([x.objective for x in found]) - quadratic.rss)
            subsets = (replace(x, objective=low) for x, low in zip(found, bounds, strict=True))
            listed = _Shortlist(goal, tuple(subsets), widths, others)
            if sum(_may_enter(x, expected) for x in listed.subsets) > _MOST_FITS:
                return None
            if listed.is_complete(expected):
                return listed
            if not listing.proved:
                return None
        return None

    def settle(self, listed: _Shortlist) -> Solution | None:
        pool, fits, all_valid = Pool(self.problem, listed.goal), 0, True
        for bounded in listed.subsets:
            if _may_enter(bounded, pool):
                if (fits := fits + 1) > _MOST_FITS or not self.budget.remaining():
                    return None
                if found := evaluate(self.problem, listed.goal, bounded.subset):
                    pool.add(found)
                all_valid &= found is not None
        if not listed.is_complete(pool):
            return None
        ranking = pool.ranked()
        # Every other subset was ruled out by its deviance alone.
        unchecked = ranking[0].subset if ranking and all_valid else None
        return Solution(ranking, True, nodes=fits, unchecked=unchecked)

    def _expected(self, goal: Goal) -> Pool:
        """The answer if the deviance were quadratic. Only the choice of method rests on it."""
        quadratic, pool = self.quadratic, Pool(self.problem, goal)
        tests = [
            replace(x, test="z") if isinstance(x, TermsSignificant) else x
            for x in self.problem.conditions
            if isinstance(x, TermsSignificant | Signs)
        ]
        score = AsDeviance(goal.score, quadratic, 1.0) if goal.score else None
        own = Goal(goal.sizes, min(goal.nbest, _MOST_FITS + 1), score, within=goal.within)
        for found in self._ask(replace(self.problem, conditions=tuple(tests)), own).found:
            deviance = quadratic.deviance + found.objective - quadratic.rss
            pool.add(replace(found, objective=deviance, score=found.score if score else deviance))
        return pool

    def _ask(self, problem: Problem, goal: Goal) -> Solution:
        limit = min(self.budget.share(0.15).limit, self.budget.clock.elapsed() + self.seconds)
        budget = replace(self.budget, limit=limit, report=None, executor=None)
        return self.solve(replace(problem, sample=self.quadratic.sample), goal, budget)[0]
