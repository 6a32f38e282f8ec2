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
from holiform.selection.outcome import Choice, Proof, Status
from holiform.selection.proof import open_bounds, proof_of
from holiform.support.arrays import Subset

_ONE_SIZE = 0.1
"""The share of the time that a size gets alone, under a penalty, before larger ones join it."""


@dataclass(frozen=True)
class Standings:
    """The valid models that a search found."""

    ranking: tuple[Choice, ...]
    """The winner, with the status of the whole search, and then the runners-up."""
    path: tuple[Choice, ...]
    proved: bool
    proof: Proof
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
        aic = float(measures.aic(llf, count))
        bic = float(measures.bic(llf, count, sample.loss.effective_nobs))
        criterion = self._shown_criterion
        powers = self.problem.powers_of(found.subset)
        shown = criterion.shown(deviance, found.columns, powers) if criterion else math.nan
        size, objective = len(found.subset), found.objective / 2
        return Choice(
            size, found.subset, status, gap, found.columns, deviance, objective, aic, bic, shown
        )

    def choice_of(self, subset: Subset, status: Status, gap: float = 0.0) -> Choice:
        """The choice for a subset of full rank, whatever rules it breaks."""
        trial = self.problem.trial(subset)
        assert trial is not None
        objective = self.problem.objective(trial)
        return self.choice(Found(subset, trial.rank, objective, objective), status, gap)

    def _choices(self, solution: Solution) -> list[Choice]:
        status = Status.of(True, solution.proved)
        return [self.choice(found, status, solution.gap) for found in solution.found]

    def _value(self, choice: Choice) -> float:
        powers = self.problem.powers_of(choice.subset or ())
        return self.criterion.value(choice.deviance, choice.columns, powers)

    def each_size(self, sizes: tuple[int, ...], nbest: int, budget: Budget) -> Standings:
        """The best of each size by objective, and the best of them all by the criterion."""
        if len(sizes) > 1:
            _ = self.criterion  # fail before the search if it does not exist
        # Among subsets of one size but several widths, the criterion may prefer a worse fit.
        varied = self.problem.widths.max(initial=0) > 1 or bool(self.problem.forms)
        uneven = len(sizes) > 1 and not self.problem.penalty and varied
        overall = self.any_size(sizes, nbest, budget.share(0.5)) if uneven else None
        solutions = self.engine._solve(self.problem, Goal(sizes, 1 if uneven else nbest), budget)
        by_size = self._rank(dict(zip(sizes, solutions, strict=True)), nbest)
        if overall is None:
            return by_size
        if (
            not overall.proved
            and by_size.proved
            and budget.remaining()
            and not overall.proof.gave_up
        ):
            overall = self._better_of(overall, self.any_size(sizes, nbest, budget), nbest)
        return self._better_of(overall, by_size, nbest)

    def _better_of(self, first: Standings, second: Standings, nbest: int) -> Standings:
        """The second's path, with the best models and the best proof that either has."""
        choices = {choice.subset: choice for choice in (*second.ranking, *first.ranking)}
        ranking = first.ranking if first.proved else sorted(choices.values(), key=self._value)
        same_goal = first.goal == second.goal
        proved = second.proved if same_goal else first.proved and second.proved
        proof = max(first.proof, second.proof, key=lambda proof: proof.size)
        if ranking:
            gap = max(choice.gap for choice in (*first.ranking[:1], *second.ranking[:1]))
            status, gap = Status.of(True, proved), 0.0 if proved else gap
            ranking = [replace(ranking[0], status=status, gap=gap), *ranking[1:nbest]]
        return replace(
            second if same_goal else first,
            ranking=tuple(ranking),
            path=second.path,
            proved=proved,
            proof=replace(proof, gave_up=first.proof.gave_up or second.proof.gave_up),
            nodes=first.nodes + second.nodes,
            caveat=first.caveat or second.caveat,
        )

    def any_size(self, sizes: tuple[int, ...], nbest: int, budget: Budget) -> Standings:
        """The best of all sizes by the criterion."""
        if self.problem.penalty:
            return self._any_size_penalised(sizes, nbest, budget)
        goal = Goal(sizes, nbest, self.criterion)
        (solution,) = self.engine._solve(self.problem, goal, budget)
        ranking, bounds = tuple(self._choices(solution)), open_bounds(solution, sizes)
        best = ranking[0] if ranking else None
        return Standings(
            ranking=ranking,
            path=ranking[:1],
            proved=solution.proved,
            proof=proof_of(self.problem, self.criterion, best, sizes, bounds, solution.gave_up),
            nodes=solution.nodes,
            goal=goal,
            unchecked=solution.unchecked,
            caveat=solution.caveat,
        )

    def _any_size_penalised(self, sizes: tuple[int, ...], nbest: int, budget: Budget) -> Standings:
        """The penalty picks the model of each size, so sizes must be solved one by one.

        They are taken in order, until no larger subset at all has a good enough criterion. A hard
        size shares its time with the larger ones that the criterion is likely to prefer.
        """
        plain = replace(self.problem.untested(), penalty=Penalty())
        solutions: dict[int, Solution] = {}

        def solve(these: tuple[int, ...], within: Budget) -> None:
            solved = self.engine._solve(self.problem, Goal(these, nbest), within)
            solutions.update(zip(these, solved, strict=True))

        def best_plain(these: tuple[int, ...], share: float) -> Solution:
            return self.engine._solve(plain, Goal(these, 1, self.criterion), budget.share(share))[0]

        left = sizes
        while True:
            solve(left[:1], budget.share(_ONE_SIZE))
            if not (hard := solutions[left[0]]).proved and budget.remaining() and not hard.caveat:
                likely = max((len(f.subset) for f in best_plain(left, _ONE_SIZE).found), default=0)
                solve(tuple(k for k in left if k <= max(left[0], 1.2 * likely)), budget)
            standings, left = self._rank(solutions, nbest), sizes[len(solutions) :]
            if left and (standings.proof.gave_up or not budget.remaining(bool(standings.ranking))):
                return self._rank(solutions | dict.fromkeys(left, Solution((), False, 1.0)), nbest)
            if (
                left
                and len(standings.ranking) == nbest
                and standings.ranking[0].size < max(solutions)
            ):
                rest, worst = best_plain(left, 0.25), max(map(self._value, standings.ranking))
                if rest.proved and all(found.score > worst for found in rest.found):
                    left = ()
            if not left:
                size = sizes[-1] if standings.proved else standings.proof.size
                return replace(standings, proof=replace(standings.proof, size=size))

    def _rank(self, solutions: dict[int, Solution], nbest: int) -> Standings:
        choices = {size: self._choices(solution) for size, solution in solutions.items()}
        path = tuple(
            choices[size][0] if solution.found else no_model(size, solution.proved)
            for size, solution in solutions.items()
        )
        proved = all(solution.proved for solution in solutions.values())
        ranking = [choice for listed in choices.values() for choice in listed]
        winner = ranking[0] if ranking else None
        if ranking and len(solutions) > 1:
            winner = min((listed[0] for listed in choices.values() if listed), key=self._value)
            ranking.sort(key=lambda choice: (choice is not winner, self._value(choice)))
        if winner and not proved:
            gap = max(choice.gap for choice in path)
            ranking[0] = replace(winner, status=Status.FEASIBLE, gap=gap)
        return Standings(
            ranking=tuple(ranking[:nbest]),
            path=path,
            proved=proved,
            proof=self._proof_by_size(solutions, winner),
            nodes=sum(solution.nodes for solution in solutions.values()),
            goal=Goal((winner.size,) if winner else tuple(solutions)),
            unchecked=solutions[winner.size].unchecked if winner else None,
            caveat=next((s.caveat for s in solutions.values() if s.caveat), None),
        )

    def _proof_by_size(self, solutions: dict[int, Solution], winner: Choice | None) -> Proof:
        problem, sizes = self.problem, tuple(solutions)
        bounds = {k: b for size in sizes for k, b in open_bounds(solutions[size], (size,)).items()}
        gave_up = any(solution.gave_up for solution in solutions.values())
        if problem.penalty:  # a bound on the objective says nothing of the deviance
            bounds = dict.fromkeys(bounds, 0.0)
        else:  # a narrower subset that fits worse may have the better criterion
            bounds = {k: s.found[0].objective for k, s in solutions.items() if s.found} | bounds
        proof = proof_of(problem, self._shown_criterion, winner, sizes, bounds, gave_up)
        if len(sizes) == 1:  # there the loss decides, and not the criterion
            proof = replace(proof, size=sizes[0] * solutions[sizes[0]].proved)
        return proof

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
        search = replace(self, problem=self.problem.unchecked())
        (solution,) = self.engine._solve(search.problem, replace(goal, nbest=1), budget)
        return search._choices(solution)[0] if solution.found else None


def no_model(size: int, proved: bool) -> Choice:
    return Choice(size, None, Status.of(False, proved), 0.0 if proved else 1.0)
