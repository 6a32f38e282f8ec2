"""Share the time among proving, improving and looking ahead, and report what is proved."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from holiform.engines.base import Budget
from holiform.engines.native.forms.likelihood import LikelihoodBounds
from holiform.engines.native.forms.slots import Slots
from holiform.engines.native.forms.spans import Spans
from holiform.engines.native.forms.squares import SquaresBounds
from holiform.engines.native.forms.tree import Bounds, Quest, Space
from holiform.engines.native.forms.wald import WaldScreen
from holiform.engines.native.forms.walk import Walk
from holiform.problem.conditions import Kind
from holiform.problem.goal import Found, Goal, Solution
from holiform.problem.problem import Problem
from holiform.support.arrays import Subset

_TURN = 0.05
_REPORT_SECONDS = 0.2
_NEAR = {"tree": 0.82, "walk": 0.12, "survey": 0.06}
_FAR = {"tree": 0.35, "walk": 0.6, "survey": 0.05}
"""Shares of the time, by whether a proof is in reach."""
_MOST_NARROWED, _MOST_REFITTED = 100, 500
_FEWEST_DIVES, _MOST_DIVES = 3, 20


class _Track:
    """The tree and the local search of one pool."""

    def __init__(self, space: Space, problem: Problem, goal: Goal, budget: Budget) -> None:
        self._space, self._budget = space, budget
        screen = WaldScreen(problem, space.slots, space.least)
        self.quest = Quest(problem, goal, self._note_find, screen if screen.tested.any() else None)
        self.stack = [space.root(np.ones(len(space.slots.slot), bool))]
        self._walk = Walk(space, self.quest)
        self._steps, self._random = self._walk.steps(), np.random.default_rng(0)
        self._began = self._improved = budget.clock.elapsed()
        self._owed = {"tree": _TURN, "walk": 0.0, "survey": 0.0}
        self._nodes, self._seconds, self._dives = 0, 0.0, deque[float](maxlen=_MOST_DIVES)

    def _note_find(self, found: Found) -> None:
        if found is self.quest.pool.best:
            self._improved = self._budget.clock.elapsed()

    def step(self) -> None:
        """Do a little of the job that is owed the most time."""
        clock, owed = self._budget.clock, self._owed
        began, job = clock.elapsed(), max(owed, key=owed.__getitem__)
        if job == "walk" or not self._walk.has_descended:
            next(self._steps)
        elif job == "survey":
            self._dives.append(self._space.estimate(self.quest, self.stack, self._random))
        else:
            self.stack += self._space.expand(self.quest, self.stack.pop())
            self._nodes, self._seconds = self._nodes + 1, self._seconds + clock.elapsed() - began
        if self._walk.has_descended:
            seconds = clock.elapsed() - began
            far = self._proof_seconds > min(2 * self._budget.remaining(), self._budget.horizon)
            for other, share in (_FAR if far else _NEAR).items():
                owed[other] += seconds * (share - (other == job))

    @property
    def _proof_seconds(self) -> float:
        if len(self._dives) < _FEWEST_DIVES:
            return 0.0
        return sum(self._dives) / len(self._dives) * self._seconds / max(self._nodes, 1)

    @property
    def is_futile(self) -> bool:
        """Whether the best model has stood for long, and the proof lies far beyond the horizon."""
        budget, now = self._budget, self._budget.clock.elapsed()
        quiet = budget.quiet * (1 if self.quest.pool else 3)
        if now - self._improved < min(max(2 * (self._improved - self._began), quiet), 2 * quiet):
            return False
        return self._proof_seconds > budget.horizon * (1 if now - self._began > 3 * quiet else 5)

    def solution(self, gave_up: bool) -> Solution:
        space, quest, pool = self._space, self.quest, self.quest.pool
        bounds: dict[int, float] = {}
        gap = 0.0
        states = (space.narrowed(quest, node) for node in self.stack[:_MOST_NARROWED])
        for node in (*(state[0] for state in states if state), *self.stack[_MOST_NARROWED:]):
            bound, (low, high) = space.bound(node), space.slots.size_range(node.box)
            for size in (size for size in quest.goal.sizes if low <= size <= high):
                bounds[size] = min(bounds.get(size, math.inf), bound)
            tied = space.limits(quest, node.box, pool.best.score)[node.box].max() if pool else 0.0
            gap = max(gap, (1 - bound / tied if tied > 0 else 0.0) if pool else 1.0)
        unchecked = None if bounds else self._unchecked()
        found, gave_up = pool.ranked(), gave_up and bool(bounds)
        return Solution(found, not bounds, gap, 0, unchecked, bounds=bounds, gave_up=gave_up)

    def _unchecked(self) -> Subset | None:
        """The best with no tests: a finished tree has met and rejected all that beat its winner."""
        quest, problem, score = self.quest, self.quest.problem, self.quest.goal.score
        firm = any(condition.kind is Kind.FIRM for condition in problem.conditions)
        if firm or (score and score.charged) or quest.has_screened or not quest.pool:
            return None
        if len(quest.rejected) > _MOST_REFITTED:
            return None
        untested = Quest(problem.untested(), replace(quest.goal, nbest=1, within=math.inf))
        untested.offer(quest.pool.ranked()[0].subset)
        for bound, subset in sorted(quest.rejected):
            if not untested.is_beyond(bound, 0, problem.powers_of(subset)):
                untested.offer(subset)
        return untested.pool.ranked()[0].subset


class FormSearch:
    def __init__(self, problem: Problem, goal: Goal, budget: Budget) -> None:
        self._goal, self._budget, slots = goal, budget, Slots(problem)
        spans = Spans(problem, slots)
        bounds: Bounds
        if problem.sample.family.is_gaussian:
            bounds = SquaresBounds(problem.sample, slots, spans)
        else:
            bounds = LikelihoodBounds(problem, slots, spans, budget)
        self._space = Space(problem, slots, spans.least_columns(), bounds)
        goals = [goal] if goal.score else [replace(goal, sizes=(size,)) for size in goal.sizes]
        self._tracks = [_Track(self._space, problem, own, budget) for own in goals]
        # With no test to pass, this search is the caller's last resort, and any subset will do.
        last_resort = all(condition.kind is Kind.FIRM for condition in problem.conditions)
        self._reported = budget.clock.elapsed()
        self._grace = self._reported + (2.0 if last_resort else 0.02)

    def solve(self) -> tuple[Solution, ...]:
        clock, gave_up = self._budget.clock, False
        while (tracks := [track for track in self._tracks if track.stack]) and self._has_time():
            if gave_up := all(track.is_futile for track in tracks):
                break
            for track in tracks:
                end = clock.elapsed() + min(_TURN, self._budget.remaining() / len(tracks) + 1e-3)
                while track.stack and clock.elapsed() < end and self._has_time():
                    track.step()
            if self._budget.report and clock.elapsed() > self._reported + _REPORT_SECONDS:
                self._report(self._budget.report)
        first, *others = (track.solution(gave_up) for track in self._tracks)
        return replace(first, nodes=self._space.nodes), *others

    def _has_time(self) -> bool:
        budget, found = self._budget, any(track.quest.pool for track in self._tracks)
        if budget.clock.cancelled.is_set() or (found and self._goal.any_will_do):
            return False
        return budget.remaining(found) > 0 or (not found and budget.clock.elapsed() < self._grace)

    def _report(self, report: Callable[..., None]) -> None:
        clock, score = self._budget.clock, self._goal.score
        began = clock.elapsed()
        furthest = max((track.solution(False) for track in self._tracks), key=lambda x: x.gap)
        best = furthest.found[0].objective if furthest.found else math.inf
        report(best, furthest.gap, score.progress(furthest, self._goal.sizes) if score else "")
        self._reported = began + 20 * (clock.elapsed() - began)
