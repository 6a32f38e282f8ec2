"""Inference that survives selection, by repeating the whole selection on parts of the rows.

Every repeat has the `time_limit` of the original call to itself, and keeps whole any groups that
its criterion names.
"""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from holiform import errors
from holiform.criteria.partition import Part
from holiform.criteria.splits import as_share, draw_split
from holiform.engines.base import Budget
from holiform.inference.split_tests import held_out_pvalues, refitted
from holiform.options import Options
from holiform.problem.clauses import Structure, exclusions
from holiform.selection.notices import warn_about
from holiform.selection.outcome import Selection, Status
from holiform.selection.run import run_selection, select
from holiform.selection.validation.folds import QUIET_SECONDS, supported, varies
from holiform.selection.validation.workers import Workers, portable
from holiform.support.arguments import as_whole
from holiform.support.arrays import Floats, Subset
from holiform.support.progress import bar

if TYPE_CHECKING:
    from holiform.matrix import Design

_LEAST_QUANTILE = 0.05
"""Meinshausen, Meier and Bühlmann's γ_min."""
_UNSUITED_ROWS = (errors.OptionError, errors.DataError, errors.EngineError)


@dataclass(frozen=True, eq=False)
class _Study:
    design: Design
    options: Options
    seed: int
    tested: bool
    """Whether the selected terms are tested on the other half."""


class _Repeat(NamedTuple):
    """What one half of the rows selected."""

    status: Status | None
    """That of the selection; None if it failed."""
    subset: Subset = ()
    pvalues: tuple[float, ...] = ()
    caveat: str | None = None
    error: errors.HoliformError | None = None


def adjusted_pvalues(
    design: Design, options: Options, splits: int = 50, seed: int | None = None
) -> pd.Series:
    """P-values for all candidate terms that control the family-wise error.

    By Meinshausen, Meier and Bühlmann (2009): select on a random half, test on the other half,
    multiply by the number of terms selected, and combine the splits.
    """
    study = _Study(design, portable(options), _seed(seed, options), tested=True)
    repeats = _repeat(study, options, as_whole(splits, "splits", low=1), "splits")
    names, term = _terms(design)
    table = np.ones((len(repeats), len(names)))
    for row, repeat in zip(table, repeats, strict=True):
        for j, pvalue in zip(repeat.subset, repeat.pvalues, strict=True):
            row[term[j]] = min(pvalue * len(repeat.subset), 1.0)
    result = pd.Series(combine_splits(table), index=names, name="adjusted p-value")
    result.attrs["statuses"] = _statuses(repeats)
    return result


def combine_splits(table: Floats) -> Floats:
    """One p-value for each column, from those of dependent splits in the rows.

    The γ-quantile divided by γ is a p-value, and so is its minimum over γ ≥ γ_min times
    1 - log γ_min. That minimum falls where γ is a multiple of 1/splits, so γ_min is rounded up
    to one, and a single split gives its own p-value.
    """
    splits = len(table)
    first = math.ceil(_LEAST_QUANTILE * splits - 1e-9)
    shares = np.arange(first, splits + 1) / splits
    least = (np.sort(table, axis=0)[first - 1 :] / shares[:, None]).min(axis=0)
    return np.minimum(least * (1 - math.log(shares[0])), 1.0)


def stability(
    design: Design, options: Options, resamples: int = 200, seed: int | None = None
) -> pd.DataFrame:
    """The share of random halves that select each term, and any term of each set of rivals.

    Rows are not drawn with replacement: copies of a row would make noise look significant, and
    would fall on both sides of a fold.
    """
    study = _Study(design, portable(options), _seed(seed, options), tested=False)
    repeats = _repeat(study, options, as_whole(resamples, "resamples", low=1), "resamples")
    names, term = _terms(design)
    chosen = np.zeros((len(repeats), len(names)), bool)
    for row, repeat in zip(chosen, repeats, strict=True):
        row[[term[j] for j in repeat.subset]] = True
    sets = _rival_sets(design, term)
    result = pd.DataFrame(
        {
            "share": [*chosen.mean(axis=0), *(chosen[:, s].any(axis=1).mean() for s in sets)],
            "kind": ["term"] * len(names) + ["rivals"] * len(sets),
        },
        index=names + [" or ".join(names[t] for t in members) for members in sets],
    )
    result.attrs["statuses"] = _statuses(repeats)
    return result


def split_selection(
    design: Design, options: Options, share: float = 0.5, seed: int | None = None
) -> tuple[Design, Selection]:
    """Hold out a `share` of the rows and select on the rest. Gives the warnings that `fit` would.

    Returns the held-out rows, and the selection with its winner refitted and checked on them.
    """
    splitter = options.holding_out(as_share(share, "share"))
    learning, held = draw_split(splitter, design, options.family, _seed(seed, options)).sides()
    try:
        selection = run_selection(*_part(design, learning, options), warn=False)
    except _UNSUITED_ROWS as error:
        raise type(error)(f"On the {learning.size} rows left to select on: {error}") from error
    held_out = held.of(design)
    result = refitted(selection, held_out, options)
    findings = replace(selection, separated=result.separated, poisson_limit=result.poisson_limit)
    warn_about(findings, options)
    return held_out, result


