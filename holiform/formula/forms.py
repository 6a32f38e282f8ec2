"""The forms of a fractional polynomial (Royston and Altman, 1994), written out as R's terms."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from typing import NamedTuple

from holiform.formula.language.deparse import spell
from holiform.formula.language.syntax import BINARY, Call, Constant, Node, is_call

POWERS = (-2.0, -1.0, -0.5, 0.0, 0.5, 1.0, 2.0, 3.0)


class Form(NamedTuple):
    """One or two ascending powers of `base`. Zero is the logarithm, and a repeat is times it."""

    base: Node
    powers: tuple[float, ...]

    @property
    def term(self) -> str:
        """The name that all forms of the variable share."""
        return f"fp({spell(self.base)})"

    @property
    def estimated(self) -> int:
        """The degrees of freedom that its powers cost. The line's is not counted as chosen."""
        return 0 if self.powers == (1.0,) else len(self.powers)

    def written(self, shift: float = 0.0) -> tuple[str, Node]:
        """Its terms as a sum, and one expression for their columns."""
        x = Call("+", (self.base, Constant(shift))) if shift else self.base
        terms = [self._power(x, power) for power in dict.fromkeys(self.powers)]
        if len(terms) < len(self.powers):
            log, power = Call("log", (x,)), self.powers[0]
            product = Call("*", (_raised(x, power), log)) if power else _raised(log, 2.0)
            terms.append(Call("I", (product,)))
        node = Call("cbind", tuple(terms)) if len(terms) > 1 else terms[0]
        return " + ".join(map(spell, terms)), node

    def _power(self, x: Node, power: float) -> Node:
        if power == 1:  # a shift would only move the intercept
            return Call("I", (self.base,)) if is_call(self.base, *BINARY, "(") else self.base
        return Call("I", (_raised(x, power),)) if power else Call("log", (x,))


def forms_of(base: Node, powers: Iterable[float], df: int) -> list[Form]:
    """The forms of up to `df` degrees of freedom, the simplest first."""
    ascending = sorted(set(powers))
    choices = [(power,) for power in sorted(ascending, key=lambda power: power != 1)]
    forms = [
        Form(base, x) for x in (*choices, *itertools.combinations_with_replacement(ascending, 2))
    ]
    return [form for form in forms if len(form.powers) + form.estimated <= df]


def _raised(x: Node, power: float) -> Node:
    grouped = Call("(", (x,)) if is_call(x, *BINARY, "!") else x
    return grouped if power == 1 else Call("^", (grouped, Constant(power)))
