"""Search a GLM on disk: an engine lists subsets on the quadratic model, and passes judge them.

A subset is ruled out by its own fit, by the fit of a superset, or by `Quadratic.lower`. The answer
is proved once that holds for all that are listed, and `lower` rules out all that are not.
"""

from __future__ import annotations

import contextlib
import itertools
import math
from dataclasses import dataclass, field, replace

import numpy as np

from holiform.engines.base import Budget, Engine
from holiform.engines.pool import Pool, evaluate
from holiform.engines.quadratic import AsDeviance
from holiform.problem.clauses import Clause
from holiform.problem.conditions import Collinearity
from holiform.problem.goal import Found, Goal, Solution
from holiform.problem.problem import Problem
from holiform.streaming.likelihood import DiskSample, kept_columns
from holiform.streaming.quadratic import quadratic_of
from holiform.support.arrays import Floats, Ints, Subset

_MODELS_A_PASS = 8
_FIRST_LISTED, _MOST_LISTED = 64, 2**14
_FULL_FIT_SHARE = 0.6
_WORTH_A_COVER = 3
_MARGIN = 1.1
"""How far the quadratic model must put a superset beyond the cutoff for its fit to be tried."""
_IDLE_ROUNDS = 4


@dataclass(frozen=True)
class ByPasses(Engine):
    inner: Engine

    def _solve(self, problem: Problem, goal: Goal, budget: Budget) -> tuple[Solution, ...]:
        return _Search(problem, goal, budget, self.inner).solve()


class _OutOfTime(Exception):
    pass


@dataclass
class _Contest:
    """The search for one of the solutions."""

    goal: Goal
    pool: Pool
    widths: Ints
    proposals: int
    """How many subsets to ask for that pass the tests on the quadratic model; none once spent."""
    length: int = _FIRST_LISTED
    listing: tuple[object, Solution, AsDeviance | None] | None = None
    doubtful: list[Found] = field(default_factory=list)
    floor: float = 0.0
    """A deviance that no subset is under, except those that were judged."""
    complete: bool = False
    """Whether all subsets that were not listed are ruled out."""
    proved: bool = False

    @property
    def cutoffs(self) -> Floats:
        return self.pool.cutoffs(self.widths)


