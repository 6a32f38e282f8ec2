"""The rules that users pass to `fit`. Each turns itself into clauses and conditions."""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from holiform.errors import ArgumentTypeError, OptionError, advice, literal, option
from holiform.fitting.correlated import correlated_pairs
from holiform.fitting.sample import Sample
from holiform.fitting.significance import TESTS
from holiform.problem.clauses import Clause, exclusions
from holiform.problem.conditions import (
    Condition,
    ConditionLimit,
    EigenvalueFloor,
    InflationLimit,
    NoAutocorrelation,
    NoCurvature,
    OwnCheck,
    Signs,
    TermsSignificant,
)
from holiform.problem.trial import Labels
from holiform.support.arguments import as_flag, as_level, as_names, as_number, as_whole, one_of
from holiform.support.arrays import Subset

Demand = Clause | Condition


@dataclass(frozen=True)
class RuleContext:
    """What a rule may know of the problem that it joins."""

    sample: Sample
    groups: tuple[Subset, ...]
    lookup: Callable[[str], Subset]
    """The candidates that a name stands for: a term's codings, or with by="column" its columns."""
    by_column: bool
    seed: int
    labels: Labels
    known_columns: Collection[str]
    """The names of the columns, with any that a fold of the rows lacks."""

    def require_one_form(self, found: Subset, name: str, title: str) -> None:
        if self.labels.forms and len({self.labels.forms[j] for j in found}) > 1:
            raise OptionError(
                f"{title} names {name}, whose form fp() chooses, and a coefficient means something "
                "else in each form. Write the form that you mean as a term of its own."
            )


class Rule(ABC):
    """Base of the objects passed as `rules=[...]`."""

    @abstractmethod
    def _demands(self, context: RuleContext) -> Iterable[Demand]: ...

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)


@dataclass(frozen=True, init=False, repr=False)
class _TermsRule(Rule):
    terms: tuple[str, ...]

    def __init__(self, *terms: str | Iterable[str]) -> None:
        title = type(self).__name__
        self._set("terms", tuple(name for part in terms for name in as_names(part, title)))
        if not self.terms:
            raise OptionError(f"{title}() needs the names of terms.")

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(map(literal, self.terms))})"

    def _named(self, context: RuleContext) -> list[Subset]:
        return list(dict.fromkeys(context.lookup(name) for name in self.terms))


class Together(_TermsRule):
    """All of these terms are selected, or none is.

    With ``by="column"``, a term stands for all of its columns. Terms that depend on each other,
    as the dummies of every level of a factor do, enter with columns aliased and are tested as one.

    Examples
    --------
    >>> Together("latitude", "longitude")
    Together('latitude', 'longitude')
    """

    def _demands(self, context: RuleContext) -> Iterable[Demand]:
        parts = self._named(context)
        if context.by_column:
            parts = [(j,) for part in parts for j in part]
        for part, other in itertools.permutations(parts, 2):
            yield from (Clause((j,), other, repr(self), together=True) for j in part)


class AtMostOne(_TermsRule):
    """No two of these terms are selected.

    Examples
    --------
    >>> AtMostOne("temp", "atemp")
    AtMostOne('temp', 'atemp')
    """

    def _demands(self, context: RuleContext) -> Iterable[Demand]:
        parts = self._named(context)
        if len(parts) == 1 and context.by_column:
            parts = [(j,) for j in parts[0]]
        for part, other in itertools.combinations(parts, 2):
            pairs = ((a, b) for a, b in itertools.product(part, other) if a != b)
            yield from exclusions(pairs, repr(self))


class AtLeastOne(_TermsRule):
    """One or more of these terms is selected.

    Examples
    --------
    >>> AtLeastOne("dose", "log(dose)")
    AtLeastOne('dose', 'log(dose)')
    """

    def _demands(self, context: RuleContext) -> Iterable[Demand]:
        yield Clause((), tuple(sorted(set().union(*self._named(context)))), repr(self))


@dataclass(frozen=True, init=False, repr=False)
class Requires(_TermsRule):
    """Term `a` is selected only if term `b` is.

    Parameters
    ----------
    a, b : str
    margin : bool
        Whether `b` goes untested while `a` is in, as a main effect does beside its interaction.

    Examples
    --------
    >>> Requires("I(age^2)", "age", margin=True)
    Requires('I(age^2)', 'age', margin=True)
    """

    margin: bool = False

    def __init__(self, a: str, b: str, *, margin: bool = False) -> None:
        super().__init__(a, b)
        if len(self.terms) != 2:
            raise OptionError("Requires(a, b) takes two terms. Give one rule for each pair.")
        self._set("margin", as_flag(margin, "Requires' margin"))

    def __repr__(self) -> str:
        plain = super().__repr__()
        return f"{plain[:-1]}, {option('margin', True)})" if self.margin else plain

    def _demands(self, context: RuleContext) -> Iterable[Demand]:
        dependent, needed = map(context.lookup, self.terms)
        return (Clause((j,), needed, repr(self), margin=self.margin) for j in dependent)


