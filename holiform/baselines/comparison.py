"""`compare`: five ways to select a model, in one table."""

from __future__ import annotations

import inspect
import math
import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from holiform.api import fit
from holiform.baselines.forward_selection import forward
from holiform.baselines.held_out import read_test, split_off
from holiform.baselines.menu import Menu, Pick
from holiform.baselines.r_methods import InR
from holiform.baselines.r_session import Runner, connect
from holiform.baselines.scores import COLUMNS, score, unconstrained
from holiform.criteria.information import Criterion
from holiform.criteria.splits import as_criterion, columns_read
from holiform.errors import ArgumentTypeError, OptionError
from holiform.families.response import check_response
from holiform.fitting.penalty import Penalty
from holiform.fitting.sample import Sample
from holiform.matrix import Design, build_design
from holiform.options import Options, read_options
from holiform.problem.problem import Problem
from holiform.problem.vcov import cluster_columns
from holiform.selection.outcome import Selection
from holiform.selection.run import run_selection
from holiform.selection.validation.folds import supported

_STATUS_NOTES = {
    "optimal": "",
    "feasible": "not proved best within the time limit",
    "infeasible": "no model is valid; this is the closest",
    "unknown": "no valid model was found in time; this is the closest",
}


def compare(
    formula: Any, data: Any, k: Any = None, test: Any = None, **fit_options: Any
) -> pd.DataFrame:
    """Select a model with holiform and with the usual methods, on the same rows and candidates.

    It needs R with glmnet, and rpy2 (the `r` extra). Every method's terms are refitted without a
    penalty and put to the same checks.

    Parameters
    ----------
    formula, data
        As for `fit`.
    k : int, range or None
        The number of terms. With None each method chooses its own: `step` in both directions by
        the criterion, and glmnet by `cv.glmnet`. With several, all take the size that holiform
        chose.
    test : data frame or float, optional
        Rows to measure `test_error` on, or the share of `data` to hold out for that.
    **fit_options
        Any other option of `fit`. `time_limit` is for each method.

    Returns
    -------
    pandas.DataFrame
        Rows "holiform", "step", "glmnet", "best subset" (no tests, rules or penalty) and "forward"
        (greedy, but respecting rivals). Columns `terms`, `size`, `deviance`, `adj_r2`,
        `relative_power` (`adj_r2` over the best subset's), `insignificant` (terms), `residual_p`
        (of equal variance), `rules_broken`, `seconds`, `test_error` (mean deviance, which for
        least squares is the mean squared error) and `note`, which says why if a method failed.

    Examples
    --------
    >>> from statsmodels.datasets import longley
    >>> table = compare("TOTEMP ~ .", longley.load_pandas().data, k=3)
    >>> table.loc["holiform", "terms"], table.loc["step", "terms"]
    (['UNEMP', 'ARMED', 'YEAR'], ['GNP', 'UNEMP', 'ARMED'])
    """
    return compare_through(connect(), formula, data, k, test, fit_options)


def compare_through(
    run: Runner, formula: Any, data: Any, k: Any, test: Any, fit_options: Mapping[str, Any]
) -> pd.DataFrame:
    """`compare`, with a given way to reach R."""
    arguments = _arguments_of_fit(formula, data, k, fit_options)
    options = read_options(**arguments)
    design, options, held_out = _rows(arguments, options, test)
    selection = run_selection(design, options)

    size = None if options.sizes is None else selection.best.size
    problem, menu = options.problem(design), Menu(design, options.include)
    plain = replace(options, significance=None, residuals=None, rules=(), l1=(0.0,), l2=(0.0,))
    if size is not None:
        plain = replace(plain, sizes=(size,), criterion="bic")
    in_r = InR(run, menu, options, size)
    picks = {
        "holiform": replace(_pick(selection), constrained=True),
        "step": _step(in_r, options, size),
        "glmnet": in_r.glmnet(),
        "best subset": _pick(run_selection(design, plain, warn=False)),
        "forward": _forward(menu, unconstrained(problem), options, size),
    }
    for method in ("step", "glmnet", "forward") if menu.has_forms else ():
        picks[method] = _noted(picks[method], "takes the simplest form of each fp()")
    rows = [score(pick, design, problem, held_out) for pick in picks.values()]
    table = pd.DataFrame(rows, index=pd.Index(picks, name="method"), columns=COLUMNS)
    best = table.loc["best subset", "adj_r2"]
    table["relative_power"] = table["adj_r2"] / best if best > 0 else math.nan
    return table.astype({"size": "Int64"})


def _arguments_of_fit(formula: Any, data: Any, k: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    try:
        bound = inspect.signature(fit).bind(formula, data, k, **given)
    except TypeError as error:
        raise ArgumentTypeError(f"compare takes the options of fit, and {error}.") from None
    bound.apply_defaults()
    return bound.arguments | {"criterion": as_criterion(bound.arguments["criterion"])}


def _rows(
    arguments: Mapping[str, Any], options: Options, test: Any
) -> tuple[Design, Options, Sample | None]:
    """The design and options to select with, and any rows to score on."""
    shaping = arguments.keys() & inspect.signature(build_design).parameters.keys()
    aside = (*columns_read(options.criterion), *cluster_columns(arguments["vcov"]))
    design = build_design(**{name: arguments[name] for name in shaping}, aside=aside)
    check_response(design, options.family)
    options = replace(options, include=design.term_names(options.include))
    if test is None:
        return design, options, None
    if not isinstance(test, numbers.Real):
        return design, options, read_test(design, options.family, test)
    part, held_out = split_off(design, options, test)  # type: ignore[arg-type]
    return part, supported(options, design, part), held_out


def _pick(selection: Selection) -> Pick:
    best, penalty = selection.best, Penalty(selection.l1, selection.l2)
    pick = Pick(best.subset, selection.seconds, _STATUS_NOTES[best.status], penalty)
    if selection.penalised is None:
        return pick
    return _noted(pick, f"predicts with l1={selection.l1:g}, l2={selection.l2:g}")


def _step(in_r: InR, options: Options, size: int | None) -> Pick:
    """`step` knows only a fixed charge for each coefficient, so it takes the nearer criterion."""
    criterion = "bic" if options.criterion in ("bic", "ebic") else "aic"
    pick = in_r.step(criterion)
    differs = size is None and pick.subset is not None and criterion != options.criterion
    return _noted(pick, f"by {criterion.upper()}") if differs else pick


def _forward(menu: Menu, problem: Problem, options: Options, size: int | None) -> Pick:
    if size is not None:
        return forward(menu, problem, size, options.time_limit)
    name = options.criterion if isinstance(options.criterion, str) else "aic"
    try:
        criterion = Criterion(name, problem.sample)
    except OptionError as error:
        return Pick(None, note=f"failed: {error}")
    pick = forward(menu, problem, criterion, options.time_limit)
    return pick if name == options.criterion else _noted(pick, "by AIC")


def _noted(pick: Pick, note: str) -> Pick:
    return replace(pick, note="; ".join(filter(None, [pick.note, note])))
