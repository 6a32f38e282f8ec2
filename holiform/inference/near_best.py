"""Every valid model whose criterion is near the best, and the average over them."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from holiform import errors
from holiform.criteria.information import CRITERIA, Criterion
from holiform.engines.base import Budget, Clock
from holiform.engines.pool import Pool, evaluate
from holiform.errors import OptionError, method
from holiform.fitting.subset import to_raw_scale
from holiform.inference.averaged import averaged_prediction
from holiform.inference.selected import selected_subset
from holiform.options import Options
from holiform.problem.goal import Found, Goal, Solution
from holiform.problem.problem import Problem
from holiform.results.plots.near_best import model_map
from holiform.results.result import Result
from holiform.results.sources import Restored, Searched
from holiform.results.text import rtables, wording
from holiform.results.text.summary import as_html
from holiform.selection.cap import capped
from holiform.selection.feasibility import possible_sizes
from holiform.selection.phrases import count
from holiform.support.arguments import as_number, as_whole, one_of
from holiform.support.arrays import Floats, Subset
from holiform.support.blas import one_blas_thread
from holiform.support.progress import search_bar

if TYPE_CHECKING:
    from holiform.matrix import Design

_SHOWN = 10


@dataclass(frozen=True, eq=False)
class NearBest:
    """The answer of `Fit.near_best`. Its length is the number of models.

    Attributes
    ----------
    within : float
    criterion : str
        The criterion's name in print.
    complete : bool
        Whether it is proved that no other valid model is within the margin.
    models : DataFrame
        By rank: `k`, `terms`, `deviance`, `criterion`, its difference `delta` from the best, and
        `weight`, which is exp(-delta / 2) scaled to add up to one.
    importance : Series
        For every candidate term, the weight of the models that hold it, largest first.
    params, bse : Series
        The weighted average of each coefficient, which is zero in a model that lacks it, and its
        unconditional standard error, which adds the spread among the models.
    """

    within: float
    criterion: str
    complete: bool
    models: pd.DataFrame
    importance: pd.Series
    params: pd.Series
    bse: pd.Series
    _fit: Any = field(repr=False)
    _columns: list[tuple[str, int]] = field(repr=False)
    """The columns that any model has, as `_keys` names them."""
    _coef: Floats = field(repr=False)
    """A row for each model: those of `_columns`, in the order of `Loss.names`."""
    _weights: Floats = field(repr=False)
    _holds: pd.DataFrame = field(repr=False)
    """Whether each model holds each term that any does, most important first."""

    def __len__(self) -> int:
        return len(self._weights)

    def __repr__(self) -> str:
        opening = f"{count(len(self), 'valid model')} within {self.within:g} of the best"
        ending = "The list is complete." if self.complete else "There may be more."
        shown = self.models.head(_SHOWN)
        cells = {
            self.criterion: [f"{x:.2f}" for x in shown["criterion"]],
            "delta": [f"{x:.2f}" for x in shown["delta"]],
            "weight": [f"{x:.3f}" for x in shown["weight"]],
        }
        table = rtables.matrix([str(rank) for rank in shown.index], cells)
        lines = [f"{opening} {self.criterion}. {ending}", "", f"{table[0]}  terms"]
        for numbers, terms in zip(table[1:], shown["terms"], strict=True):
            text = wording.paragraph(
                f"{numbers}  {wording.sum_of(terms)}", " " * len(numbers) + "  "
            )
            lines += text
        lines += [f"... and {len(self) - _SHOWN:,} more"] * (len(self) > _SHOWN)
        if len(held := self.importance[self.importance > 0].head(2 * _SHOWN)):
            shares = [f"{share:.2f}" for share in held]
            lines += ["", "Importance:", *rtables.named_vector(list(held.index), shares, 2)]
        return "\n".join(line.rstrip() for line in lines)

    def _repr_html_(self) -> str:
        return as_html(repr(self))

    def predict(self, newdata: Any = None, type: str = "response") -> pd.Series | pd.DataFrame:
        """The weighted average of the models' predictions.

        Parameters
        ----------
        newdata : data frame, optional
            It needs the variables of all the models. By default, the rows that were fitted.
        type : {"response", "link"}
            Whether the models' means are averaged, or their linear predictors. For classes the
            means are probabilities, in a column for each class. For Cox's model they are relative
            risks.

        Examples
        --------
        >>> import holiform as hf
        >>> from statsmodels.datasets import stackloss
        >>> data = stackloss.load_pandas().data
        >>> hf.fit("STACKLOSS ~ .", data).near_best(12).predict(data[:2]).round(1).tolist()
        [38.3, 38.3]
        """
        on_link = one_of(type, "type", ("response", "link")) == "link"
        design, family = self._fit._source.design, self._fit._source.options.family
        wanted = set(self._columns)
        columns = [j for j, key in enumerate(_keys(design)) if key in wanted]
        return averaged_prediction(
            design, family, columns, self._coef, self._weights, newdata, on_link
        )

    def plot(self) -> Any:
        """Draw the terms of each model, as wide as its weight, and return the figure."""
        return model_map(self._holds, self._weights, self.criterion, self.complete)


def near_best(
    fit: Result, source: Searched | Restored, options: Options, within: float, max_models: int
) -> NearBest:
    within, most = as_number(within, "within"), as_whole(max_models, "max_models", low=1)
    clock, design, name = Clock(), source.design, _criterion_name(options)
    problem = options.problem(design)
    if options.sizes is None:
        problem = capped(problem)
    # One more than is wanted shows whether the cap cut the list short.
    sizes, criterion = possible_sizes(problem, options.sizes), Criterion(name, problem.sample)
    goal = Goal(sizes, most + 1, criterion, within=within)
    with one_blas_thread:
        solution = _search(problem, goal, options, clock, selected_subset(source, problem))
        found = solution.found[:most]
        if not found:
            known = "passes every check" if solution.proved else "was found in time"
            raise OptionError(f"No model {known}, so there are none to list. Relax a rule.")
        columns, coef, variances = _coefficients(problem, [model.subset for model in found])
    overflows = len(solution.found) > most
    _warn(solution, overflows, found, within, options)

    models = _table(design, found, criterion)
    weights, keys = models["weight"].to_numpy(copy=True), _keys(design)
    holds = _membership(problem, found, weights)
    importance = pd.Series(np.minimum(weights @ holds.to_numpy(), 1), holds.columns, float)
    others = [name for name in dict.fromkeys(problem.labels.candidates) if name not in holds]
    names = problem.sample.loss.names([design.columns[j] for j in columns])
    return NearBest(
        within,
        source.record.criterion,
        solution.proved and not overflows,
        models,
        importance.reindex([*holds, *others], fill_value=0.0).rename("importance"),
        *_averaged(names, coef, variances, weights),
        fit,
        [keys[j] for j in columns],
        coef,
        weights,
        holds,
    )


def _criterion_name(options: Options) -> str:
    name = options.criterion
    if not isinstance(name, str) or CRITERIA[name].higher_is_better:
        raise OptionError(
            "near_best weighs models by their differences in AIC, BIC or the like, which this "
            f"fit's criterion does not give. Call {method('update', criterion='bic')} first."
        )
    if options.l1[0] or options.l2[0]:
        raise OptionError(
            "near_best weighs models by their likelihoods, which take no account of a penalty. "
            f"Call {method('update', l1=0, l2=0)} first."
        )
    return name


def _search(problem: Problem, goal: Goal, options: Options, clock: Clock, own: Subset) -> Solution:
    """The engine's list, and the fit's own model if a search that was cut short missed it."""
    with search_bar(options.progress, options.time_limit, clock.elapsed) as report:
        seconds = options.search_seconds
        budget = Budget(seconds, options.n_jobs, options.executor, report, clock=clock)
        (solution,) = options.engine._solve(problem, goal, budget)
    pool = Pool(problem, goal)
    for found in filter(None, (*solution.found, evaluate(problem, goal, own))):
        pool.add(found)
    return replace(solution, found=pool.ranked())


def _warn(
    solution: Solution, overflows: bool, found: tuple[Found, ...], within: float, options: Options
) -> None:
    if solution.caveat and not solution.proved:
        errors.warn(f"The list may lack models: {solution.caveat}", errors.HoliformWarning)
    elif not solution.proved:
        errors.warn(
            f"The time limit of {options.time_limit:g} s ended the search, so the list may lack "
            "models, and the weights are among those found. Raise time_limit, or lower within.",
            errors.TimeLimitWarning,
        )
    elif overflows:
        errors.warn(
            f"More than {count(len(found), 'valid model')} are within {within:g} of the best. "
            f"The list holds the best of them, which reach {found[-1].score - found[0].score:.3g}. "
            "Raise max_models, or lower within.",
            errors.HoliformWarning,
        )


def _table(design: Design, found: tuple[Found, ...], criterion: Criterion) -> pd.DataFrame:
    scores = np.array([model.score for model in found])
    delta = np.maximum(scores - scores[0], 0.0)
    columns = {
        "k": [len(model.subset) for model in found],
        "terms": [list(design.model(model.subset, rows=False).terms) for model in found],
        "deviance": [model.objective for model in found],
        "criterion": [criterion.shown(x.objective, x.columns, x.powers) for x in found],
        "delta": delta,
        "weight": np.exp(-delta / 2) / np.exp(-delta / 2).sum(),
    }
    return pd.DataFrame(columns, pd.RangeIndex(1, len(found) + 1, name="rank"))


def _membership(problem: Problem, found: tuple[Found, ...], weights: Floats) -> pd.DataFrame:
    names = problem.labels.candidates
    used = sorted({j for model in found for j in model.subset})
    place = {name: t for t, name in enumerate(dict.fromkeys(names[j] for j in used))}
    holds = np.zeros((len(found), len(place)), bool)
    for row, model in zip(holds, found, strict=True):
        row[[place[names[j]] for j in model.subset]] = True
    order = np.argsort(-(weights @ holds).round(12), kind="stable")
    return pd.DataFrame(holds, columns=list(place)).iloc[:, order]


def _coefficients(problem: Problem, subsets: list[Subset]) -> tuple[list[int], Floats, Floats]:
    """The columns that any model has, and each model's coefficients and their variances."""
    loss = problem.sample.loss
    columns = sorted({j for subset in subsets for j in problem.columns(subset).tolist()})
    # Positions stand in for names, which two codings of a term may share.
    place = {name: t for t, name in enumerate(loss.names(list(map(str, columns))))}
    coef, variances = np.zeros((2, len(subsets), len(place)))
    for row, subset in enumerate(subsets):
        trial = problem.trial(subset)
        assert trial is not None
        fit = trial.fit
        places = [place[name] for name in loss.names(list(map(str, fit.columns)))]
        change, coef[row, places] = to_raw_scale(problem.sample, fit.columns, fit.coef)
        variances[row, places] = fit.covariance().of(change).standard_errors ** 2
    return columns, coef, variances


def _averaged(
    names: list[str], coef: Floats, variances: Floats, weights: Floats
) -> tuple[pd.Series, pd.Series]:
    """By the law of total variance. Codings of one term may share a column's name."""
    place, distinct = pd.factorize(np.array(names, dtype=object))
    merge = np.eye(len(distinct))[place]
    coef, variances = coef @ merge, variances @ merge
    mean = weights @ coef
    error = np.sqrt(weights @ (variances + (coef - mean) ** 2))
    return pd.Series(mean, list(distinct)), pd.Series(error, list(distinct))


def _keys(design: Design) -> list[tuple[str, int]]:
    """Each column's label, and how many columns before it have the same one."""
    seen, keys = Counter[str](), []
    for label in design.columns:
        keys.append((label, seen[label]))
        seen[label] += 1
    return keys