@dataclass(frozen=True, init=False, repr=False)
class Sign(Rule):
    """If a term is selected, its fitted coefficients have the given sign, 1 or -1.

    Examples
    --------
    >>> Sign({"price": -1})
    Sign({'price': -1})
    """

    _signs: tuple[tuple[str, int], ...]

    def __init__(self, signs: Mapping[str, int]) -> None:
        if not isinstance(signs, Mapping) or not all(isinstance(name, str) for name in signs):
            example = advice(python='a dict such as {"price": -1}', r="signs such as c(price = -1)")
            raise ArgumentTypeError(f"Sign takes {example}, not {literal(signs)}.")
        for name, sign in signs.items():
            if as_number(sign, f"The sign of {name}", low=-np.inf) not in (1, -1):
                raise OptionError(f"The sign of {name} must be 1 or -1, not {literal(sign)}.")
        self._set("_signs", tuple((name, int(sign)) for name, sign in signs.items()))

    @property
    def signs(self) -> dict[str, int]:
        return dict(self._signs)

    def __repr__(self) -> str:
        return f"Sign({literal(self.signs)})"

    def _demands(self, context: RuleContext) -> Iterable[Demand]:
        if context.sample.loss.width > 1:
            raise OptionError(
                f"{self!r} makes no sense for the {context.sample.family.name} family, in which a "
                "column has a coefficient for each class, whose signs depend on the baseline."
            )
        signs: dict[int, int] = {}
        for name, sign in self._signs:
            context.require_one_form(found := context.lookup(name), name, "Sign")
            for j in found:
                if signs.setdefault(j, sign) != sign:
                    raise OptionError(f"{self!r} asks for both signs of {name}.")
        yield Signs(repr(self), signs)


@dataclass(frozen=True)
class MaxCorrelation(Rule):
    """No two selected columns of different terms reach this absolute correlation.

    Examples
    --------
    >>> MaxCorrelation(0.8)
    MaxCorrelation(limit=0.8)
    """

    limit: float = 0.8

    def __post_init__(self) -> None:
        self._set("limit", as_number(self.limit, "MaxCorrelation's limit", high=1, above=True))

    def _demands(self, context: RuleContext) -> Iterable[Demand]:
        owner = {column: j for j, group in enumerate(context.groups) for column in group}
        close = correlated_pairs(context.sample, self.limit * (1 - 1e-12))
        pairs = {(owner[a], owner[b]) for a, b in close if a in owner and b in owner}
        return exclusions(sorted((a, b) for a, b in pairs if a != b), repr(self))


@dataclass(frozen=True)
class MaxVIF(Rule):
    """No selected term has a variance inflation factor above this.

    A term of several columns has Fox and Monette's GVIF^(1/df), the square of what R's `car::vif`
    prints in its last column.

    Examples
    --------
    >>> MaxVIF(5)
    MaxVIF(limit=5.0)
    """

    limit: float = 10.0

    def __post_init__(self) -> None:
        self._set("limit", as_number(self.limit, "MaxVIF's limit", low=1))

    def _demands(self, context: RuleContext) -> Iterable[Demand]:
        yield InflationLimit(repr(self), self.limit)


@dataclass(frozen=True)
class MaxCondition(Rule):
    """The selected columns' correlation matrix has λmax/λmin at most this.

    Examples
    --------
    >>> MaxCondition(100)
    MaxCondition(limit=100.0)
    """

    limit: float = 100.0

    def __post_init__(self) -> None:
        self._set("limit", as_number(self.limit, "MaxCondition's limit", low=1))

    def _demands(self, context: RuleContext) -> Iterable[Demand]:
        yield ConditionLimit(repr(self), self.limit)


@dataclass(frozen=True)
class NoMulticollinearity(Rule):
    """The selected columns' correlation matrix has no eigenvalue under `eps`.

    Examples
    --------
    >>> NoMulticollinearity()
    NoMulticollinearity(eps=0.01)
    """

    eps: float = 0.01

    def __post_init__(self) -> None:
        self._set("eps", as_number(self.eps, "NoMulticollinearity's eps", high=1, above=True))

    def _demands(self, context: RuleContext) -> Iterable[Demand]:
        yield EigenvalueFloor(repr(self), self.eps)


