"""The native engine: compiled branch and bound that needs no licence."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from holiform.engines.base import Budget, Engine
from holiform.engines.native.cluster import run_on_executor
from holiform.engines.native.ledger import Ledger
from holiform.engines.native.messages import Task
from holiform.engines.native.plan import Plan
from holiform.engines.native.threads import Crew
from holiform.problem.checks import Kind
from holiform.problem.goal import Goal, Solution
from holiform.problem.problem import Problem

_AT_HOME = 0.2
"""Seconds of search before an executor is worth its round trips."""


@dataclass(frozen=True)
class Native(Engine):
    def _solve(self, problem: Problem, goal: Goal, budget: Budget) -> tuple[Solution, ...]:
        plan = Plan(problem, goal, budget.n_jobs, budget.clock)
        ledger = Ledger(plan)
        root = Task(plan.decisions, min(goal.sizes), max(goal.sizes))
        crew = Crew(plan, ledger, budget.n_jobs, [root])
        watch = _Watch(plan, ledger, budget, math.inf if budget.executor is None else _AT_HOME)
        left, nodes = crew.run(watch.should_stop), crew.nodes
        if left and budget.executor is not None:
            watch = _Watch(plan, ledger, budget, math.inf)
            left, more = run_on_executor(plan, ledger, left, budget.executor, watch.should_stop)
            nodes += more
        return ledger.solutions(left, nodes)


class _Watch:
    """Decides when a search stops, and reports on it meanwhile."""

    def __init__(self, plan: Plan, ledger: Ledger, budget: Budget, seconds: float) -> None:
        self._plan, self._ledger, self._budget = plan, ledger, budget
        now = budget.clock.elapsed()
        self._until, self._next_report = now + seconds, now
        # With no test to pass, this search is the caller's last resort, and its first leaf will do.
        last_resort = all(condition.kind is Kind.FIRM for condition in plan.problem.conditions)
        self._grace = now + (2.0 if last_resort else 0.005)

    def should_stop(self, frontier: Callable[[], list[Task]]) -> bool:
        budget, found = self._budget, self._ledger.has_found
        now = budget.clock.elapsed()
        if budget.report is not None and now >= self._next_report + 0.1:
            self._next_report = now
            budget.report(*self._ledger.standing(frontier()))
        if now > self._until or budget.clock.cancelled.is_set():
            return True
        if found and self._plan.goal.any_will_do:
            return True
        return not budget.remaining(found) and (found or now > self._grace)
