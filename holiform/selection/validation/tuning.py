"""The selection under `CV` or `Holdout`, which choose the size and penalty on held-out rows."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from holiform.criteria.splits import Splitter, draw_split
from holiform.engines.base import Budget, Engine
from holiform.fitting.penalty import Penalty
from holiform.options import Options
from holiform.problem.conditions import Kind
from holiform.problem.goal import Goal, Solution
from holiform.problem.problem import Problem
from holiform.selection.feasibility import possible_sizes
from holiform.selection.outcome import Choice, Proof, Selection, Setting, Status
from holiform.selection.select import select_by_criterion
from holiform.selection.standings import Search, no_model
from holiform.selection.validation.grid import Validation
from holiform.selection.validation.penalties import with_grids
from holiform.selection.validation.schedule import validate

if TYPE_CHECKING:
    from holiform.matrix import Design

_UNUSED_CRITERION = "bic"
"""A search wants one, though at a single size it decides nothing."""
_LEAST_FINAL_SECONDS = 2.0
_PATH_SHARE = 0.3


@dataclass(frozen=True)
class _Started(Engine):
    """An engine whose searches on all rows start from the folds' models."""

    engine: Engine
    validation: Validation

    def _solve(self, problem: Problem, goal: Goal, budget: Budget) -> tuple[Solution, ...]:
        models, most = self.validation.models, None if len(goal.sizes) == 1 else 1
        starts = (x for k in goal.sizes for x in models.get((k, problem.penalty), ())[:most])
        return self.engine._solve(problem, replace(goal, starts=tuple(starts)), budget)


def select_by_validation(
    design: Design, options: Options, splitter: Splitter, budget: Budget, explain: bool
) -> Selection:
    """The best model on all rows, at the size and penalty of least held-out loss.

    Without `explain`, the path holds that size only.
    """
    problem = options.problem(design)
    options, sizes = with_grids(options, problem.sample), possible_sizes(problem, options.sizes)
    split = draw_split(splitter, design, options.family, options.seed)
    validation = validate(design, options, problem, sizes, split, budget)
    options = replace(options, engine=_Started(options.engine, validation))
    if validation.gave_up:  # the answer cannot be proved, so no proof is worth waiting for
        seconds = max(_LEAST_FINAL_SECONDS, budget.clock.elapsed() / 3)
        budget = replace(budget, limit=min(budget.limit, budget.clock.elapsed() + seconds))

    chosen, passed_over = _choose(validation, problem, sizes, options, budget, splitter.one_se)
    settled = replace(
        options, criterion=_UNUSED_CRITERION, sizes=(chosen.k,), l1=(chosen.l1,), l2=(chosen.l2,)
    )
    shown = options.sizes or sorted({chosen.k, *(setting.k for setting in validation.settings)})
    others = tuple(k for k in shown if k in sizes and k != chosen.k and k not in passed_over)
    penalised = replace(problem, penalty=Penalty(chosen.l1, chosen.l2))
    # A hard winner would use up all the time, so the other sizes first get a little of it.
    early = explain and not validation.proved
    rows = _best_of_each(penalised, others, options, budget.share(_PATH_SHARE)) if early else {}
    selection = select_by_criterion(design, settled, budget, explain, penalised)
    best = _qualified(replace(selection.best, criterion=chosen.loss), validation, passed_over)

    if explain and not early:
        rows = _best_of_each(penalised, others, options, budget)
    rows |= passed_over | {chosen.k: selection.path[0]}
    losses = {s.k: s.loss for s in validation.settings if (s.l1, s.l2) == (chosen.l1, chosen.l2)}
    path = tuple(
        row if row.subset is None else replace(row, criterion=losses.get(row.size, math.nan))
        for row in (rows.get(k) or no_model(k, True) for k in (shown if explain else [chosen.k]))
    )
    barred = {k for k, row in rows.items() if row.status == Status.INFEASIBLE} | set(passed_over)
    if selection.path[0].subset is None:
        barred = set()
    return replace(
        selection,
        best=best,
        proof=_proof(selection.proof.gave_up or validation.gave_up, best, shown),
        path=path,
        runners_up=(best, *map(_unscored, selection.runners_up[1:])),
        criterion=splitter._title,
        unchecked=selection.unchecked and _unscored(selection.unchecked),
        largest_valid=selection.largest_valid and _unscored(selection.largest_valid),
        tuning=tuple(setting for setting in validation.settings if setting.k not in barred),
        seconds=budget.clock.elapsed(),
        caveat=selection.caveat or validation.caveat,
    )


