"""The order of the folds' searches: good models at every size that may help, and then proofs."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from holiform.criteria.partition import Split
from holiform.engines.base import Budget
from holiform.options import Options
from holiform.problem.problem import Problem
from holiform.selection.validation import stepwise
from holiform.selection.validation.folds import (
    QUIET_SECONDS,
    Folds,
    FoldScore,
    FoldSearch,
    score_fold,
    trace_fold,
)
from holiform.selection.validation.grid import FEW_CANDIDATES, Grid, Validation
from holiform.selection.validation.penalties import exposure, ridge_scale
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


class Step(NamedTuple):
    tasks: list[FoldSearch]
    share: float
    """Of the time that is left."""
    each: float = math.inf
    """The most seconds for one task."""
    method: Callable[[Folds, FoldSearch, Budget], dict[int, FoldScore]] = score_fold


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
        for tasks, share, each, method in _steps(grid, problem, options, budget, workers):
            done = workers.run(method, tasks, _progress_callback(show, tasks), share, each)
            for task, scores in done.items():
                grid.enter(task, scores)
    if design.disk is not None:
        design.disk.rescore(folds, grid.scores)
    validation = grid.summary()
    early = not options.time_limit_given and budget.remaining() > 0
    gave_up = early and not validation.proved
    return replace(validation, gave_up=gave_up, models=grid.models(), surcharges=grid.surcharges)


def _first_look(problem: Problem) -> float:
    sample = problem.sample
    cost = 1 + sample.n * sample.p / _SMALL_CELLS
    return _FIRST_LOOK * cost * (1 if sample.family.is_gaussian else 2)


def _steps(
    grid: Grid, problem: Problem, options: Options, budget: Budget, workers: Workers
) -> Iterator[Step]:
    """Each step is chosen from the scores that the steps before it have entered."""
    first_look = _first_look(problem)
    ridge = any(options.l2) and not any(options.l1)
    if ridge and len(set(problem.labels.candidates)) > FEW_CANDIDATES and stepwise.applies(problem):
        # The search on all rows fits more noise than forward selection does in the folds. So
        # each term is charged one row's share of the loss, or less as the ridge restrains it.
        scale, rows = ridge_scale(problem.sample), problem.sample.nobs
        grid.surcharges = {l2: exposure(l2, scale) / rows for l2 in options.l2}
        blocks = yield from _trace(grid, budget)
        if not budget.remaining():
            return
        # A hurried search predicts no better than forward selection, so it must offer a proof.
        sizes = [size for size in grid.horizon() if size in grid.scores]
        hardest = grid.task(grid.searches[0], (sizes[-1],))
        if not (yield from _probe(grid, hardest, len(grid.searches))):
            needed = 2 * first_look * sum(map(len, blocks)) * len(grid.searches)
            if not options.time_limit_given or budget.remaining() < needed:
                return
        grid.surcharges = {}
        for place, block in enumerate(blocks):
            if budget.remaining():
                yield _look(grid, block, len(blocks) - place + 1, first_look)
    while not grid.scores or budget.remaining():
        spent = grid.cut_short()
        new = grid.next_rungs() or (() if spent or grid.has_given_up() else grid.gaps())
        if new:
            yield _look(grid, new, max(grid.blocks_left(), 1), first_look)
            continue
        time = budget.remaining() * min(workers.width, len(spent))
        if not spent or grid.has_given_up() or time < _WORTH_A_RETRY * sum(spent.values()):
            return
        if not options.time_limit_given and len(spent) > 1:
            # With no limit to use up, go on only if the hardest size can be proved in one fold.
            hardest = max(spent, key=lambda task: task.sizes[-1])
            hardest = hardest._replace(sizes=hardest.sizes[-1:])
            if not (yield from _probe(grid, hardest, len(spent))):
                return
            spent = grid.cut_short()
        if spent:
            yield Step(list(spent), _RETRY_SHARE if grid.blocks_left() else 1.0)


def _trace(grid: Grid, budget: Budget) -> Generator[Step, None, list[tuple[int, ...]]]:
    """Climb the ladder by forward selection, and return the blocks of sizes that it reached."""
    blocks = []
    while (not grid.scores or budget.remaining()) and (block := grid.next_rungs()):
        yield Step([grid.task(search, block) for search in grid.searches], 1.0, method=trace_fold)
        blocks.append(block)
    return blocks


def _look(grid: Grid, sizes: tuple[int, ...], parts: int, first_look: float) -> Step:
    tasks = [grid.task(search, sizes) for search in grid.searches]
    return Step(tasks, 1 / parts, first_look * len(sizes))


def _probe(grid: Grid, task: FoldSearch, searches: int) -> Generator[Step, None, bool]:
    """Whether one of so many searches proves its one size in twice its share of the time."""
    yield Step([task], min(2 / searches, 1.0))
    return grid.scores[task.sizes[0]][task.fold, task.penalty].proved


def _progress_callback(
    show: Callable[[float, str], None], tasks: list[FoldSearch]
) -> Callable[[int], None]:
    largest = max(task.sizes[-1] for task in tasks)
    remark = f"holiform: validating up to k={largest}"
    return lambda done: show(done / len(tasks), f"{remark}, {done} of {len(tasks)} searches")
