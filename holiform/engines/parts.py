"""Solve an `Absorbing` problem as one ordinary problem for each choice of its large factors."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from holiform.engines.base import Budget, Engine
from holiform.engines.plain import Plain
from holiform.engines.plain.bounds import relax
from holiform.engines.pool import Pool, gap_of
from holiform.fitting.within import Within
from holiform.problem.absorbing import Absorbing
from holiform.problem.conditions import (
    Condition,
    Kind,
    ResidualTest,
    Signs,
    TermsSignificant,
    Verdict,
)
from holiform.problem.goal import Found, Goal, Score, Solution
from holiform.problem.problem import Problem
from holiform.problem.trial import Trial
from holiform.support.arrays import Floats, Ints, Subset

_FIRST_SHARE = 0.2
"""Of the time that is left, for each part until all have had a turn."""


@dataclass(frozen=True)
class _AsWhole(Condition):
    """The whole problem's conditions, on a subset of a part."""

    whole: Absorbing = field(compare=False)
    held: Subset
    kind = Kind.OWN

    def judge(self, trial: Trial) -> list[Verdict]:
        part = self.whole.part(self.held)
        own = trial if trial.fit.sample is part.sample else part.trial(trial.subset)
        completed = own and self.whole.completed(own, self.held)
        holds = completed is not None and all(c.holds(completed) for c in self.whole.conditions)
        return [Verdict(self.source, holds)]


class _Widened(Score):
    """A score that also counts the absorbed columns."""

    def __init__(self, score: Score, absorbed: int) -> None:
        self._score, self._absorbed, self.charged = score, absorbed, score.charged

    def value(self, objective: float, columns: int, powers: int = 0) -> float:
        return self._score.value(objective, columns + self._absorbed, powers)

    def objective(self, score: float | Floats, columns: Ints, powers: int = 0) -> Floats:
        return self._score.objective(score, columns + self._absorbed, powers)

    def charge(self, test: ResidualTest, pvalue: Floats) -> Floats:
        return self._score.charge(test, pvalue)


