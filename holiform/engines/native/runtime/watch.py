"""When a search stops, and what it reports meanwhile."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable

from holiform.engines.base import Budget
from holiform.engines.native.runtime.ledger import Ledger
from holiform.engines.native.runtime.messages import Task
from holiform.engines.native.runtime.pace import Pace
from holiform.engines.native.runtime.plan import Plan
from holiform.problem.conditions import Kind

_REPORT_SECONDS = 0.1


class Watch:
    def __init__(self, plan: Plan, ledger: Ledger, pace: Pace, budget: Budget) -> None:
        self._plan, self._ledger, self._pace, self._budget = plan, ledger, pace, budget
        now = budget.clock.elapsed()
        self._reported = [now]  # shared with this watch's copies
        self._endings: tuple[Callable[[], bool], ...] = ()
        self._waiting: Callable[[], list[Task]] = list
        # With no test to pass, this search is the caller's last resort, and its first leaf will do.
        last_resort = all(condition.kind is Kind.FIRM for condition in plan.problem.conditions)
        self._grace = now + (2.0 if last_resort else 0.005) + plan.first_dive

    def until(self, ending: Callable[[], bool]) -> Watch:
        """A watch that also stops when this becomes true."""
        watch = copy.copy(self)
        watch._endings += (ending,)
        return watch

    def beside(self, waiting: Callable[[], list[Task]]) -> Watch:
        """A watch whose reports also count these other tasks."""
        watch = copy.copy(self)
        watch._waiting = lambda: waiting() + self._waiting()
        return watch

    def within(self, seconds: float) -> Watch:
        clock = self._budget.clock
        end = clock.elapsed() + seconds
        return self.until(lambda: clock.elapsed() > end)

    @property
    def has_time(self) -> bool:
        budget, found = self._budget, self._ledger.has_found
        if budget.clock.cancelled.is_set() or (found and self._plan.goal.any_will_do):
            return False
        if self._pace.has_given_up(found):
            return False
        return budget.remaining(found) > 0 or (not found and budget.clock.elapsed() < self._grace)

    def should_stop(self, frontier: Callable[[], list[Task]]) -> bool:
        """Also reports, for which it may ask what is left to search."""
        report, now = self._budget.report, self._budget.clock.elapsed()
        if report is not None and now >= self._reported[0] + _REPORT_SECONDS:
            self._reported[0] = now
            solutions, goal = self._ledger.solutions(frontier() + self._waiting()), self._plan.goal
            furthest = max(solutions, key=lambda solution: solution.gap)
            best = furthest.found[0].objective if furthest.found else math.inf
            proof = goal.score.progress(furthest, goal.sizes) if goal.score else ""
            report(best, furthest.gap, proof)
        return not self.has_time or any(ending() for ending in self._endings)
