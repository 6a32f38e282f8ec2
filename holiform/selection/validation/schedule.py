"""The order of the folds' searches: good models at every size that may help, and then proofs."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from holiform.criteria.partition import Split
from holiform.engines.base import Budget
from holiform.options import Options
from holiform.problem.problem import Problem
from holiform.selection.validation.folds import QUIET_SECONDS, Folds, FoldSearch, score_fold
from holiform.selection.validation.grid import Grid, Validation
from holiform.selection.validation.workers import Workers, portable
from holiform.support.progress import bar

if TYPE_CHECKING:
    from holiform.matrix import Design

_MOST_OF_THE_TIME = 0.85
_FIRST_LOOK = 0.06
"""The most seconds for each size of a search's first run, on a small least-squares problem."""
_SMALL_CELLS = 200_000
_RETRY_SHARE = 0.7
"""Better models may move the best size, and then there must be time to look beyond it."""
_WORTH_A_RETRY = 1.5

Step = tuple[list[FoldSearch], float, float]
"""Searches, their share of the time that is left, and the most seconds for each."""


def validate(
    design: Design,
    options: Options,
    problem: Problem,
    sizes: tuple[int, ...],
    split: Split,
    budget: Budget,
) -> Validation:
    """Search every fold at every penalty, leaving some of the budget for a search on all rows."""
    grid = Grid(problem, options, sizes, split)
    searches = len(grid.searches)
    budget = budget.share(min(_MOST_OF_THE_TIME, searches / (searches + 1)))
    if not options.time_limit_given:
        horizon = options.time_limit * min(2 / searches, 1)
        budget = replace(budget, quiet=QUIET_SECONDS, horizon=horizon)
    folds = Folds(design, portable(options), split)
    with (
        bar(options.progress, 1.0, "{desc} |{bar}|") as show,
        Workers(folds, design, options, budget) as workers,
    ):
        for tasks, share, each in _steps(grid, _first_look(problem), options, budget, workers):
            done = workers.run(score_fold, tasks, _progress_callback(show, tasks), share, each)
            for task, scores in done.items():
                grid.enter(task, scores)
    if design.disk is not None:
        design.disk.rescore(folds, grid.scores)
    validation = grid.summary()
    early = not options.time_limit_given and budget.remaining() > 0
    return replace(validation, gave_up=early and not validation.proved)


def _first_look(problem: Problem) -> float:
    sample = problem.sample
    cost = 1 + sample.n * sample.p / _SMALL_CELLS
    return _FIRST_LOOK * cost * (1 if sample.family.is_gaussian else 2)


def _steps(
    grid: Grid, first_look: float, options: Options, budget: Budget, workers: Workers
) -> Iterator[Step]:
    """Each step is chosen from the scores that the steps before it have entered."""
    while not grid.scores or budget.remaining():
        spent = grid.cut_short()
        new = grid.next_rungs() or (() if spent or grid.has_given_up() else grid.gaps())
        if new:
            tasks = [FoldSearch(*search, new) for search in grid.searches]
            yield tasks, 1 / max(grid.blocks_left(), 1), first_look * len(new)
            continue
        time = budget.remaining() * min(workers.width, len(spent))
        if not spent or grid.has_given_up() or time < _WORTH_A_RETRY * sum(spent.values()):
            return
        if not options.time_limit_given and len(spent) > 1:
            # With no limit to use up, go on only if the hardest size can be proved in one fold.
            hardest = max(spent, key=lambda task: task.sizes[-1])
            yield [hardest._replace(sizes=hardest.sizes[-1:])], 2 / len(spent), math.inf
            if not grid.scores[hardest.sizes[-1]][hardest.fold, hardest.penalty].proved:
                return
            spent = grid.cut_short()
        if spent:
            yield list(spent), _RETRY_SHARE if grid.blocks_left() else 1.0, math.inf


def _progress_callback(
    show: Callable[[float, str], None], tasks: list[FoldSearch]
) -> Callable[[int], None]:
    largest = max(task.sizes[-1] for task in tasks)
    remark = f"holiform: validating up to k={largest}"
    return lambda done: show(done / len(tasks), f"{remark}, {done} of {len(tasks)} searches")