class Parts:
    def __init__(self, engine: Engine, problem: Absorbing, goal: Goal, budget: Budget) -> None:
        self._engine, self._whole, self._goal, self._budget = engine, problem, goal, budget
        keys = goal.sizes if goal.score is None else (None,)
        self._pools = {key: Pool(problem, goal) for key in keys}
        self._open: dict[Subset, dict[int, float]] = {}
        """For each part that is not settled, the bound at each size of the whole."""
        self._nodes, self._gave_up = 0, set[Subset]()
        self._unchecked: set[Subset] = set()
        """Winners of a lone part that would win without the conditions too."""

    def solve(self) -> tuple[Solution, ...]:
        choices, budget = self._choices(), self._budget
        first = list(itertools.islice(choices, 2))
        for held in itertools.chain(first, choices):
            if self._is_over():
                self._open[held] = dict.fromkeys(self._goal.sizes, 0.0)  # and so for all the rest
                break
            self._search(held, budget.share(_FIRST_SHARE) if first[1:] else budget)
        again = [held for held in self._open if held not in self._gave_up and first[1:]]
        for place, held in enumerate(again):
            if not self._is_over():
                self._search(held, budget.share(1 / (len(again) - place)))
        if first[1:]:
            self._unchecked.clear()
        return self._solutions()

    def _is_over(self) -> bool:
        found = any(self._pools.values())
        if self._budget.clock.cancelled.is_set() or (found and self._goal.any_will_do):
            return True
        return self._nodes > 0 and not self._budget.remaining(found)

    def _choices(self) -> Iterator[Subset]:
        """The sets of large factors that the clauses among them allow, the smallest first."""
        large = set(self._whole.large)
        clauses = [c for c in self._whole.structure.clauses if large >= {*c.given, *c.needed}]
        forced = large.intersection(
            c.needed[0] for c in clauses if not c.given and len(c.needed) == 1
        )
        for count in range(min(len(large), max(self._goal.sizes)) - len(forced) + 1):
            for extra in itertools.combinations(sorted(large - forced), count):
                held = forced.union(extra)
                if not any(held.issuperset(c.given) and held.isdisjoint(c.needed) for c in clauses):
                    yield tuple(sorted(held))

    def _search(self, held: Subset, budget: Budget) -> None:
        part, goal, shift = self._whole.part(held), self._goal, len(held)
        absorbed = part.sample.absorbed if isinstance(part.sample, Within) else 0
        most = min(part.most_columns, len(part.groups) - len(self._whole.large))
        sizes = tuple(k - shift for k in goal.sizes if 0 <= k - shift <= most)
        self._open.pop(held, None)
        if sizes and held and any(self._pools.values()):
            offered = (j for j, _ in enumerate(part.groups) if not _is_barred(part, j))
            bound = relax(part, tuple(offered)).bound
            sizes = tuple(k for k in sizes if bound <= self._cutoff(k + shift, absorbed + k))
        if not sizes:
            return
        score = goal.score and _Widened(goal.score, absorbed)
        starts = tuple(tuple(j for j in s if j not in self._whole.large) for s in goal.starts)
        engine, posed = self._pose(part, held)
        own = replace(goal, sizes=sizes, score=score, starts=starts)
        solutions = engine._solve(posed, own, replace(budget, report=self._report))
        for solution, size in zip(solutions, sizes, strict=False):
            self._nodes += max(solution.nodes, 1)
            for found in solution.found:
                self._enter(found, held, absorbed)
            if solution.found and solution.found[0].subset == solution.unchecked:
                self._unchecked.add(tuple(sorted((*solution.unchecked, *held))))
            if not solution.proved:
                bounds = solution.bounds or dict.fromkeys(sizes if score else (size,), 0.0)
                self._open.setdefault(held, {}).update({k + shift: b for k, b in bounds.items()})
            if solution.gave_up:
                self._gave_up.add(held)

    def _pose(self, part: Problem, held: Subset) -> tuple[Engine, Problem]:
        """The compiled search takes a part with nothing absorbed, or one that can be projected."""
        whole, sample = self._whole, part.sample
        if not isinstance(sample, Within):
            return self._engine, replace(part, conditions=whole.conditions)
        conditions: tuple[Condition, ...] = (_AsWhole("the model as a whole", whole, held),)
        if not sample.family.is_gaussian or (self._goal.score and self._goal.score.charged):
            return Plain(), replace(part, conditions=conditions)
        # These mean the same on the projected columns, where they can be screened.
        same = (
            c
            for c in whole.conditions
            if isinstance(c, Signs) or (isinstance(c, TermsSignificant) and c.test in ("t", "z"))
        )
        return self._engine, replace(part, sample=sample.projected, conditions=(*same, *conditions))

    def _enter(self, found: Found, held: Subset, absorbed: int) -> None:
        subset = tuple(sorted((*found.subset, *held)))
        pool = self._pools[len(subset) if self._goal.score is None else None]
        pool.add(replace(found, subset=subset, columns=found.columns + absorbed))

    def _cutoff(self, size: int, least_columns: int) -> float:
        if self._goal.score is None:
            return self._pools[size].threshold
        widths = np.arange(least_columns, self._whole.most_columns + 1)
        return float(self._pools[None].cutoffs(widths).max(initial=-math.inf))

    def _report(self, best: float, gap: float, proof: str = "") -> None:
        """One part's gap is not the whole's."""
        if self._budget.report is not None:
            known = (pool.best.objective for pool in self._pools.values() if pool)
            best = min(best, min(known, default=math.inf))
            self._budget.report(best, gap, f"best deviance {best:.6g}")

    def _solutions(self) -> tuple[Solution, ...]:
        least: dict[int, float] = {}
        for bounds in self._open.values():
            for size, bound in bounds.items():
                if bound <= self._cutoff(size, self._whole.least_columns(size)):
                    least[size] = min(least.get(size, math.inf), bound)
        solutions = []
        for place, (key, pool) in enumerate(self._pools.items()):
            own = {k: bound for k, bound in least.items() if key in (None, k)}
            gap, nodes = gap_of(self._whole, self._goal, pool, own), 0 if place else self._nodes
            gave_up = bool(own and self._gave_up)
            found = pool.ranked()
            unchecked = found[0].subset if found and found[0].subset in self._unchecked else None
            solutions.append(
                Solution(found, not own, gap, nodes, unchecked, bounds=own, gave_up=gave_up)
            )
        return tuple(solutions)


def _is_barred(part: Problem, j: int) -> bool:
    return any(c.given == (j,) and not c.needed for c in part.structure.broken((j,)))
