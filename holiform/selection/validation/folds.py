"""Select on a fold's training rows, and score the result on the rows that it held out."""

from __future__ import annotations

import functools
import math
import threading
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from holiform.criteria.partition import Split
from holiform.engines.base import Budget
from holiform.errors import OptionError
from holiform.families.family import Family
from holiform.families.response import read_response
from holiform.fitting.held_out import held_out_deviances
from holiform.fitting.loss import loss_of
from holiform.fitting.penalty import Penalty
from holiform.fitting.sample import Sample
from holiform.options import Options
from holiform.problem.absorbing import Absorbing
from holiform.problem.goal import Goal, Solution
from holiform.problem.problem import Problem
from holiform.selection.feasibility import possible_sizes
from holiform.selection.validation.stepwise import Stepwise
from holiform.support.arrays import Floats, Ints, Subset

if TYPE_CHECKING:
    from holiform.matrix import Design

QUIET_SECONDS = 0.3
"""With no time limit given, how long one of many searches goes on without a better model."""
_KEPT_BYTES = 2**27
_MOST_KEPT = 20


class FoldSearch(NamedTuple):
    """The sizes to solve on one fold's training rows, at one penalty."""

    fold: int
    penalty: Penalty
    sizes: tuple[int, ...]
    starts: tuple[Subset, ...] = ()
    """Its best models so far, of these sizes and of the one before them, smallest first."""


class FoldScore(NamedTuple):
    """How a fold's model for one size and penalty predicted the held-out rows."""

    total: float
    """The sum of the rows' weighted deviances."""
    squares: float
    """The sum of their squares, once they are added up within any groups."""
    products: float
    """The sum of each group's deviance times its number of rows; without groups, `total`."""
    subset: Subset
    """The model that was scored."""
    objective: float
    """That of the model on the training rows; infinite if none was found."""
    found: bool
    """Whether the fold had a valid model of this very size."""
    proved: bool
    gap: float
    caveat: str | None
    cut_after: float | None = None
    """The seconds that the search had, if they ran out."""
    gave_up: bool = False

    def predicting_as(self, other: FoldScore) -> FoldScore:
        """What this search proved, with the model that another one found."""
        return FoldScore(*other[:5], *self[5:])  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class Fold:
    number: int
    problem: Problem
    sizes: frozenset[int]
    """The sizes that the training rows and the rules leave possible."""
    held_out: Sample

    @functools.cached_property
    def stepwise(self) -> Stepwise:
        return Stepwise(self.problem)


class Folds:
    """The folds of a design, each built when first needed, in whichever process needs it."""

    def __init__(self, design: Design, options: Options, split: Split) -> None:
        self.design, self.options, self.split = design, options, split
        self._kept: dict[int, Fold] = {}
        self._lock = threading.Lock()
        self.latest: dict[tuple[int, int], Subset] = {}
        """By fold and size, the model that this process found last, at whichever penalty."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Folds, (self.design, self.options, self.split)

    def __getitem__(self, number: int) -> Fold:
        with self._lock:
            if number not in self._kept:
                room = min(_MOST_KEPT, _KEPT_BYTES // (self.design.matrix.nbytes + 1))
                if len(self._kept) > room:
                    self._kept.popitem()
                self._kept[number] = self._build(number)
            return self._kept[number]

    def sums(self, fold: Fold, columns: Ints, coef: Floats) -> tuple[float, float, float]:
        """The first fields of a `FoldScore`, for coefficients on a fold's `standard_basis`."""
        losses = held_out_deviances(fold.problem.sample, columns, coef, fold.held_out)
        return self._summed(fold, losses)

    def sums_of(self, fold: Fold, problem: Problem, subset: Subset) -> tuple[float, float, float]:
        """The same for a subset, as a problem on that fold fits it."""
        if isinstance(problem, Absorbing):
            return self._summed(fold, problem.held_out_deviances(subset, fold.held_out))
        return self.sums(fold, *problem.coefficients(subset))

    def _summed(self, fold: Fold, losses: Floats) -> tuple[float, float, float]:
        with np.errstate(over="ignore"):
            losses, rows, copies = self.split.units(fold.number, losses)
            total, squares, products = (
                float(copies @ x) for x in (losses, losses**2, losses * rows)
            )
        return total, squares, products

    def _build(self, number: int) -> Fold:
        design, family = self.design, self.options.family
        training, held = self.split.sides(number)
        part = training.of(design)
        problem = supported(self.options, design, part).problem(part)
        try:
            sizes = possible_sizes(problem, None) if varies(part) else ()
        except OptionError:
            sizes = ()
        # One copy of each row, since the split knows how many of them this fold holds out.
        held_out = held_out_sample(replace(design, frequencies=None), part, held.rows, family)
        return Fold(number, problem, frozenset(sizes), held_out)


