"""The held-out loss of each size and penalty, over all folds and within the time limit."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from holiform.criteria.partition import Split
from holiform.engines.base import Budget
from holiform.engines.pool import TIE
from holiform.fitting.penalty import Penalty
from holiform.options import Options
from holiform.problem.problem import Problem
from holiform.selection.outcome import Setting
from holiform.selection.validation.folds import Folds, FoldScore, FoldSearch, score_fold
from holiform.selection.validation.workers import Workers, portable
from holiform.support.progress import bar

if TYPE_CHECKING:
    from holiform.matrix import Design

_FEW_CANDIDATES = 15
"""With no more than this many, every size is tried."""
_PATIENCE = 3
"""With more, sizes stop after this many in a row that do not lower the loss."""
_MOST_OF_THE_TIME = 0.8
_STEP_OF_THE_TIME = 0.25
"""The share for a step to larger sizes, since nobody knows how many more steps will follow."""
_WORTH_A_RETRY = 1.5


@dataclass(frozen=True)
class Validation:
    settings: tuple[Setting, ...]
    """By size, and then in the order in which l1 and l2 were listed."""
    proved: bool
    """Whether every search that the settings call for was completed."""
    gap: float
    negligible: float
    """A loss that cannot be told from none."""
    caveat: str | None = None
    """Why a search was not completed, when that was not for lack of time."""

    def ranked(self) -> Iterable[Setting]:
        """Lowest loss first. Ties go to the smaller size, then to the penalty listed first."""
        rest = list(self.settings)
        while rest:
            reach = min(setting.loss for setting in rest) * (1 + TIE) + self.negligible
            yield rest.pop(next(i for i, setting in enumerate(rest) if setting.loss <= reach))

    def within_one_error(self, best: Setting) -> list[Setting]:
        """The settings of smaller sizes that predict about as well, smallest size first."""
        reach = best.loss + best.standard_error
        close = (s for s in self.ranked() if s.k < best.k and s.loss <= reach)
        return sorted(close, key=lambda setting: setting.k)


def validate(
    design: Design,
    options: Options,
    problem: Problem,
    sizes: tuple[int, ...],
    split: Split,
    budget: Budget,
) -> Validation:
    """Search every fold at every penalty, leaving some of the budget for a search on all rows.

    Searches that ran out of time are repeated while that would give them clearly more. The sizes
    that count are decided from the final losses, so the way there leaves no trace.
    """
    grid = _Grid(problem, options, sizes, split)
    searches = len(split.held) * len(grid.penalties)
    budget = budget.share(min(_MOST_OF_THE_TIME, searches / (searches + 1)))
    folds = Folds(design, portable(options), split)
    with (
        bar(options.progress, 1.0, "{desc} |{bar}|") as show,
        Workers(folds, design, options, budget) as workers,
    ):
        while not grid.scores or budget.remaining():
            horizon, share = grid.horizon(), 1.0
            if tasks := grid.next_step(horizon):
                share = 1.0 if tasks[0].sizes[-1] == sizes[-1] else _STEP_OF_THE_TIME
            else:
                spent = grid.cut_short(horizon)
                tasks = list(spent)
                time = budget.remaining() * min(workers.width, len(tasks))
                if not tasks or time < _WORTH_A_RETRY * sum(spent.values()):
                    break
            for task, scores in workers.run(
                score_fold, tasks, _progress_callback(show, tasks), share
            ).items():
                grid.enter(task, scores)
    return grid.summary()


def _progress_callback(
    show: Callable[[float, str], None], tasks: list[FoldSearch]
) -> Callable[[int], None]:
    largest = max(task.sizes[-1] for task in tasks)
    remark = f"holiform: validating up to k={largest}"
    return lambda done: show(done / len(tasks), f"{remark}, {done} of {len(tasks)} searches")


class _Grid:
    """The scores so far, and the searches that they call for."""

    def __init__(
        self, problem: Problem, options: Options, sizes: tuple[int, ...], split: Split
    ) -> None:
        self.sizes = sizes
        self.penalties = [Penalty(*pair) for pair in itertools.product(options.l1, options.l2)]
        self.rows = [held.size for held in split.held]
        units = (split.units(f, np.zeros(len(held.rows))) for f, held in enumerate(split.held))
        self.units = [(copies.sum(), copies @ rows**2) for _, rows, copies in units]
        """For each fold, how many independent units it holds out, and their squared sizes."""
        self.reuse = functools.cache(split.reuse)
        self.searches = list(itertools.product(range(len(self.rows)), self.penalties))
        self.scores: dict[int, dict[tuple[int, Penalty], FoldScore]] = {}
        self.negligible = problem.sample.negligible / problem.sample.n
        stops = options.sizes is None and len(set(problem.labels.candidates)) > _FEW_CANDIDATES
        self.patience = max(_PATIENCE, _largest_bundle(problem)) if stops else len(sizes)

    def enter(self, task: FoldSearch, scores: dict[int, FoldScore]) -> None:
        for size, score in scores.items():
            entries = self.scores.setdefault(size, {})
            old = entries.get((task.fold, task.penalty))
            if old is not None and not score.proved and old.gap < score.gap:
                score = old._replace(cut_after=score.cut_after)
            entries[task.fold, task.penalty] = score

    def is_complete(self, size: int) -> bool:
        return len(self.scores.get(size, ())) == len(self.searches)

    def horizon(self) -> tuple[int, ...]:
        """The sizes that count: up to `patience` past the last one that lowered the loss."""
        least, last, started = math.inf, 0, False
        for place, size in enumerate(self.sizes):
            if place > last + self.patience or not self.is_complete(size):
                break
            # Below the first valid size, as with forced terms, there is no loss to improve on.
            started = started or any(score.found for score in self.scores[size].values())
            loss = min(self._setting(size, p, range(len(self.rows))).loss for p in self.penalties)
            if not started:
                last = place + 1
            elif loss * (1 + TIE) + self.negligible < least:
                least, last = loss, place
        return self.sizes[: last + self.patience + 1]

    def next_step(self, horizon: tuple[int, ...]) -> list[FoldSearch]:
        """The searches for sizes in the horizon that have none yet."""
        new = tuple(size for size in horizon if size not in self.scores)
        if len(new) >= self.patience and self.cut_short(horizon):
            # The loss is still falling and proof is failing, so stride on while there is time.
            ahead = self.sizes[: len(horizon) * 3 // 2]
            new = tuple(size for size in ahead if size not in self.scores)
        return [FoldSearch(*search, new) for search in self.searches] if new else []

    def cut_short(self, horizon: tuple[int, ...]) -> dict[FoldSearch, float]:
        """The searches that time ended, with the seconds that each had."""
        spent = {}
        for search in self.searches:
            scores = ((size, self.scores.get(size, {}).get(search)) for size in horizon)
            cut = {k: m.cut_after for k, m in scores if m and m.cut_after and not m.proved}
            if cut:
                spent[FoldSearch(*search, tuple(cut))] = max(cut.values())
        return spent

    def summary(self) -> Validation:
        """If time left searches unstarted, settings are compared on the completed folds only."""
        horizon, first = self.horizon(), self.scores[self.sizes[0]]
        folds = [f for f in range(len(self.rows)) if all((f, p) in first for p in self.penalties)]
        folds = folds or [0]
        settings = tuple(
            self._setting(size, penalty, folds)
            for size, penalty in itertools.product(horizon, self.penalties)
            if all((fold, penalty) in self.scores.get(size, ()) for fold in folds)
        )
        if not all(map(self.is_complete, horizon)):
            return Validation(settings, False, 1.0, self.negligible)
        scores = [score for size in horizon for score in self.scores[size].values()]
        proved, gap = all(score.proved for score in scores), max(score.gap for score in scores)
        caveat = next((score.caveat for score in scores if score.caveat), None)
        return Validation(settings, proved, gap, self.negligible, caveat)

    def _setting(self, size: int, penalty: Penalty, folds: Iterable[int]) -> Setting:
        scores = {fold: self.scores[size][fold, penalty] for fold in folds}
        n = sum(self.rows[fold] for fold in scores)
        mean = sum(score.total for score in scores.values()) / n
        # The variance of a ratio of sums over units. Holding a row out again adds no unit.
        units = float(sum(self.units[fold][0] for fold in scores))
        spread = sum(
            score.squares - 2 * mean * score.products + mean * mean * float(self.units[fold][1])
            for fold, score in scores.items()
        )
        df = units / self.reuse(tuple(scores)) - 1
        error = math.sqrt(max(spread, 0) * units / df) / n if df > 1e-9 else math.nan
        return Setting(size, penalty.l1, penalty.l2, mean, error)


def _largest_bundle(problem: Problem) -> int:
    """The most candidates that must enter at once, like an interaction with its margins."""
    needs: dict[int, set[int]] = {}
    for clause in problem.structure.clauses:
        if len(clause.given) == 1 and clause.needed:
            needs.setdefault(clause.given[0], set()).add(clause.needed[0])
    largest = 1
    for first in needs:
        bundle, new = {first}, {first}
        while new := set().union(*(needs.get(j, ()) for j in new)) - bundle:
            bundle |= new
        largest = max(largest, len(bundle))
    return largest