@dataclass(frozen=True)
class Significant(Rule):
    """Every tested term has p at most `level`. Replaces the `significance` option.

    Parameters
    ----------
    level : float
    test : {"t", "z", "hc3", "bootstrap"}
        The test that the summary prints; the same with normal quantiles; the same with a
        covariance robust to unequal variances; or percentile intervals from resampled rows.
    resamples : int
        For the bootstrap, which takes its seed from `fit`.

    Examples
    --------
    >>> Significant(0.01, test="hc3")
    Significant(level=0.01, test='hc3', resamples=999)
    """

    level: float = 0.05
    test: str = "t"
    resamples: int = 999

    def __post_init__(self) -> None:
        self._set("level", as_level(self.level, "Significant's level"))
        self._set("test", one_of(self.test, "Significant's test", TESTS))
        self._set("resamples", as_whole(self.resamples, "Significant's resamples", low=2))
        if self.test == "bootstrap" and self.level * (self.resamples + 1) < 1:
            raise OptionError(
                f"{self.resamples} resamples cannot give a p-value as low as {self.level:g}. "
                f"Set resamples to at least {int(np.ceil(1 / self.level))}."
            )

    def _demands(self, context: RuleContext) -> Iterable[Demand]:
        if self.test == "hc3":
            context.sample.family.require_glm(repr(self), 'Use vcov="HC0" or vcov="HC1".')
        yield TermsSignificant(repr(self), self.level, self.test, self.resamples, context.seed)


@dataclass(frozen=True)
class Linear(Rule):
    """Ramsey's RESET, on the square and cube of the linear predictor, does not reject.

    Examples
    --------
    >>> Linear(0.01)
    Linear(level=0.01)
    """

    level: float = 0.01

    def __post_init__(self) -> None:
        self._set("level", as_level(self.level, "Linear's level"))

    def _demands(self, context: RuleContext) -> Iterable[Demand]:
        context.sample.family.require_glm(repr(self))
        yield NoCurvature(repr(self), self.level)


@dataclass(frozen=True)
class Independent(Rule):
    """Breusch and Godfrey's test finds no autocorrelation of the residuals, in the rows' order.

    Parameters
    ----------
    level : float
    order : int
        How many lags are tested together.

    Examples
    --------
    >>> Independent(0.05, order=4)
    Independent(level=0.05, order=4)
    """

    level: float = 0.01
    order: int = 1

    def __post_init__(self) -> None:
        self._set("level", as_level(self.level, "Independent's level"))
        self._set("order", as_whole(self.order, "Independent's order", low=1))

    def _demands(self, context: RuleContext) -> Iterable[Demand]:
        sample = context.sample
        sample.family.require_glm(repr(self))
        if sample.frequencies is not None:
            raise OptionError(f"{self!r} needs a row for each time, so it cannot take frequencies.")
        if self.order >= sample.nobs:
            raise OptionError(f"Independent's order must be under the {sample.nobs:,} rows used.")
        yield NoAutocorrelation(repr(self), self.level, self.order)


@dataclass(frozen=True, repr=False)
class Check(Rule):
    """Your own test of a candidate model returns true.

    The function receives an object with `terms`, `params`, `bse`, `tvalues`, `pvalues`,
    `cov_params()`, `fittedvalues`, `resid`, `deviance`, `nobs`, `df_resid`, `llf`, `aic`, `bic`,
    `rsquared` and `rsquared_adj`. It is called on the thread that called `fit`, and only for
    subsets that could be the answer.

    Examples
    --------
    >>> def no_outlier(model):
    ...     return model.resid.abs().max() < 4 * model.resid.std()
    >>> Check(no_outlier)
    Check(no_outlier)
    """

    function: Callable[[Any], object]

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise ArgumentTypeError(
                f"Check takes a function of a model, not {literal(self.function)}."
            )

    def __repr__(self) -> str:
        return f"Check({getattr(self.function, '__name__', 'function')})"

    def _demands(self, context: RuleContext) -> Iterable[Demand]:
        yield OwnCheck(repr(self), self.function)


@dataclass(frozen=True, kw_only=True)
class Closest(Rule):
    """How to weigh failed tests when no model is valid. The defaults are Chung et al.'s.

    Parameters
    ----------
    count : float
        Charge for each insignificant term (their λπ).
    pvalue : float
        Charge for the mean p-value of those terms (λE).
    linearity, variance : float
        Charges for failing a test of linearity (λl), and of equal variance or independence (λh).
    tolerance : float
        A model whose insignificant terms have a mean p-value this much higher loses outright (τ).

    Examples
    --------
    >>> Closest(count=0.5).pvalue
    1.5
    """

    count: float = 0.125
    pvalue: float = 1.5
    linearity: float = 0.125
    variance: float = 0.125
    tolerance: float = 0.1

    def __post_init__(self) -> None:
        for field in fields(self):
            self._set(field.name, as_number(getattr(self, field.name), f"Closest's {field.name}"))

    def _demands(self, context: RuleContext) -> Iterable[Demand]:
        return ()
