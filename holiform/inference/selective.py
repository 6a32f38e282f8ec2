"""Inference on all the rows, conditional on the selection having chosen this model.

Under normal errors, a coefficient's estimate is independent of the rest of the response. With
that rest held fixed the response can only move along a line, so the estimate is normal, truncated
to the stretches of the line on which the whole selection gives the same model.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from holiform import errors
from holiform.engines.base import Budget
from holiform.errors import DataError, OptionError, method
from holiform.fitting.sample import RANK_TOLERANCE
from holiform.inference import line
from holiform.inference.selected import selected_subset
from holiform.inference.truncated import Truncated
from holiform.options import Options
from holiform.problem.problem import Problem
from holiform.results.result import Result
from holiform.results.sources import Restored, Searched
from holiform.selection.outcome import Choice, Status
from holiform.selection.run import select
from holiform.selection.select import select_by_criterion
from holiform.selection.standings import Search
from holiform.selection.validation.workers import Workers, portable
from holiform.support.arguments import as_level, as_number
from holiform.support.arrays import Floats, Subset
from holiform.support.progress import bar

if TYPE_CHECKING:
    from holiform.matrix import Design

_LEAST_DF = 5
"""With fewer residual degrees of freedom, the model with every candidate says too little of σ."""
_LEAST_SEARCHES_LEFT = 10


class _Noise(NamedTuple):
    sigma: float
    df: float
    source: str


@dataclass(frozen=True, eq=False)
class _Lines:
    """For each coefficient, the line through the response along which only it changes."""

    design: Design
    options: Options
    subset: Subset
    valid: bool
    steps: Floats
    """Columns: the change in the response that adds one standard error to a coefficient."""
    statistics: Floats


class _Walk(NamedTuple):
    stretches: Floats
    searches: int
    unproved: int


def selective_inference(
    fit: Result, source: Searched | Restored, options: Options, level: float, sigma: float | None
) -> pd.DataFrame:
    level = as_level(level, "level")
    if not options.family.is_gaussian:
        raise OptionError(
            f"selective_inference needs normal errors, and the family is {options.family.name}. "
            f"Use {method('split_inference')}, {method('adjusted_pvalues')} or "
            f"{method('stability')}, which split the rows and suit every family."
        )
    if options.sandwich is not None:
        raise OptionError(
            "selective_inference needs independent errors of equal variance, which vcov denies. "
            f"Use {method('split_inference')} or {method('adjusted_pvalues')}, which follow vcov."
        )
    design, names = source.design, list(fit.params.index)
    problem = options.problem(design)
    if problem.restrictions:
        raise OptionError(
            "selective_inference needs estimates that are linear in the response, which Bounds "
            f"and Constraint deny. Use {method('split_inference')} or {method('adjusted_pvalues')}."
        )
    subset, params = selected_subset(source, problem), fit.params.to_numpy()
    noise = _noise(source, problem, sigma)
    defined = np.flatnonzero(~np.isnan(params))
    directions, unscaled = _directions(design, design.model(subset).X[:, defined])
    spread = noise.sigma * unscaled
    valid = problem.valid_trial(subset) is not None
    quiet = replace(portable(options), nbest=1)
    lines = _Lines(design, quiet, subset, valid, noise.sigma * directions, params[defined] / spread)
    walks = _walk_all(lines, options)

    table = np.full((len(params), 4), np.nan)
    stretches = {}
    for j, error, walk in zip(defined, spread, walks, strict=True):
        law = Truncated(walk.stretches, noise.df)
        limits = params[j] + error * np.array(law.interval(level))
        table[j] = params[j], *limits, law.pvalue(-params[j] / error)
        stretches[names[j]] = (params[j] + error * walk.stretches).tolist()
    result = pd.DataFrame(table, names, ["estimate", "lower", "upper", "pvalue"])
    proved = _report(walks, source.record.best.status, options)
    result.attrs = {"sigma": noise.sigma, "df": noise.df, "sigma_from": noise.source}
    result.attrs |= {"proved": proved, "stretches": stretches}
    return result


def _noise(source: Searched | Restored, problem: Problem, given: float | None) -> _Noise:
    """The residuals of the model with every candidate are the same whichever subset is chosen."""
    if given is not None:
        return _Noise(as_number(given, "sigma", above=True), math.inf, "given")
    sample = problem.sample
    factor: Any = np.empty((0, sample.p + 1))
    for block in sample.blocks(sample.p + 1):
        factor = np.linalg.qr(np.vstack([factor, block]), mode="r")
    left, values, _ = np.linalg.svd(factor[:, :-1] / sample.length, full_matrices=False)
    frame, y = left[:, values > RANK_TOLERANCE], factor[:, -1]
    squares = float(np.sum((y - frame @ (frame.T @ y)) ** 2))
    df, origin = source.estimates.nobs - sample.intercept - frame.shape[1], "all candidates"
    if df < min(_LEAST_DF, source.estimates.df_resid):
        squares, df = source.estimates.deviance, source.estimates.df_resid
        origin = "selected model"
        errors.warn(
            "The model with every candidate leaves too few residual degrees of freedom, so sigma "
            "is estimated from the selected model. The selection makes that too small, and the "
            "intervals too short. Give sigma= if you know it.",
            errors.HoliformWarning,
        )
    if df < 1 or squares <= sample.negligible:
        raise DataError("The fit is exact, so it gives no estimate of sigma. Give sigma=.")
    return _Noise(math.sqrt(squares / df), float(df), origin)


def _directions(design: Design, X: Floats) -> tuple[Floats, Floats]:
    """The columns of X(X'WX)⁻¹ at unit weighted length, and the standard errors at σ = 1."""
    weights = np.ones(len(X)) if design.weights is None else design.weights
    if design.frequencies is not None:  # a row's copies all move alike
        weights = weights * design.frequencies
    means = np.zeros(X.shape[1])
    if design.intercept:
        means[1:] = weights @ X[:, 1:] / weights.sum()
    centred = X - means
    factor = np.linalg.qr(centred * np.sqrt(weights)[:, None], mode="r")
    root = linalg.solve_triangular(factor, np.eye(len(factor)))
    raw = root.copy()
    raw[0] -= means @ root  # the intercept on the data's scale
    unscaled = np.linalg.norm(raw, axis=1)
    return centred @ root @ (raw.T / unscaled), unscaled


def _walk_all(lines: _Lines, options: Options) -> list[_Walk]:
    """The lines share the time limit, and each is started however little of it is left."""
    total, budget = len(lines.statistics), Budget(n_jobs=options.n_jobs, executor=options.executor)
    with (
        bar(options.progress, total, "{desc} |{bar}| {n} of {total} coefficients") as show,
        Workers(lines, lines.design, options, budget) as workers,
    ):
        each = options.search_seconds / math.ceil(total / workers.width)
        walks = workers.run(_walk, range(total), lambda done: show(done, "holiform"), each=each)
    return [walks[number] for number in range(total)]


def _walk(lines: _Lines, number: int, budget: Budget) -> _Walk:
    design, options, null = lines.design, lines.options, -float(lines.statistics[number])
    problem_at = _problems_along(design, options, lines.steps[:, number])
    expected, asked, searches, unproved = len(line.probes(null)), 0, 0, 0

    def is_chosen(distance: float) -> bool:
        nonlocal asked, searches, unproved
        if budget.clock.cancelled.is_set():
            raise CancelledError
        asked, problem = asked + 1, problem_at(distance)
        if (problem.valid_trial(lines.subset) is not None) != lines.valid:
            return False
        allowed = budget.share(3 / max(expected - asked, _LEAST_SEARCHES_LEFT))
        moved = _moved(design, distance * lines.steps[:, number])
        if isinstance(options.criterion, str):
            best = select_by_criterion(moved, options, allowed, False, problem).best
        else:
            best = select(moved, options, allowed, explain=False).best
        searches += 1
        if best.status in (Status.OPTIMAL, Status.INFEASIBLE):
            return best.subset == lines.subset
        unproved += 1
        return best.subset == lines.subset or _beats(lines, problem, best)

    return _Walk(line.stretches(is_chosen, null), searches, unproved)


def _moved(design: Design, change: Floats) -> Design:
    values = design.response.values + change
    return replace(design, response=replace(design.response, values=values))


def _problems_along(design: Design, options: Options, step: Floats) -> Callable[[float], Problem]:
    """The problem at each distance. Only the response's cross-products change, and linearly."""
    problem = options.problem(design)
    sample, ahead = problem.sample, options.problem(_moved(design, step)).sample
    slope = ahead.cross_products[-1] - sample.cross_products[-1]
    kept = {name: getattr(sample, name) for name in ("centre", "length", "tolerance")}

    def at(distance: float) -> Problem:
        observed = replace(sample.loss.observed, y=sample.y + distance * (ahead.y - sample.y))
        moved = replace(sample, loss=replace(sample.loss, observed=observed))
        products = sample.cross_products.copy()
        products[-1] = products[:, -1] = products[-1] + distance * slope
        products[-1, -1] = moved.w @ moved.target**2
        vars(moved).update(kept, cross_products=products)
        return replace(problem, sample=moved)

    return at


def _beats(lines: _Lines, problem: Problem, found: Choice) -> bool:
    """Whether the selected model beats what a search that was cut short has found."""
    options = lines.options
    if not lines.valid or found.status == Status.UNKNOWN:
        return lines.valid
    if not isinstance(options.criterion, str):
        return False
    search = Search(problem, options.engine, options.criterion)
    own = search.choice_of(lines.subset, Status.FEASIBLE)
    if options.sizes is not None and len(options.sizes) == 1:
        return own.objective < found.objective
    values = [search.criterion.value(model.deviance, model.columns) for model in (own, found)]
    return values[0] < values[1]


def _report(walks: list[_Walk], status: Status, options: Options) -> bool:
    """Whether every search was proved, with a warning if not."""
    searches = 1 + sum(walk.searches for walk in walks)
    unproved = sum(walk.unproved for walk in walks)
    unproved += status in (Status.FEASIBLE, Status.UNKNOWN)
    if unproved:
        errors.warn(
            f"{unproved} of the {searches} searches behind these figures, the fit's among them, "
            f"ended unproved within the time limit of {options.time_limit:g} s. A better model "
            "may have been missed, so the coverage is not guaranteed. Raise time_limit, or use "
            f"{method('split_inference')}, which needs no proof.",
            errors.TimeLimitWarning,
        )
    return not unproved
