"""The held-out loss of each size and penalty, and the sizes that those losses call for."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from holiform.criteria.partition import Split
from holiform.engines.pool import TIE
from holiform.fitting.penalty import Penalty
from holiform.options import Options
from holiform.problem.problem import Problem
from holiform.selection.outcome import Setting
from holiform.selection.validation.folds import FoldScore, FoldSearch
from holiform.support.arrays import Subset

FEW_CANDIDATES = 15
"""With no more than this many, every size is tried."""
_PATIENCE = 3
"""With more, the sizes that count end this many past the best."""
_RUNGS = 4
"""The ladder of sizes has this many rungs each time that the size doubles."""
_LOOK_AHEAD = 2.5
"""The ladder is climbed to this multiple of the best size, since losses have plateaus."""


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
    gave_up: bool = False
    """Whether it stopped with time to spare, since the proofs were out of reach."""
    models: Mapping[tuple[int, Penalty], tuple[Subset, ...]] = field(default_factory=dict)
    """The folds' models, by size and penalty."""
    surcharges: Mapping[float, float] = field(default_factory=dict)
    """As in `Grid`."""

    def ranked(self) -> Iterable[Setting]:
        """Least charged loss first. Ties go to the smaller size, then the penalty listed first."""
        rest = [(_charged(setting, self.surcharges), setting) for setting in self.settings]
        while rest:
            reach = _tied(min(loss for loss, _ in rest), self.negligible)
            yield rest.pop(next(i for i, (loss, _) in enumerate(rest) if loss <= reach))[1]

    def within_one_error(self, best: Setting) -> list[Setting]:
        """The settings of smaller sizes that predict about as well, smallest size first."""
        reach = best.loss + best.standard_error
        close = (s for s in self.ranked() if s.k < best.k and s.loss <= reach)
        return sorted(close, key=lambda setting: setting.k)


class Grid:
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
        self.surcharges: dict[float, float] = {}
        """By l2, the share by which each term raises a loss when settings are compared."""
        self.negligible = problem.sample.negligible / problem.sample.nobs
        stops = options.sizes is None and len(set(problem.labels.candidates)) > FEW_CANDIDATES
        self.patience = max(_PATIENCE, _largest_bundle(problem)) if stops else len(sizes)
        self._blocks = _ladder(sizes) if stops else [sizes]

    def enter(self, task: FoldSearch, scores: dict[int, FoldScore]) -> None:
        search = task.fold, task.penalty
        for size, score in sorted(scores.items()):
            entries = self.scores.setdefault(size, {})
            old = entries.get(search)
            if not score.proved and score.objective == math.inf and not (old and old.found):
                # Time ran out before any model was found, so a smaller size's stands in.
                smaller = [k for k in self.scores if k < size and search in self.scores[k]]
                if smaller:
                    score = score.predicting_as(self.scores[max(smaller)][search])
            elif old and not score.proved and old.found >= score.found:
                if old.objective < score.objective or old.found > score.found:
                    score = score.predicting_as(old)._replace(found=old.found)
                score = score._replace(gap=min(old.gap, score.gap))
            entries[search] = score

    def task(self, search: tuple[int, Penalty], sizes: tuple[int, ...]) -> FoldSearch:
        """A search of these sizes, which starts from what is known of it."""
        scores = {k: self.scores[k].get(search) for k in sorted(self.scores)}
        known = {k: score.subset for k, score in scores.items() if score and score.found}
        before = [k for k in known if k < sizes[0]][-1:]
        return FoldSearch(*search, sizes, tuple(known[k] for k in (*before, *sizes) if k in known))

    def models(self) -> dict[tuple[int, Penalty], tuple[Subset, ...]]:
        """For each size and penalty, the different models that the folds found."""
        models: dict[tuple[int, Penalty], dict[Subset, None]] = {}
        for size, scores in self.scores.items():
            for (_, penalty), score in sorted(scores.items(), key=lambda item: item[0][0]):
                if score.found:
                    models.setdefault((size, penalty), {})[score.subset] = None
        return {key: tuple(subsets) for key, subsets in models.items()}

    def is_complete(self, size: int) -> bool:
        return len(self.scores.get(size, ())) == len(self.searches)

    def _has_model(self, size: int) -> bool:
        return any(score.found for score in self.scores.get(size, {}).values())

    def _best_place(self) -> int:
        least, last, started = math.inf, 0, False
        for place, size in enumerate(self.sizes):
            if not self.is_complete(size):
                continue
            # Below the first valid size, as with forced terms, there is no loss to improve on.
            started = started or self._has_model(size)
            settings = (self._setting(size, p, range(len(self.rows))) for p in self.penalties)
            loss = min(_charged(setting, self.surcharges) for setting in settings)
            if not started:
                last = min(place + 1, len(self.sizes) - 1)
            elif _tied(loss, self.negligible) < least:
                least, last = loss, place
        return last

    def horizon(self) -> tuple[int, ...]:
        """The sizes that count: up to `patience` past the one of least loss."""
        return self.sizes[: self._best_place() + self.patience + 1]

    def blocks_left(self) -> int:
        """How many blocks of the ladder have not been begun."""
        return sum(block[-1] not in self.scores for block in self._blocks)

    def next_rungs(self) -> tuple[int, ...]:
        """The ladder's next block of sizes, if the losses so far call for it."""
        place = len(self._blocks) - self.blocks_left()
        if 0 < place < len(self._blocks):
            top, best = self._blocks[place - 1][-1], self.sizes[self._best_place()]
            ahead = max(_LOOK_AHEAD * best, 2 * _RUNGS) if self._has_model(top) else 0
            if top >= max(ahead, self.horizon()[-1]):
                return ()
        return tuple(k for block in self._blocks[place:][:1] for k in block if k not in self.scores)

    def gaps(self) -> tuple[int, ...]:
        """The sizes that count and have not been tried."""
        return tuple(size for size in self.horizon() if size not in self.scores)

    def has_given_up(self) -> bool:
        """Whether a search that counts found its proof to be out of reach."""
        return any(s.gave_up for k in self.horizon() for s in self.scores.get(k, {}).values())

    def cut_short(self) -> dict[FoldSearch, float]:
        """The searches that count and that time ended, with the seconds that each had."""
        spent, horizon = {}, self.horizon()
        for search in self.searches:
            scores = ((size, self.scores.get(size, {}).get(search)) for size in horizon)
            cut = {k: m.cut_after for k, m in scores if m and m.cut_after and not m.proved}
            if cut:
                spent[self.task(search, tuple(cut))] = sum(set(cut.values()))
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


def _charged(setting: Setting, surcharges: Mapping[float, float]) -> float:
    share = setting.k * surcharges.get(setting.l2, 0.0)
    return setting.loss + share * abs(setting.loss) if share else setting.loss


def _tied(loss: float, negligible: float) -> float:
    """The highest loss that is tied with this one. Cox's held-out loss can be negative."""
    return loss + TIE * abs(loss) + negligible


def _ladder(sizes: tuple[int, ...]) -> list[tuple[int, ...]]:
    """Rungs, in blocks: up to 4; 5 to 8; 10, 12, 14, 16; 20, 24, 28, 32; and so on."""
    blocks, low, high = [], -1, _RUNGS
    while low < sizes[-1]:
        step = max(high // (2 * _RUNGS), 1)
        rungs = (k for k in sizes if low < k <= high and (k % step == 0 or k == sizes[-1]))
        blocks.append(tuple(rungs))
        low, high = high, 2 * high
    return blocks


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
