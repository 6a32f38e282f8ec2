"""Test and refit a selected model on rows that had no part in selecting it."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from holiform.errors import DataError
from holiform.fitting.subset import SubsetFit, estimate_kept
from holiform.options import Options
from holiform.problem.conditions import TermsSignificant
from holiform.problem.pose import build_problem
from holiform.problem.problem import Problem
from holiform.problem.rules import Significant, constraints_among
from holiform.problem.trial import Member, Trial
from holiform.selection.outcome import Selection
from holiform.selection.select import with_findings
from holiform.selection.standings import Search
from holiform.selection.validation.folds import varies
from holiform.selection.verdicts import all_verdicts
from holiform.support.arrays import Subset

if TYPE_CHECKING:
    from holiform.matrix import Design


def held_out_pvalues(held_out: Design, options: Options, subset: Subset) -> tuple[float, ...]:
    """The p-value of each term of the subset, by the test that the options name.

    A term is tested on the rank that it adds to all the others, and gets 1 if that is none. Its
    columns still take part in the fit, since its effect would otherwise be credited to the rest.
    """
    _require_variation(held_out)
    problem = build_problem(held_out, options.family, sandwich=options.sandwich)
    sample, columns = problem.sample, problem.columns(subset)
    if (fit := estimate_kept(sample, columns)) is None:
        raise DataError(
            f"{sample.nobs} held-out rows cannot test a model with {len(columns)} columns. Use a "
            "smaller k."
        )
    members = tuple(filter(None, (_member(problem, fit, j) for j in subset)))
    trial = Trial(subset, members, fit, problem.labels, problem.separates)
    verdicts = _test(options).judge(trial)
    found = {m.index: v.pvalue for m, v in zip(members, verdicts, strict=True) if v.pvalue >= 0}
    return tuple(found.get(j, 1.0) for j in subset)


def _member(problem: Problem, fit: SubsetFit, j: int) -> Member | None:
    """A candidate as a member to be tested, unless there is nothing to test."""
    own = problem.columns((j,))
    if not len(kept := np.flatnonzero(np.isin(fit.columns, own))):
        return None
    place, loss = slice(kept[0], kept[-1] + 1), fit.sample.loss
    member = Member(j, problem.labels.candidates[j], place, True, width=loss.width)
    if fit.aliasing is None:
        return member
    contrasts = loss.on_coefficients(fit.aliasing.contrasts(own))
    return replace(member, dropped=own, contrasts=contrasts) if len(contrasts) else None


def _test(options: Options) -> TermsSignificant:
    rule = next((rule for rule in options.rules if isinstance(rule, Significant)), Significant())
    return TermsSignificant(repr(rule), rule.level, rule.test, rule.resamples, options.seed)


def refitted(selection: Selection, held_out: Design, options: Options) -> Selection:
    """The selection with every figure taken from the held-out rows, where no test is imposed.

    Only the subset, the status and the tuning come from the other rows. There is no penalised
    fit, since intervals belong to the plain one.
    """
    _require_variation(held_out)
    best, rules = selection.best, constraints_among(options.rules)
    problem = build_problem(held_out, options.family, rules=rules, sandwich=options.sandwich)
    assert best.subset is not None
    absent = [problem.labels.candidates[j] for j in best.subset if not problem.groups[j]]
    if absent or (trial := problem.trial(best.subset)) is None:
        fault = "are too few for the selected terms, or cannot tell them apart"
        fault = f"do not vary in the selected {', '.join(absent)}" if absent else fault
        raise DataError(
            f"The {problem.sample.nobs} held-out rows {fault}. Raise share, lower k, or merge rare "
            "levels."
        )
    if not trial.is_within:
        raise DataError(
            f"On the {problem.sample.nobs} held-out rows, no coefficients of the selected terms "
            "meet the constraints. Raise share, or merge rare levels."
        )
    named = options.criterion if isinstance(options.criterion, str) else None
    search = Search(problem, options.engine, named or "bic")
    choice = search.choice_of(best.subset, best.status, best.gap)
    choice = choice if named else replace(choice, criterion=best.criterion)
    selection = replace(
        selection,
        best=choice,
        path=(choice,),
        runners_up=(choice,),
        verdicts=all_verdicts(problem, trial, ()),
        null_deviance=problem.sample.null_fit[0],
        unchecked=None,
        largest_valid=None,
        l1=0.0,
        l2=0.0,
        penalised=None,
    )
    return with_findings(selection, trial)


def _require_variation(held_out: Design) -> None:
    if not varies(held_out):
        raise DataError(
            f"The response {held_out.response.name} is constant in the held-out rows, so they can "
            "test nothing."
        )