def _choose(
    validation: Validation,
    problem: Problem,
    sizes: tuple[int, ...],
    options: Options,
    budget: Budget,
    one_se: bool,
) -> tuple[Setting, dict[int, Choice]]:
    """The best setting whose size has a valid model on all rows, and the sizes that had none.

    Failing that, it is the best whose size has a closest model. No penalty makes a model valid
    or invalid, so each size is asked about once. With `one_se`, a smaller size takes its place
    if its loss is within one standard error.
    """
    first = next(iter(validation.ranked()))
    if len(sizes) == 1:
        return first, {}
    scored = {setting.k for setting in validation.settings}
    unscored = [
        Setting(k, first.l1, first.l2, math.nan, math.nan) for k in sizes if k not in scored
    ]
    plain = replace(problem, penalty=Penalty())
    invalid: dict[int, Choice] = {}

    def first_possible(
        settings: Iterable[Setting], asked: Problem, empty: dict[int, Choice]
    ) -> Setting | None:
        for setting in settings:
            if setting.k in empty:
                continue
            goal = Goal((setting.k,), any_will_do=True)
            (solution,) = options.engine._solve(asked, goal, budget.share(0.3))
            if solution.found:
                return setting
            empty[setting.k] = no_model(setting.k, solution.proved)
        return None

    for asked, empty in ((plain, invalid), (plain.keeping(Kind.FIRM), {})):
        if best := first_possible(itertools.chain(validation.ranked(), unscored), asked, empty):
            simpler = validation.within_one_error(best) if one_se else []
            return first_possible(simpler, asked, empty) or best, invalid
    return first, invalid


def _qualified(best: Choice, validation: Validation, passed_over: dict[int, Choice]) -> Choice:
    """The winner with the status of the whole call: it is proved only if its setting is."""
    unsure = any(row.status == Status.UNKNOWN for k, row in passed_over.items() if k != best.size)
    if best.status == Status.INFEASIBLE:
        return replace(best, status=Status.UNKNOWN, gap=1.0) if unsure else best
    if best.status == Status.UNKNOWN or (validation.proved and not unsure):
        return best
    return replace(best, status=Status.FEASIBLE, gap=max(best.gap, validation.gap, float(unsure)))


def _proof(gave_up: bool, best: Choice, sizes: Sequence[int]) -> Proof:
    """Held-out loss has no bound short of a proof."""
    if best.status == Status.OPTIMAL:
        return Proof(max(sizes), best.criterion)
    return Proof(0, math.nan, gave_up)


def _best_of_each(
    problem: Problem, sizes: tuple[int, ...], options: Options, budget: Budget
) -> dict[int, Choice]:
    """Unlike `Search.each_size`, this needs no information criterion to exist."""
    search, rows = Search(problem, options.engine, _UNUSED_CRITERION), {}
    solutions = options.engine._solve(problem, Goal(sizes), budget) if sizes else ()
    for size, solution in zip(sizes, solutions, strict=True):
        if solution.found:
            status = Status.of(True, solution.proved)
            rows[size] = search.choice(solution.found[0], status, solution.gap)
        else:
            rows[size] = no_model(size, solution.proved)
    return rows


def _unscored(choice: Choice) -> Choice:
    """Held-out loss belongs to a size and penalty, so it cannot rank one size's subsets."""
    return replace(choice, criterion=math.nan)
