"""The whole selection: the best valid model, or failing that the closest."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from holiform.criteria.information import perfect_deviance, title
from holiform.engines.base import Budget
from holiform.fitting.subset import to_raw_scale
from holiform.options import Options
from holiform.problem.conditions import Kind
from holiform.problem.problem import Problem
from holiform.problem.trial import Trial
from holiform.selection.cap import capped
from holiform.selection.closest import Quality, closest_model
from holiform.selection.feasibility import possible_sizes
from holiform.selection.outcome import Choice, Selection, Status
from holiform.selection.standings import Search, Standings, no_model
from holiform.selection.verdicts import all_verdicts

if TYPE_CHECKING:
    from holiform.matrix import Design

_PATIENCE = 0.8
"""The share of the time after which a search that has found nothing makes way for the closest."""


def select_by_criterion(
    design: Design,
    options: Options,
    budget: Budget,
    explain: bool = True,
    problem: Problem | None = None,
) -> Selection:
    """Select by an information criterion, at one l1 and l2. `problem` spares posing it again."""
    assert isinstance(options.criterion, str)
    problem = problem or options.problem(design)
    if options.sizes is None:
        problem = capped(problem)
    search = Search(problem, options.engine, options.criterion)
    sizes = possible_sizes(problem, options.sizes)
    first = replace(budget, patience=budget.share(_PATIENCE).limit)
    run = search.any_size if options.sizes is None else search.each_size
    standings = run(sizes, options.nbest, first)

    null_deviance = problem.sample.null_fit[0]
    ranking, smaller = standings.ranking, None
    if not ranking:
        smaller = search.largest_valid(sizes[0], budget.share(0.4))
        quality = Quality(problem, options.closest, null_deviance)
        seed = smaller.subset if smaller else None
        closest = closest_model(problem, sizes, quality, seed, options.engine, budget)
        missing = no_model(len(closest.subset), standings.proved)
        ranking = (search.choice(closest, missing.status, missing.gap),)

    best = ranking[0]
    assert best.subset is not None
    trial = problem.trial(best.subset)
    assert trial is not None
    solved = {choice.size: choice for choice in standings.path}
    path = tuple(solved.get(k) or no_model(k, True) for k in options.sizes or solved) or (best,)
    selection = Selection(
        best=best,
        path=path,
        runners_up=ranking,
        verdicts=all_verdicts(problem, trial, options.rules) if explain else (),
        criterion=title(options.criterion, options.family),
        null_deviance=null_deviance,
        proof=replace(standings.proof, column_cap=problem.column_cap),
        perfect=trial.fit.deviance <= perfect_deviance(problem.sample),
        unchecked=_unchecked(search, standings, best, budget) if explain else None,
        largest_valid=smaller,
        l1=problem.penalty.l1,
        l2=problem.penalty.l2,
        penalised=penalised_coefficients(problem, best.subset) if problem.penalty else None,
        candidates=len(set(problem.labels.candidates)),
        nodes=standings.nodes,
        caveat=standings.caveat,
        seconds=budget.clock.elapsed(),
    )
    return with_findings(selection, trial)


def with_findings(selection: Selection, trial: Trial) -> Selection:
    """The selection with what its winner's fit shows of separation and dispersion."""
    fit, family = trial.fit, trial.fit.sample.family
    return replace(
        selection,
        separated=fit.separated,
        poisson_limit=family.estimates_theta and fit.family == family.at(math.inf),
        pearson=fit.pearson_squares if family.is_glm and not family.is_gaussian else math.nan,
    )


def penalised_coefficients(problem: Problem, subset: tuple[int, ...]) -> tuple[float, ...]:
    """On the data's own scale, in the order of `Loss.names`, and zero for an aliased column."""
    trial, sample, columns = problem.trial(subset), problem.sample, problem.columns(subset)
    assert trial is not None
    kept, coef = trial.fit.columns, np.zeros(sample.loss.width * len(columns) + sample.loss.free)
    aliased = sample.loss.per_coefficient(np.where(np.isin(columns, kept), 0.0, 1.0)) > 0
    coef[~aliased] = problem.penalised(kept)[1]
    return tuple(to_raw_scale(sample, columns, coef)[1].tolist())


def _unchecked(search: Search, standings: Standings, best: Choice, budget: Budget) -> Choice | None:
    """The best model with no tests and no rules, which shows what they cost."""
    problem = search.problem
    firm = any(clause.rule is not None for clause in problem.structure.clauses)
    firm |= any(condition.kind is Kind.FIRM for condition in problem.conditions)
    if not firm and not problem.conditions:
        return None
    if not firm and standings.unchecked is not None:
        if standings.unchecked == best.subset:
            return replace(best, status=Status.OPTIMAL, gap=0.0)
        return search.choice_of(standings.unchecked, Status.OPTIMAL)
    if not budget.remaining():
        return None
    # This comparison should not take much longer than the answer did.
    now = budget.clock.elapsed()
    end = 2 * now + 1 if standings.proved else 1.05 * now
    brief = replace(budget, limit=min(budget.limit, end), report=None)
    goal = standings.goal if standings.ranking else replace(standings.goal, sizes=(best.size,))
    return search.unchecked(goal, brief)
