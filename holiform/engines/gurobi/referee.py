"""Judge the subsets that Gurobi proposes by their own fits, never by the solver's coefficients."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from holiform.engines.pool import evaluate
from holiform.problem.conditions import Collinearity
from holiform.problem.goal import Found, Goal
from holiform.problem.problem import Problem
from holiform.support.arrays import Floats, Ints, Subset


@dataclass(frozen=True, eq=False)
class Ruling:
    core: Subset
    """The part of the subset that need not be proposed again."""
    found: Found | None = None
    """The subset, if it is valid and good enough to matter."""
    optimum: tuple[Ints, Floats] | None = None
    """The columns kept and the coefficients of least objective, if it could be fitted."""


class Referee:
    def __init__(self, problem: Problem, goal: Goal, aliasing: bool) -> None:
        """With `aliasing` a superset may keep other columns, so no failure is passed on to it."""
        self._problem, self._goal, self._inherited = problem, goal, not aliasing
        self._limits = [c for c in problem.conditions if isinstance(c, Collinearity)]
        self._rulings: dict[Subset, Ruling] = {}
        self.hopeless: list[Subset] = []
        """Sets that no valid subset of any size contains."""

    def rule(self, subset: Subset, cutoff: float) -> Ruling:
        """The ruling on a subset. Its cutoff must never rise from one call to the next."""
        if subset not in self._rulings:
            self._rulings[subset] = self._rule(subset, cutoff)
        return self._rulings[subset]

    def _rule(self, subset: Subset, cutoff: float) -> Ruling:
        problem = self._problem
        if self._inherited and self._collinear(subset):
            return self._smallest(subset, self._collinear)
        if (trial := problem.trial(subset)) is None:
            if not self._inherited:
                return Ruling(subset)
            return self._smallest(subset, lambda part: problem.trial(part) is None)
        objective, coef = trial.fit.deviance, trial.fit.coef
        if problem.penalty:
            objective, coef = problem.penalised(trial.fit.columns)
        found = evaluate(problem, self._goal, subset) if objective <= cutoff else None
        return Ruling(subset, found, (trial.fit.columns, coef))

    def _collinear(self, subset: Subset) -> bool:
        sample, terms = self._problem.sample, [self._problem.groups[j] for j in subset]
        return not all(limit.verdict(sample, terms).passed for limit in self._limits)

    def _smallest(self, subset: Subset, fails: Callable[[Subset], bool]) -> Ruling:
        """Shrink a failure that every superset shares, so that its cut removes the most."""
        for j in subset:
            if fails(rest := tuple(i for i in subset if i != j)):
                subset = rest
        self.hopeless.append(subset)
        return Ruling(subset)