def _seed(seed: int | None, options: Options) -> int:
    return options.seed if seed is None else as_whole(seed, "seed")


def _part(design: Design, rows: Part, options: Options) -> tuple[Design, Options]:
    """The design and options for selecting on these rows."""
    part = rows.of(design)
    options = replace(supported(options, design, part), nbest=1)
    if not varies(part):
        raise errors.DataError(f"The response {design.response.name} is constant.")
    return part, options


def _one_repeat(study: _Study, number: int, budget: Budget) -> _Repeat:
    design, options = study.design, study.options
    halves = options.holding_out(0.5)
    learning, held = draw_split(halves, design, options.family, study.seed, number).sides()
    try:
        selection = select(*_part(design, learning, options), budget, explain=False)
        subset = selection.best.subset or ()
        tested = study.tested and subset
        pvalues = held_out_pvalues(held.of(design), options, subset) if tested else ()
    except _UNSUITED_ROWS as error:
        return _Repeat(None, error=error)
    return _Repeat(selection.best.status, subset, pvalues, selection.caveat)


def _repeat(study: _Study, options: Options, count: int, noun: str) -> list[_Repeat]:
    """Run the repeats, and warn of those that failed or ran out of time. All are returned."""
    budget = Budget(n_jobs=options.n_jobs, executor=options.executor)
    if not options.time_limit_given:
        budget = replace(budget, quiet=QUIET_SECONDS, horizon=options.time_limit)
    with (
        bar(options.progress, count, "{desc} |{bar}| {n} of {total} " + noun) as show,
        Workers(study, study.design, options, budget) as workers,
    ):
        results = workers.run(
            _one_repeat, range(count), lambda done: show(done, "holiform"), each=options.time_limit
        )
    repeats = [results[number] for number in range(count)]
    if failures := [repeat.error for repeat in repeats if repeat.error is not None]:
        cause = f"On half of the rows: {failures[0]}"
        if len(failures) == count:
            raise type(failures[0])(f"All of the {noun} failed. {cause}") from failures[0]
        errors.warn(
            f"{len(failures)} of {count} {noun} failed, and count as selecting no term. {cause}",
            errors.DataWarning,
        )
    unproved = [
        repeat.caveat for repeat in repeats if repeat.status in (Status.FEASIBLE, Status.UNKNOWN)
    ]
    if caveats := list(filter(None, unproved)):
        errors.warn(
            f"In {len(caveats)} of {count} {noun} the model is not proved best: {caveats[0]}",
            errors.HoliformWarning,
        )
    if late := unproved.count(None):
        cause, remedy = f"The time limit of {options.time_limit:g} s ended the search", "Raise"
        if not options.time_limit_given:
            cause, remedy = "The search stopped short of a proof", "Give a"
        errors.warn(
            f"{cause} in {late} of {count} {noun}. They count with the best model found, so "
            f"another run may differ. {remedy} time_limit, lower k, or offer fewer candidates.",
            errors.TimeLimitWarning,
        )
    return repeats


def _statuses(repeats: list[_Repeat]) -> dict[str, int]:
    return dict(Counter(str(repeat.status or "failed") for repeat in repeats).most_common())


def _terms(design: Design) -> tuple[list[str], list[int]]:
    """The terms' names, and each candidate's place among them: a term may have several codings."""
    names = list(dict.fromkeys(candidate.name for candidate in design.candidates))
    place = {name: t for t, name in enumerate(names)}
    return names, [place[candidate.name] for candidate in design.candidates]


def _rival_sets(design: Design, term: list[int]) -> list[list[int]]:
    """Sets of terms that all exclude each other, as x, log(x) and sqrt(x) do.

    With `by="column"`, the columns of one basis have the same rivals and count as one member.
    """
    members: dict[object, list[int]] = {}
    for j, candidate in enumerate(design.candidates):
        if candidate.rivals:
            key = candidate.rivals if design.by == "column" else candidate.name
            members.setdefault(key, []).append(j)
    member = {j: m for m, candidates in enumerate(members.values()) for j in candidates}
    pairs = {(m, member[i]) for j, m in member.items() for i in design.candidates[j].rivals}
    cliques = Structure(len(members), tuple(exclusions(pairs, "pairing"))).cliques
    sizes = np.bincount(cliques)
    sets: dict[int, set[int]] = {}
    for j, m in member.items():
        if sizes[cliques[m]] > 1:
            sets.setdefault(cliques[m], set()).add(term[j])
    return [sorted(terms) for terms in sets.values()]
