"""The rules on coefficients: `Sign` rejects a fit, and `Bounds` and `Constraint` change it."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from holiform.errors import ArgumentTypeError, OptionError, advice, literal, option
from holiform.fitting.constrained import INTERCEPT, Restriction
from holiform.problem.clauses import Clause
from holiform.problem.conditions import Signs, WithinLimits
from holiform.problem.rules.base import Demand, Rule, RuleContext
from holiform.support.arguments import as_number, is_several
from holiform.support.spelling import listing

Limit = float | None
_INTERCEPT = "(Intercept)"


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
            if as_number(sign, f"The sign of {name}", low=-math.inf) not in (1, -1):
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


@dataclass(frozen=True, init=False, repr=False)
class Bounds(Rule):
    """If a term is selected, its coefficients are fitted within these limits.

    Unlike `Sign`, which rejects a subset, this changes the fit, so a coefficient may rest on its
    bound.

    Parameters
    ----------
    bounds : dict
        A pair (lower, upper) on the data's own scale, with None for no limit, for each name. A
        name is that of a coefficient, as in `params`, or of a term, for each of its coefficients.

    Examples
    --------
    >>> Bounds({"price": (None, 0), "dose": (0, 2.5)})
    Bounds({'price': (None, 0.0), 'dose': (0.0, 2.5)})
    """

    _bounds: tuple[tuple[str, tuple[Limit, Limit]], ...]

    def __init__(self, bounds: Mapping[str, tuple[Limit, Limit]]) -> None:
        example = advice(python='{"price": (None, 0)}', r="list(price = c(-Inf, 0))")
        pairs = []
        for name, given in _named(bounds, "Bounds", example).items():
            if not is_several(given) or isinstance(given, set) or len(pair := tuple(given)) != 2:
                raise ArgumentTypeError(
                    f"The bounds of {name} must be a lower and an upper limit, as in {example}, "
                    f"not {literal(given)}."
                )
            pairs.append((name, _limits(pair[0], pair[1], f"the bounds of {name}")))
        self._set("_bounds", tuple(pairs))

    @property
    def bounds(self) -> dict[str, tuple[Limit, Limit]]:
        return dict(self._bounds)

    def __repr__(self) -> str:
        in_r = {name: list(_infinite(*pair)) for name, pair in self._bounds}
        written = ", ".join(f"{name} = {literal(pair)}" for name, pair in in_r.items())
        return f"Bounds({advice(python=repr(self.bounds), r=written)})"

    def _demands(self, context: RuleContext) -> Iterable[Demand]:
        names = (*context.labels.columns, _INTERCEPT)
        restrictions = [
            Restriction(names[column], (column,), (1.0,), *_infinite(*pair), is_bound=True)
            for name, pair in self._bounds
            for column in _columns(name, context, "Bounds")
            if pair != (None, None)
        ]
        yield WithinLimits(repr(self), tuple(restrictions))


@dataclass(frozen=True, init=False, repr=False)
class Constraint(Rule):
    """A weighted sum of coefficients is fitted within limits. An absent term counts as zero.

    Parameters
    ----------
    weights : dict
        A number for each coefficient, named as in `params`. They are on the data's own scale.
    lower, upper : float, optional
        Give both, and equal, for an equality.

    Examples
    --------
    >>> Constraint({"labour": 1, "capital": 1}, lower=1, upper=1)
    Constraint({'labour': 1.0, 'capital': 1.0}, lower=1.0, upper=1.0)
    """

    _weights: tuple[tuple[str, float], ...]
    lower: Limit
    upper: Limit

    def __init__(
        self, weights: Mapping[str, float], lower: Limit = None, upper: Limit = None
    ) -> None:
        example = advice(python='{"a": 1, "b": -1}', r="c(a = 1, b = -1)")
        given = _named(weights, "Constraint", example).items()
        read = [(name, as_number(x, f"The weight of {name}", low=-math.inf)) for name, x in given]
        if not any(weight for _, weight in read):
            raise OptionError("A Constraint needs a weight that is not zero.")
        if (limits := _limits(lower, upper, "a Constraint")) == (None, None):
            raise OptionError("A Constraint needs lower, upper or both.")
        self._set("_weights", tuple(read))
        self._set("lower", limits[0])
        self._set("upper", limits[1])

    @property
    def weights(self) -> dict[str, float]:
        return dict(self._weights)

    def __repr__(self) -> str:
        sides = {"lower": self.lower, "upper": self.upper}
        given = [option(side, value) for side, value in sides.items() if value is not None]
        return f"Constraint({', '.join([literal(self.weights), *given])})"

    @property
    def _label(self) -> str:
        parts = [
            f"{'-' if weight < 0 else '+'} {f'{abs(weight):.7g}*' * (abs(weight) != 1)}{name}"
            for name, weight in self._weights
            if weight
        ]
        sign, rest = " ".join(parts).split(" ", 1)
        return sign.strip("+") + rest

    def _demands(self, context: RuleContext) -> Iterable[Demand]:
        weights: dict[int, float] = {}
        for name, weight in self._weights:
            columns = _columns(name, context, "Constraint")
            spellings = {context.labels.columns[j] for j in columns if j != INTERCEPT}
            if len(spellings) > 1:
                raise OptionError(
                    f"{name} has several coefficients, and a Constraint weighs each by itself. "
                    f"Name them: {listing(sorted(spellings))}."
                )
            if not weights.keys().isdisjoint(columns):
                raise OptionError(f"{self!r} names the coefficient {name} twice.")
            weights |= dict.fromkeys(columns, weight)
        weights = {column: weight for column, weight in weights.items() if weight}
        limits = _infinite(self.lower, self.upper)
        restriction = Restriction(self._label, tuple(weights), tuple(weights.values()), *limits)
        yield WithinLimits(repr(self), (restriction,))
        owners = [j for j, own in enumerate(context.groups) if not weights.keys().isdisjoint(own)]
        if owners and INTERCEPT not in weights and not restriction.allows_zero:
            yield Clause((), tuple(owners), repr(self))


def constraints_among(rules: Iterable[Rule]) -> tuple[Rule, ...]:
    """The rules that are part of the model, and so hold on any rows that it is fitted to."""
    return tuple(rule for rule in rules if isinstance(rule, Bounds | Constraint))


def _named(given: Any, title: str, example: str) -> dict[str, Any]:
    items = dict(given.items()) if hasattr(given, "items") else None
    if items is None or not all(isinstance(name, str) for name in items):
        raise ArgumentTypeError(f"{title} takes names as in {example}, not {literal(given)}.")
    if not items:
        raise OptionError(f"{title} needs at least one name, as in {example}.")
    return {str(name): value for name, value in items.items()}


def _limits(lower: Any, upper: Any, where: str) -> tuple[Limit, Limit]:
    def read(value: Any, side: str, none: float) -> Limit:
        if value is None or (isinstance(value, numbers.Real) and value == none):
            return None
        return as_number(value, f"The {side} limit of {where}", low=-math.inf) + 0.0

    low, high = read(lower, "lower", -math.inf), read(upper, "upper", math.inf)
    if low is not None and high is not None and low > high:
        raise OptionError(f"In {where}, the lower limit {low:g} is above the upper one, {high:g}.")
    return low, high


def _infinite(lower: Limit, upper: Limit) -> tuple[float, float]:
    return -math.inf if lower is None else lower, math.inf if upper is None else upper


def _columns(name: str, context: RuleContext, title: str) -> list[int]:
    """The columns whose coefficient has this name, or else those of the term that has it."""
    sample = context.sample
    if sample.loss.width > 1:
        raise OptionError(
            f"{title} makes no sense for the {sample.family.name} family, in which a column has a "
            "coefficient for each class, whose values depend on the baseline."
        )
    if name == _INTERCEPT:
        if not sample.intercept:
            raise OptionError(f"{title} names the intercept, and the model has none.")
        return [INTERCEPT]
    parts = sorted(name.split(":"))  # R orders an interaction by the rest of the model
    spellings = {x for x in context.known_columns if sorted(x.split(":")) == parts}
    spelled = {j for j, column in enumerate(context.labels.columns) if column in spellings}
    try:
        found = context.lookup(name)
    except OptionError:
        if not spellings:
            raise
        found = tuple(j for j, own in enumerate(context.groups) if not spelled.isdisjoint(own))
    context.require_one_form(found, name, title)
    columns = [column for j in found for column in context.groups[j]]
    return [column for column in columns if column in spelled] or columns
