"""The native engine: compiled branch and bound that needs no licence."""

from __future__ import annotations

from dataclasses import dataclass

from holiform.blas import one_blas_thread
from holiform.engines.base import Budget, Engine
from holiform.engines.native.schedule import Schedule
from holiform.problem.goal import Goal, Solution
from holiform.problem.problem import Problem


@dataclass(frozen=True)
class Native(Engine):
    def _solve(self, problem: Problem, goal: Goal, budget: Budget) -> tuple[Solution, ...]:
        with one_blas_thread:
            return Schedule(problem, goal, budget).solve()
