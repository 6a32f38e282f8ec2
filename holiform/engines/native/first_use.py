"""Spare the first fits the wait for the compiler, if the plain search can finish them at once."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace

from holiform.engines.base import Budget
from holiform.engines.native.runtime.plan import entries
from holiform.engines.plain import Plain
from holiform.problem.goal import Goal, Solution
from holiform.problem.problem import Problem

_ONE_SEARCH = 1.5
_MOST_WORK = 5e7
"""Rows × columns², beyond which one fit would take too much of that time."""


@dataclass
class Allowance:
    """The seconds that a process may yet spend on plain searches, before compiling pays."""

    seconds: float = 5.0

    def solve(self, problem: Problem, goal: Goal, budget: Budget) -> tuple[Solution, ...] | None:
        """The finished answer; None if the compiled search is at hand, or is needed."""
        sample = problem.sample
        if self.seconds <= 0 or sample.n * sample.p**2 > _MOST_WORK:
            return None
        if all(entry.is_at_hand for entry in entries(problem, goal)):
            return None
        began = time.monotonic()
        with budget.clock.paused():  # it stands in for compiling, which no time limit counts
            limit = budget.clock.elapsed() + _ONE_SEARCH
            brief = replace(budget, limit=limit, patience=limit, report=None)
            solutions = Plain()._solve(problem, goal, brief)
        self.seconds -= time.monotonic() - began
        enough = goal.any_will_do and any(solution.found for solution in solutions)
        return solutions if enough or all(solution.proved for solution in solutions) else None


allowance = Allowance()
