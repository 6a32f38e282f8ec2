"""The rules that test a subset's fit, and the weights of the tests that it fails."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from holiform.errors import ArgumentTypeError, OptionError, literal
from holiform.fitting.significance import TESTS
from holiform.problem.conditions import (
    NoAutocorrelation,
    NoCurvature,
    OwnCheck,
    TermsSignificant,
)
from holiform.problem.rules.base import Demand, Rule, RuleContext
from holiform.support.arguments import as_level, as_number, as_whole, one_of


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