def held_out_sample(design: Design, part: Design, rows: Ints, family: Family) -> Sample:
    """These rows of a design, encoded with what a `part` of it learned."""
    if part.disk is not None:
        sample: Sample = part.disk.held_out(part, family)
        return sample
    loss = loss_of(read_response(design).take(rows), family, design.intercept)
    return Sample(part.matrix_for(design, rows), loss)


def supported(options: Options, design: Design, part: Design) -> Options:
    """The options without any forced term that has no columns on this part of the rows."""
    names = (
        n for n in options.include if any(part.candidates[j].columns for j in design.lookup(n))
    )
    return replace(options, include=tuple(names))


def varies(part: Design) -> bool:
    """Whether the response leaves anything to explain on this part of the rows."""
    return read_response(part).varies


def score_fold(folds: Folds, task: FoldSearch, budget: Budget) -> dict[int, FoldScore]:
    """A score for each of the task's sizes.

    Where the fold has no valid model of a size, it predicts with its best one of the largest
    smaller size that has any, and failing that with no terms. So every size is judged on the
    same rows, by a model that obeys the rules, and whatever other sizes were asked for.
    """
    start, fold = budget.clock.elapsed(), folds[task.fold]
    problem, engine = replace(fold.problem, penalty=task.penalty), folds.options.engine
    solutions: dict[int, Solution] = {}

    def solve(sizes: tuple[int, ...]) -> None:
        solutions.update(dict.fromkeys(sizes, Solution((), True)))
        if possible := tuple(size for size in sizes if size in fold.sizes):
            nearby = (folds.latest.get((task.fold, size), ()) for size in possible)
            goal = Goal(possible, starts=tuple(dict.fromkeys((*task.starts, *nearby))))
            solved = engine._solve(problem, goal, budget)
            solutions.update(zip(possible, solved, strict=True))

    @functools.cache
    def sums(subset: Subset) -> tuple[float, float, float]:
        return folds.sums_of(fold, problem, subset)

    solve(task.sizes)
    scores: dict[int, FoldScore] = {}
    for size in task.sizes:
        subset: Subset = ()
        proved, gap, caveat, objective = True, 0.0, None, math.inf
        for smaller in range(size, 0, -1):
            if smaller not in solutions:
                if not proved and not budget.remaining():
                    continue
                solve((smaller,))
            solution = solutions[smaller]
            if not solution.proved:
                proved, gap = False, max(gap, solution.gap if solution.found else 1.0)
                caveat = caveat or solution.caveat
            if solution.found:
                subset, objective = solution.found[0].subset, solution.found[0].objective
                break
        found, gave_up = bool(solutions[size].found), solutions[size].gave_up
        folds.latest[task.fold, size] = subset
        scores[size] = FoldScore(
            *sums(subset), subset, objective, found, proved, gap, caveat, None, gave_up
        )
    cut_after = None if budget.remaining() else budget.clock.elapsed() - start
    return {size: score._replace(cut_after=cut_after) for size, score in scores.items()}


def trace_fold(folds: Folds, task: FoldSearch, budget: Budget) -> dict[int, FoldScore]:
    """Like `score_fold`, but for the models of forward selection, of which nothing is proved."""
    start, fold = budget.clock.elapsed(), folds[task.fold]
    if not fold.sizes or isinstance(fold.problem, Absorbing):
        return score_fold(folds, task, budget)
    path = fold.stepwise.path(task.penalty, task.starts[-1] if task.starts else (), task.sizes)
    # All penalties share what was just built, so the first does not pay for it.
    budget = replace(budget, limit=budget.limit + budget.clock.elapsed() - start)
    scores: dict[int, FoldScore] = {}
    for subset, columns, coef, objective in path:
        sums = folds.sums(fold, columns, coef)
        scores[len(subset)] = FoldScore(*sums, subset, objective, True, False, 1.0, None)
        if not budget.remaining():
            break
    if missing := [size for size in task.sizes if size not in scores]:
        sums = folds.sums_of(fold, fold.problem, ())
        scores |= dict.fromkeys(missing, FoldScore(*sums, (), math.inf, False, False, 1.0, None))
    return scores
