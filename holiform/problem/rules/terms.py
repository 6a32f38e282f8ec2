"""The rules on which terms may be selected together."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from dataclasses import dataclass

from holiform.errors import OptionError, literal, option
from holiform.problem.clauses import Clause, exclusions
from holiform.problem.rules.base import Demand, Rule, RuleContext
from holiform.support.arguments import as_flag, as_names
from holiform.support.arrays import Subset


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
