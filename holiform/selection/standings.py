"""Ask an engine for the best valid models, and lay its answers out as choices."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

from holiform.criteria.information import Criterion
from holiform.engines.base import Budget, Engine
from holiform.errors import OptionError
from holiform.fitting import measures
from holiform.fitting.penalty import Penalty
from holiform.problem.goal import Found, Goal, Solution
from holiform.problem.problem import Problem
from holiform.selection.outcome import Choice, Status
from holiform.support.arrays import Subset


@dataclass(frozen=True)
class Standings:
    """The valid models that a search found."""

    ranking: tuple[Choice, ...]
    """The winner, with the status of the whole search, and then the runners-up."""
    path: tuple[Choice, ...]
    proved: bool
    nodes: int
    goal: Goal
    """What the winner was the best for."""
    unchecked: Subset | None
    """The best subset with only the firm conditions imposed, if the engine proved that too."""
    caveat: str | None = None


@dataclass(frozen=True)
class Search:
    """Searches on one problem by one criterion."""

    problem: Problem
    engine: Engine
    criterion_name: str

    @cached_property
    def criterion(self) -> Criterion:
        return Criterion(self.criterion_name, self.problem.sample)

    @cached_property
    def _shown_criterion(self) -> Criterion | None:
        """The criterion if it exists here; a search for one size does not need it."""
        try:
            return self.criterion
        except OptionError:
            return None

    def choice(self, found: Found, status: Status, gap: float = 0.0) -> Choice:
        sample, deviance = self.problem.sample, found.objective
        if self.problem.penalty:
            trial = self.problem.trial(found.subset)
            assert trial is not None
            deviance = trial.fit.deviance
        llf, count = (
            float(sample.loss.log_likelihood(deviance)),
            sample.loss.parameters(found.columns),
        )
        aic, bic = float(measures.aic(llf, count)), float(measures.bic(llf, count, sample.n))
        criterion = self._shown_criterion
        shown = criterion.shown(deviance, found.columns) if criterion else math.nan
        size, objective = len(found.subset), found.objective / 2
        return Choice(
            size, found.subset, status, gap, found.columns, deviance, objective, aic, bic, shown
        )

    def choice_of(self, subset: Subset, status: Status, gap: float = 0.0) -> Choice:
        """The choice for a subset of full rank, whatever rules it breaks."""
        trial = self.problem.trial(subset)
        assert trial is not None
        objective = self.problem.objective(trial)
        return self.choice(Found(subset, len(trial.fit.columns), objective, objective), status, gap)

    def _choices(self, solution: Solution) -> list[Choice]:
        status = Status.of(True, solution.proved)
        return [self.choice(found, status, solution.gap) for found in solution.found]

    def _value(self, choice: Choice) -> float:
        return self.criterion.value(choice.deviance, choice.columns)

    def each_size(self, sizes: tuple[int, ...], nbest: int, budget: Budget) -> Standings:
        """The best of each size by objective; the criterion picks among them."""
        if len(sizes) > 1:
            _ = self.criterion  # fail before the search if it does not exist
        solutions = self.engine._solve(self.problem, Goal(sizes, nbest), budget)
        return self._rank(dict(zip(sizes, solutions, strict=True)), nbest)

    def any_size(self, sizes: tuple[int, ...], nbest: int, budget: Budget) -> Standings:
        """The best of all sizes by the criterion."""
        if self.problem.penalty:
            return self._any_size_penalised(sizes, nbest, budget)
        goal = Goal(sizes, nbest, self.criterion)
        (solution,) = self.engine._solve(self.problem, goal, budget)
        ranking = tuple(self._choices(solution))
        proved, nodes = solution.proved, solution.nodes
        return Standings(
            ranking, ranking[:1], proved, nodes, goal, solution.untested, solution.caveat
        )

    def _any_size_penalised(self, sizes: tuple[int, ...], nbest: int, budget: Budget) -> Standings:
        """The penalty picks the model of each size, so sizes must be solved one by one.

        They are taken in order, until no larger subset at all has a good enough criterion.
        """
        plain = replace(self.problem, penalty=Penalty(), conditions=())
        solutions: dict[int, Solution] = {}
        for place, size in enumerate(sizes):
            (solutions[size],) = self.engine._solve(self.problem, Goal((size,), nbest), budget)
            standings = self._rank(solutions, nbest)
            if place + 1 == len(sizes):
                break
            if not budget.remaining(bool(standings.ranking)):
                unsolved = dict.fromkeys(sizes[place + 1 :], Solution((), False, 1.0))
                return self._rank(solutions | unsolved, nbest)
            if len(standings.ranking) == nbest and standings.ranking[0].size < size:
                larger = Goal(sizes[place + 1 :], 1, self.criterion)
                (rest,) = self.engine._solve(plain, larger, budget.share(0.25))
                worst = max(map(self._value, standings.ranking))
                if rest.proved and all(found.score > worst for found in rest.found):
                    break
        return standings

    def _rank(self, solutions: dict[int, Solution], nbest: int) -> Standings:
        choices = {size: self._choices(solution) for size, solution in solutions.items()}
        path = tuple(
            choices[size][0] if solution.found else no_model(size, solution.proved)
            for size, solution in solutions.items()
        )
        proved = all(solution.proved for solution in solutions.values())
        nodes = sum(solution.nodes for solution in solutions.values())
        ranking = [choice for listed in choices.values() for choice in listed]
        caveat = next((solution.caveat for solution in solutions.values() if solution.caveat), None)
        if not ranking:
            return Standings((), path, proved, nodes, Goal(tuple(solutions)), None, caveat)
        winner = ranking[0]
        if len(solutions) > 1:
            winner = min((listed[0] for listed in choices.values() if listed), key=self._value)
            ranking.sort(key=lambda choice: (choice is not winner, self._value(choice)))
        if not proved:
            gap = max(choice.gap for choice in path)
            ranking[0] = replace(winner, status=Status.FEASIBLE, gap=gap)
        unchecked = solutions[winner.size].untested
        return Standings(
            tuple(ranking[:nbest]), path, proved, nodes, Goal((winner.size,)), unchecked, caveat
        )

    def largest_valid(self, below: int, budget: Budget) -> Choice | None:
        """The best valid model of the largest size under `below` that has one."""
        settled = True
        for size in range(below - 1, 0, -1):
            (solution,) = self.engine._solve(self.problem, Goal((size,)), budget.share(0.5))
            settled = settled and solution.proved
            if solution.found:
                return self.choice(solution.found[0], Status.of(True, settled))
        return None

    def unchecked(self, goal: Goal, budget: Budget) -> Choice | None:
        """The best model for this goal with no tests and no rules."""
        (solution,) = self.engine._solve(self.problem.unchecked(), replace(goal, nbest=1), budget)
        return self._choices(solution)[0] if solution.found else None


def no_model(size: int, proved: bool) -> Choice:
    return Choice(size, None, Status.of(False, proved), 0.0 if proved else 1.0)
