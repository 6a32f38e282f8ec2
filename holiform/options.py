"""The options of `fit`, checked once."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from holiform.criteria.information import check_criterion
from holiform.criteria.splits import CV, Splitter, as_criterion, holding_out
from holiform.engines.base import Engine
from holiform.errors import ArgumentTypeError, OptionError, literal
from holiform.families.family import Family, find_family
from holiform.fitting.penalty import Penalty
from holiform.fitting.sandwich import Clustered, Sandwich
from holiform.problem.pose import build_problem
from holiform.problem.problem import Problem
from holiform.problem.rules import Closest, Rule
from holiform.problem.vcov import read_vcov
from holiform.support import arguments, cores, forks

if TYPE_CHECKING:
    from holiform.matrix import Design

_MOST_SIZES = 100_000


class _Default(float):
    """A number that the user did not give, which is otherwise like any other."""

    def __call__(self) -> float:
        # scikit-learn's checks admit only defaults that are plain or callable.
        return float(self)


DEFAULT_TIME_LIMIT = _Default(60.0)


class AutoGrid(tuple[float, ...]):
    """A penalty of "auto". It holds zero alone, until validation scales a grid to the data."""


@dataclass(frozen=True)
class Options:
    """Everything that a selection needs besides the design."""

    sizes: tuple[int, ...] | None
    family: Family
    missing: str
    criterion: str | Splitter
    nbest: int
    l1: tuple[float, ...]
    l2: tuple[float, ...]
    include: tuple[str, ...]
    significance: float | None
    residuals: float | None
    rules: tuple[Rule, ...]
    engine: Engine
    time_limit: float
    time_limit_given: bool
    n_jobs: int
    executor: Any
    progress: bool | None
    seed: int
    sandwich: Sandwich | None = None
    """What `vcov` asks for, on every row of the data."""

    @property
    def closest(self) -> Closest:
        return next((rule for rule in self.rules if isinstance(rule, Closest)), Closest())

    @property
    def search_seconds(self) -> float:
        """The time limit, less a little for fitting and checking the winner."""
        return self.time_limit - min(0.05 * self.time_limit, 0.5)

    def problem(self, design: Design) -> Problem:
        """The problem that these options pose on a design, at the first l1 and l2."""
        problem = build_problem(
            design,
            self.family,
            include=self.include,
            significance=self.significance,
            residuals=self.residuals,
            rules=self.rules,
            penalty=Penalty(self.l1[0], self.l2[0]),
            seed=self.seed,
            threads=self.n_jobs,
            sandwich=self.sandwich,
        )
        penalised = any(isinstance(grid, AutoGrid) or any(grid) for grid in (self.l1, self.l2))
        return problem if penalised else self.engine._pose(problem)

    def holding_out(self, share: float) -> Splitter:
        """One split that keeps whole the criterion's groups, or else any clusters."""
        return _by_cluster(holding_out(share, self.criterion), self.sandwich)


def _by_cluster(splitter: Splitter, sandwich: Sandwich | None) -> Splitter:
    """The splitter with the clusters for groups, unless it has groups or folds of its own."""
    drawn = not isinstance(splitter, CV) or isinstance(splitter.folds, int)
    if not isinstance(sandwich, Clustered) or splitter.groups is not None or not drawn:
        return splitter
    return replace(splitter, groups=sandwich.labels[:, 0])


def read_options(**given: Any) -> Options:
    """Check the arguments of `fit` that do not shape the design."""

    def unless_none(name: str, read: Any) -> Any:
        return None if given[name] is None else read(given[name], name)

    family = find_family(
        given["family"], given["link"], power=given["power"], ties=given.get("ties")
    )
    criterion = as_criterion(given["criterion"])
    sandwich = read_vcov(given.get("vcov"), given.get("data"))
    if isinstance(criterion, Splitter):
        criterion = _by_cluster(criterion._on(given["data"]), sandwich)
    else:
        criterion = check_criterion(criterion, family)
    return Options(
        sizes=_sizes(given["k"]),
        family=family,
        missing=arguments.one_of(given["missing"], "missing", ("drop", "fill")),
        criterion=criterion,
        nbest=arguments.as_whole(given["nbest"], "nbest", low=1),
        l1=_penalties(given["l1"], "l1", criterion),
        l2=_penalties(given["l2"], "l2", criterion),
        include=arguments.as_names(given["include"], "include"),
        significance=unless_none("significance", arguments.as_level),
        residuals=unless_none("residuals", arguments.as_level),
        rules=_rules(given["rules"]),
        engine=_engine(given["engine"]),
        time_limit=_seconds(given["time_limit"]),
        time_limit_given=not isinstance(given["time_limit"], _Default),
        n_jobs=cores.read_jobs(given["n_jobs"]),
        executor=_executor(given["executor"]),
        progress=unless_none("progress", arguments.as_flag),
        seed=arguments.as_whole(given["seed"], "seed"),
        sandwich=sandwich,
    )


def _sizes(k: Any) -> tuple[int, ...] | None:
    if k is None:
        return None
    listed = list(itertools.islice(k, _MOST_SIZES + 1)) if arguments.is_several(k) else [k]
    if not 0 < len(listed) <= _MOST_SIZES:
        raise OptionError(
            f"k must hold from 1 to {_MOST_SIZES:,} sizes, or be {literal(None)} for any size."
        )
    return tuple(sorted({arguments.as_whole(size, "k") for size in listed}))


def _penalties(value: Any, name: str, criterion: str | Splitter) -> tuple[float, ...]:
    if automatic := isinstance(value, str) and value.lower() == "auto":
        values: tuple[float, ...] = AutoGrid((0.0,))
    else:
        listed = list(value) if arguments.is_several(value) else [value]
        values = tuple(dict.fromkeys(arguments.as_number(item, name) for item in listed))
    if not values:
        raise OptionError(f"{name} is empty. Give a number, or several to choose from.")
    if (len(values) > 1 or automatic) and not isinstance(criterion, Splitter):
        raise OptionError(
            f"To choose among several values of {name}, set criterion to CV() or Holdout()."
        )
    return values


def _rules(value: Any) -> tuple[Rule, ...]:
    rules = () if value is None else tuple(value) if arguments.is_several(value) else (value,)
    for rule in rules:
        if not isinstance(rule, Rule):
            raise ArgumentTypeError(f"rules takes objects such as MaxVIF(10), not {literal(rule)}.")
    if sum(isinstance(rule, Closest) for rule in rules) > 1:
        raise OptionError("Give one Closest rule, with all the weights in it.")
    return rules


def _engine(value: Any) -> Engine:
    if isinstance(value, Engine):
        return value
    if arguments.one_of(value, "engine", ("native", "gurobi")) == "gurobi":
        from holiform.engines.gurobi import Gurobi

        return Gurobi()
    with forks.no_fork:  # a child could not finish an import that another thread had begun
        from holiform.engines.native import Native

    return Native()


def _seconds(value: Any) -> float:
    if value is None or (isinstance(value, float) and value == math.inf):
        return math.inf
    return float(arguments.as_number(value, "time_limit", above=True))


def _executor(value: Any) -> Any:
    if value is not None and (isinstance(value, type) or not hasattr(value, "submit")):
        raise ArgumentTypeError(
            f"executor must be a concurrent.futures executor or a Dask client, "
            f"not {literal(value)}."
        )
    return value
