"""The native engine: compiled branch and bound that needs no licence."""

from __future__ import annotations

from dataclasses import dataclass

from holiform.engines.base import Budget, Engine
from holiform.engines.native.first_use import allowance
from holiform.engines.native.forms.search import FormSearch
from holiform.engines.native.runtime.schedule import Schedule
from holiform.engines.native.shortlist import shortlisted
from holiform.engines.parts import Parts
from holiform.problem.absorbing import Absorbing, absorbing
from holiform.problem.goal import Goal, Solution
from holiform.problem.problem import Problem
from holiform.problem.repeats import collapsed
from holiform.support.blas import one_blas_thread


@dataclass(frozen=True)
class Native(Engine):
    def _pose(self, problem: Problem) -> Problem:
        return absorbing(problem)

    def _solve(self, problem: Problem, goal: Goal, budget: Budget) -> tuple[Solution, ...]:
        with one_blas_thread:
            if problem.forms:
                return FormSearch(problem, goal, budget).solve()
            if isinstance(problem, Absorbing):
                return Parts(self, problem, goal, budget).solve()
            problem = collapsed(problem)
            return (
                allowance.solve(problem, goal, budget)
                or shortlisted(problem, goal, budget, self._solve)
                or Schedule(problem, goal, budget).solve()
            )
