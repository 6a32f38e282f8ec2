"""Branch and bound on the reference fit, with nothing compiled."""

from __future__ import annotations

from dataclasses import dataclass

from holiform.engines.base import Budget, Engine
from holiform.engines.plain.bounds import relax
from holiform.engines.plain.search import Search
from holiform.problem.goal import Goal, Solution
from holiform.problem.problem import Problem


@dataclass(frozen=True)
class Plain(Engine):
    """It makes a whole fit at every node, so it suits searches of few nodes."""

    def _solve(self, problem: Problem, goal: Goal, budget: Budget) -> tuple[Solution, ...]:
        return Search(problem, goal, budget, relax).solve()