class _Search:
    def __init__(self, problem: Problem, goal: Goal, budget: Budget, inner: Engine) -> None:
        assert isinstance(problem.sample, DiskSample)
        self.problem, self.budget, self.inner = problem, budget, inner
        self.fits = problem.sample.fits
        self.linear = replace(problem, sample=self.fits.linear)
        self.judged: dict[Subset, Found | None] = {}
        self.covers: dict[frozenset[int], float] = {}
        """The deviances of supersets, which bound those of all their subsets."""
        goals = [goal] if goal.score else [replace(goal, sizes=(k,)) for k in goal.sizes]
        self.contests = [
            _Contest(own, Pool(problem, own), self._widths(own), goal.nbest) for own in goals
        ]

    def _widths(self, goal: Goal) -> Ints:
        least = self.problem.least_columns(min(goal.sizes))
        return np.arange(least, max(self.problem.most_columns, least) + 1)

    def solve(self) -> tuple[Solution, ...]:
        self._follow_full_fit(self.budget.share(_FULL_FIT_SHARE))
        with contextlib.suppress(_OutOfTime):
            self._rounds()
        return tuple(map(self._solution, self.contests))

    def _follow_full_fit(self, budget: Budget) -> None:
        """Take at least one pass, and as many more as the fit needs and the time allows."""
        models = [kept_columns(self.fits, np.arange(self.linear.sample.p)), np.empty(0, np.int64)]
        full, null = map(self.fits.begun, models)
        assert full is not None and null is not None
        if full.point is None:
            self.fits.one_pass([x for x in {id(x): x for x in (full, null)}.values() if not x.done])
        with contextlib.suppress(_OutOfTime):
            self.fits.finish(models, lambda _: self._tick(budget))
        self.quadratic = quadratic_of(self.fits, full)

    def _tick(self, budget: Budget) -> None:
        found = any(contest.pool for contest in self.contests)
        if budget.report:
            best = min((x.pool.best.objective for x in self.contests if x.pool), default=math.inf)
            budget.report(best, max(map(self._gap, self.contests)))
        if not budget.remaining(found):
            raise _OutOfTime

    def _rounds(self) -> None:
        """The first round is the brief attempt that an engine owes even with no time left."""
        clock, idle, improved = self.budget.clock, 0, self.budget.clock.elapsed()
        for number in itertools.count():
            subsets, covers = self._wanted(hurried=not number)
            if not subsets and not covers:
                if self.quadratic.converged or all(x.proved for x in self.contests):
                    return
                self._tick(self.budget)
                self._follow_full_fit(self.budget)
                continue
            before = clock.elapsed()
            models = [self.linear.trial(subset) for subset in subsets]
            wide = [kept_columns(self.fits, self.problem.columns(sorted(x))) for x in covers]
            tick = (lambda _: self._tick(self.budget)) if number else None
            self.fits.finish([*(x.fit.columns for x in models if x), *wide], tick)
            for cover, columns in zip(covers, wide, strict=True):
                self.covers[cover] = getattr(self.fits.begun(columns), "deviance", 0.0)
            if sum([self._judge(subset) for subset in subsets]):
                idle, improved = 0, clock.elapsed()
            each = (clock.elapsed() - before) / (len(subsets) + len(covers))
            idle += 1
            if idle > _IDLE_ROUNDS and clock.elapsed() - improved > self.budget.quiet:
                left = sum(len(x.doubtful) * (1 if x.complete else 20) for x in self.contests)
                if left * each > self.budget.horizon:
                    return
            if not self.quadratic.converged:
                self._follow_full_fit(self.budget)

    def _judge(self, subset: Subset) -> bool:
        """Whether it is among the best so far."""
        contest = next(x for x in self.contests if len(subset) in x.goal.sizes)
        self.judged[subset] = found = evaluate(self.problem, contest.goal, subset)
        entered = found is not None and contest.pool.add(found)
        contest.proved = (entered and contest.goal.any_will_do) or contest.proved
        return entered

    def _wanted(self, hurried: bool) -> tuple[list[Subset], list[frozenset[int]]]:
        """What the next passes fit: first a model for each contest, and then what a proof needs."""
        contests = [contest for contest in self.contests if not contest.proved]
        subsets: list[Subset] = []
        for contest in contests:
            if len(subsets) < _MODELS_A_PASS and contest.pool.threshold == math.inf:
                subsets += self._proposed(contest)[: _MODELS_A_PASS - len(subsets)]
        if subsets:
            return subsets, []
        covers: list[frozenset[int]] = []
        for contest in contests:
            if (room := _MODELS_A_PASS - len(subsets) - len(covers)) > 0:
                self._list_doubtful(contest, hurried)
                self._choose(contest, room, subsets, covers)
        return subsets, covers

    def _proposed(self, contest: _Contest) -> list[Subset]:
        problem = replace(self.problem, sample=self.quadratic.sample)
        while 0 < contest.proposals <= _FIRST_LISTED + contest.goal.nbest:
            listed = self._ask(problem, contest, contest.proposals, 1.0, 0.2)[0].found
            if new := [x.subset for x in listed if x.subset not in self.judged]:
                return new
            contest.proposals *= 4 * (len(listed) == contest.proposals)
        return []

    def _ask(
        self, problem: Problem, contest: _Contest, count: int, slope: float, share: float
    ) -> tuple[Solution, AsDeviance | None]:
        score = (
            AsDeviance(contest.goal.score, self.quadratic, slope) if contest.goal.score else None
        )
        budget = replace(self.budget.share(share), report=None)
        return self.inner._solve(problem, Goal(contest.goal.sizes, count, score), budget)[0], score

    def _list_doubtful(self, contest: _Contest, hurried: bool) -> None:
        """List ever more subsets, until some need a fit or the contest is proved."""
        quadratic, everyone = self.quadratic, range(len(self.problem.groups))
        firm = tuple(x for x in self.problem.conditions if isinstance(x, Collinearity))
        highest = float(contest.cutoffs.max())
        hopeless = [cover for cover, deviance in self.covers.items() if deviance > highest]
        clauses = [
            Clause((), tuple(j for j in everyone if j not in x), "a bound") for x in hopeless
        ]
        problem = replace(self.problem, sample=quadratic.sample, conditions=firm).requiring(
            *clauses
        )
        while True:
            if not hurried:
                self._tick(self.budget)
            key = quadratic, contest.length, len(clauses), quadratic.slope(highest)
            if contest.listing is None or contest.listing[0] != key:
                contest.listing = key, *self._ask(problem, contest, contest.length, key[-1], 0.5)
            _, solution, score = contest.listing
            contest.doubtful = [x for x in solution.found if self._is_doubtful(contest, x)]
            rest = quadratic.unlisted(solution, contest.length, score, contest.widths)
            contest.complete = bool(np.all((rest > contest.cutoffs) | (rest == math.inf)))
            bounds = quadratic.lower(
                np.array([x.objective for x in contest.doubtful]) - quadratic.rss
            )
            contest.floor = float(min(rest.min(), bounds.min(initial=math.inf), highest))
            contest.proved = contest.complete and not contest.doubtful
            longest = contest.length >= _MOST_LISTED or not quadratic.converged
            if contest.doubtful or contest.complete or not solution.proved or longest:
                return
            contest.length *= 4

    def _is_doubtful(self, contest: _Contest, listed: Found) -> bool:
        cutoff = contest.pool.cutoffs(np.array([listed.columns]))[0]
        if listed.subset in self.judged:
            return False
        if self.quadratic.lower(listed.objective - self.quadratic.rss) > cutoff:
            return False
        return not any(d > cutoff and x.issuperset(listed.subset) for x, d in self.covers.items())

    def _choose(
        self, contest: _Contest, room: int, subsets: list[Subset], covers: list[frozenset[int]]
    ) -> None:
        """Take doubtful subsets in order, each by itself or by a superset that covers more."""
        left = list(contest.doubtful)
        while left and (room := room - 1) >= 0:
            first = left.pop(0)
            cover = self._cover(contest, first)
            inside = [x for x in left if cover.issuperset(x.subset)]
            wide = len(cover) > len(first.subset) and cover not in self.covers
            if wide and (len(inside) + 1 >= _WORTH_A_COVER or not contest.complete):
                left = [x for x in left if not cover.issuperset(x.subset)]
                covers += [cover] * (cover not in covers)
            else:
                subsets.append(first.subset)

    def _cover(self, contest: _Contest, listed: Found) -> frozenset[int]:
        """The subset with as many of the weakest candidates as are likely to leave it hopeless."""
        quadratic, own = self.quadratic, frozenset(listed.subset)
        if contest.pool.threshold == math.inf:
            return own
        # The best model shows how the excess translates into deviance this far from the full fit.
        best, columns = contest.pool.best, self.problem.columns
        scale = (quadratic.excess(columns(best.subset)) + 1e-9 * quadratic.rss) / (
            max(best.objective - quadratic.deviance, 0) + 1e-9 * quadratic.rss
        )
        cutoff = contest.pool.cutoffs(np.array([listed.columns]))[0]
        target = (cutoff - quadratic.deviance) * scale
        target += min(_MARGIN - 1, (listed.objective - quadratic.rss) / target / 2 - 0.5) * target
        others = [j for j in range(len(self.problem.groups)) if j not in own]
        others.sort(key=lambda j: quadratic.strength[list(self.problem.groups[j])].sum())
        low, high = 0, len(others) if target < listed.objective - quadratic.rss else 0
        while low < high:
            middle = (low + high + 1) // 2
            hopeless = quadratic.excess(columns(sorted({*own, *others[:middle]}))) > target
            low, high = (middle, high) if hopeless else (low, middle - 1)
        return own.union(others[:low])

    def _gap(self, contest: _Contest) -> float:
        if contest.proved or not contest.pool:
            return float(not contest.proved)
        return max(1 - contest.floor / max(contest.pool.best.objective, 1e-300), 0.0)

    def _solution(self, contest: _Contest) -> Solution:
        contest.floor = max(contest.floor, float(self.quadratic.lower(0.0)))
        early = not contest.proved and self.budget.remaining(bool(contest.pool)) > 0
        return Solution(
            contest.pool.ranked(),
            contest.proved,
            self._gap(contest),
            nodes=len(self.judged) + len(self.covers) if contest is self.contests[0] else 0,
            bounds=None if contest.proved else dict.fromkeys(contest.goal.sizes, contest.floor),
            gave_up=early,
        )
