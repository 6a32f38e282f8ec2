"""The rules that limit how far the selected columns depend on each other."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from holiform.fitting.correlated import correlated_pairs
from holiform.problem.clauses import exclusions
from holiform.problem.conditions import (
    ConditionLimit,
    EigenvalueFloor,
    InflationLimit,
)
from holiform.problem.rules.base import Demand, Rule, RuleContext
from holiform.support.arguments import as_number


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
