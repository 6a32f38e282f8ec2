"""Expand a formula's operators and dots into terms, in R's order."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from holiform.data.columns import has_more_values_than
from holiform.errors import DataWarning, FormulaError, warn
from holiform.formula import specials
from holiform.formula.column_names import variables_of_column
from holiform.formula.fractional import with_forms
from holiform.formula.language.deparse import spell
from holiform.formula.language.syntax import (
    COMPARISONS,
    MAX_DEPTH,
    Call,
    Constant,
    Dot,
    Name,
    Node,
    check_depth,
    is_call,
    parse,
    walk,
)
from holiform.formula.variables import Namespace, Variable
from holiform.support.spelling import spell_name

MAX_TERMS = 50_000
MAX_PRODUCTS = 500_000
MAX_STEPS = 2_000_000

Term = tuple[int, ...]
"""Positions of a term's variables, which are numbered as they first appear."""
_Terms = dict[Term, None]


@dataclass(frozen=True)
class Expansion:
    response: Variable
    variables: list[Variable]
    terms: list[Term]
    offsets: list[Variable]
    intercept: bool
    removed: list[list[Variable]]
    """Single columns that are taken away from terms which stay."""
    strata: Variable | None = None
    """All `strata` terms, crossed."""

    @property
    def fixed(self) -> list[Variable]:
        """The variables that every model has, and that no row may lack."""
        return [self.response, *self.offsets, *([self.strata] if self.strata else [])]


def expand(
    text: str, names: Namespace, hidden: Collection[str] = (), by_column: bool = False
) -> Expansion:
    """The terms of a formula, by degree and then in the order written.

    The dot does not stand for the `hidden` columns. With `by_column`, a name may be one column
    of a term.
    """
    tree = parse(text)
    if not isinstance(tree, Call) or tree.function != "~" or len(tree.args) != 2:
        raise FormulaError(
            f'The formula needs a response, a ~ and terms, as in "y ~ x + z". It is {text[:80]!r}.'
        )
    response = names.variable(names.translate(tree.args[0]))
    specials.check_place(response.node, names, left=True)
    hidden = {*response.sources, *hidden, *specials.stratifying_columns(tree.args[1], names)}
    expander = _Expander(names, hidden, tree.args[1], by_column)
    found = expander.terms(tree.args[1], True, 0)
    variables = expander.variables
    offset = {i for i, variable in enumerate(variables) if is_call(variable.node, "offset")}
    stratum = {i for i, x in enumerate(variables) if specials.is_special(x.node, "strata", names)}
    terms, offsets, strata = [], [], []
    for term in sorted(found, key=len):
        first = variables[term[0]]
        if not offset.isdisjoint(term):
            if len(term) > 1:
                raise FormulaError("An offset cannot be part of an interaction. Add it with +.")
            offsets.append(first)
        elif not stratum.isdisjoint(term):
            if len(term) > 1:
                raise FormulaError(
                    "strata() cannot be part of an interaction. For a slope in each stratum, "
                    "write x + x:factor(g) + strata(g)."
                )
            strata.append(first)
        elif len(term) == 1 and first.name == response.name:
            warn(f"The response {first.name} is left out of the right side.", DataWarning)
        else:
            terms.append(term)
    removed = [[variables[i] for i in term] for term in expander.removed]
    variables, terms = with_forms(variables, terms, names, by_column)
    crossed = specials.crossed_strata(strata)
    return Expansion(response, variables, terms, offsets, expander.intercept, removed, crossed)


def term_names(text: str) -> list[str]:
    """The terms of a formula's right side, such as a, b and a:b for "a*b", without any data."""
    tree, speller = parse(text), _Speller()
    if isinstance(tree, Call) and tree.function == "~" and len(tree.args) == 1:
        tree = tree.args[0]
    terms = sorted(speller.terms(tree, True, 0), key=len)
    return [":".join(speller.variables[i].name for i in term) for term in terms]


def too_large(what: str) -> FormulaError:
    return FormulaError(
        f"The formula expands to {what}. Cross fewer variables, or to a lower order."
    )


def _summands(node: Node) -> Iterator[tuple[bool, Node]]:
    """The parts of a - b + c from the left, each with whether it is added."""
    parts = []
    while isinstance(node, Call) and node.function in ("+", "-"):
        parts.append((node.function == "+", node.args[-1]))
        if len(node.args) == 1:
            return reversed(parts)
        node = node.args[0]
    return reversed([*parts, (True, node)])


def _substitute(node: Node, column: Name) -> Node:
    if isinstance(node, Call):
        return Call(node.function, tuple(_substitute(arg, column) for arg in node.args), node.keys)
    return column if isinstance(node, Dot) else node


class _Algebra(ABC):
    """The operators of a formula. A subclass says what the names between them stand for."""

    def __init__(self) -> None:
        self.variables: list[Variable] = []
        self.position: dict[tuple[str, str], int] = {}
        self.intercept = True
        self.products = 0
        self.removed: list[Term] = []

    def terms(self, node: Node, adding: bool, depth: int) -> _Terms:
        if depth > MAX_DEPTH:
            raise too_large(f"more than {MAX_DEPTH} nested operations")
        if isinstance(node, Constant) and node.value in (0, 1):
            self.intercept = bool(node.value) == adding
            return {}
        if not isinstance(node, Call):
            return self._leaf(node, adding)
        if node.function == "(":
            return self.terms(node.args[0], adding, depth + 1)
        if node.function in ("+", "-"):
            total: _Terms = {}
            for plus, part in _summands(node):
                terms = self.terms(part, adding == plus, depth + 1)
                if plus:
                    total.update(terms)
                else:
                    for term in terms:
                        if term not in total and any(self.variables[i].suffix for i in term):
                            self.removed.append(term)
                        total.pop(term, None)
            return total
        if node.function == "^":
            return self._power(self.terms(node.args[0], adding, depth + 1), node.args[1])
        if node.function in (":", "*", "/", "%in%"):
            if any(isinstance(arg, Constant) for arg in node.args):
                raise FormulaError(
                    f"In a formula {node.function} combines terms, so it cannot take a number or "
                    "a string. For arithmetic use I(), as in I(x/2)."
                )
            left, right = (self.terms(arg, adding, depth + 1) for arg in node.args)
            return self._combine(node.function, left, right)
        return self._leaf(node, adding)

    def _combine(self, sign: str, left: _Terms, right: _Terms) -> _Terms:
        def merged(terms: _Terms) -> _Terms:
            return {tuple(sorted({i for term in terms for i in term})): None}

        if sign == "/":
            return left | self._cross(merged(left), right)
        if sign == "%in%":
            return self._cross(left, merged(right))
        if left == right and [len(term) for term in left] == [1]:
            name = self.variables[next(iter(left))[0]].name
            warn(
                f"In a formula {name}{sign}{name} is just {name}. For the square write "
                f"I({name}^2).",
                DataWarning,
            )
        crossed = self._cross(left, right)
        return crossed if sign == ":" else left | right | crossed

    def _cross(self, left: _Terms, right: _Terms) -> _Terms:
        self.products += len(left) * len(right)
        if self.products > MAX_PRODUCTS:
            raise too_large(f"more than the limit of {MAX_PRODUCTS:,} products of terms")
        crossed: _Terms = {}
        for a in left:
            crossed.update({tuple(sorted({*a, *b})): None for b in right})
            if len(crossed) > MAX_TERMS:
                raise too_large(f"more than the limit of {MAX_TERMS:,} terms")
        return crossed

    def _power(self, base: _Terms, power: Node) -> _Terms:
        value = power.value if isinstance(power, Constant) else None
        if not isinstance(value, float) or value < 1 or not value.is_integer():
            raise FormulaError(
                "In a formula ^ crosses terms up to a whole order, as in (a + b + c)^2. "
                "For a power of a variable use I(), as in I(x^0.5)."
            )
        order = min(int(value), len(base))
        singles = sum(len(term) == 1 for term in base)
        count = sum(math.comb(singles, size) for size in range(1, min(order, 20) + 1))
        if order > 1 and count > MAX_TERMS:
            shown = f"{count:,}" if count < 1e15 and order <= 20 else "far too many"
            raise too_large(f"{shown} terms, and the limit is {MAX_TERMS:,}")
        if value > 1 and len(base) == 1 and len(only := next(iter(base))) == 1:
            name = self.variables[only[0]].name
            warn(
                f"In a formula {name}^{value:g} is just {name}. For the power write "
                f"I({name}^{value:g}).",
                DataWarning,
            )
        result = base
        for _ in range(order - 1):
            result = self._cross(base, result)
        return result

    @abstractmethod
    def _leaf(self, node: Node, adding: bool) -> _Terms: ...

    def _enter(self, variable: Variable) -> Term:
        i = self.position.setdefault((variable.name, variable.suffix), len(self.variables))
        if i == len(self.variables):
            self.variables.append(variable)
        elif not variable.automatic:
            self.variables[i] = variable
        return (i,)


class _Speller(_Algebra):
    """Takes each variable at its word."""

    def _leaf(self, node: Node, adding: bool) -> _Terms:
        check_depth(node)
        return {self._enter(Variable(spell(node), node, ())): None}


class _Expander(_Algebra):
    """Finds each variable in the data, and expands the dot."""

    def __init__(self, names: Namespace, hidden: set[str], right: Node, by_column: bool) -> None:
        super().__init__()
        self.names, self.by_column = names, by_column
        self.mentions = 0
        self.dot = [name for name in names.table.names if name not in hidden]
        self.subtracted = self._subtracted(right)

    def _leaf(self, node: Node, adding: bool) -> _Terms:
        if isinstance(node, Dot):
            self._count(len(self.dot))
            return {
                self._enter(Variable(spell_name(name), Name(name), (name,), True)): None
                for name in self.dot
            }
        if is_call(node, "|"):
            raise FormulaError(
                "holiform has no random effects or grouping with |. Add the group as a factor, "
                "or write I(a | b) for a logical or."
            )
        node = self.names.translate(node)
        unknown = isinstance(node, Name) and node.text not in self.names
        if isinstance(node, Name) and unknown and (found := self._column(node.text)):
            return found
        if is_call(node, *COMPARISONS, "&", "!", "%%", "%/%"):
            node = Call("I", (node,))
        specials.check_place(node, self.names, left=False)
        whole = is_call(node, "offset", "strata")
        if whole or not any(isinstance(part, Dot) for part in walk(node)):
            # Taking a variable away does not insist on it, so it stays as the dot brought it.
            return {self._enter(self.names.variable(node, automatic=not adding)): None}
        self._count(len(self.dot) * sum(1 for _ in walk(node)) // 2)
        table = self.names.table
        columns = [name for name in self.dot if name not in self.subtracted]
        table.prefetch(columns)
        return {
            self._enter(self.names.variable(_substitute(node, Name(name)), True)): None
            for name in columns
            if (column := table[name]).kind == "numeric"
            and column.values.ndim == 1
            and has_more_values_than(column, 2)
        }

    def _count(self, variables: int) -> None:
        self.mentions += variables
        if self.mentions > MAX_STEPS:
            raise too_large(f"more than {MAX_STEPS:,} mentions of columns")

    def _column(self, label: str) -> _Terms | None:
        """The term for a name that is a column of the model matrix, and not of the data."""
        if not (variables := variables_of_column(label, self.names)):
            return None
        if not self.by_column:
            raise FormulaError(
                f"{self.names.table.argument} has no column named {spell_name(label)}. That is one "
                f"column of the term {':'.join(x.name for x in variables)}, which enters whole. "
                'Name the term, or use by="column".'
            )
        return {tuple(sorted({i for x in variables for i in self._enter(x)})): None}

    def _subtracted(self, right: Node) -> set[str]:
        """Columns taken away by name anywhere in the formula: they get no automatic transforms."""
        found, stack = set(), [(right, True)]
        while stack:
            node, adding = stack.pop()
            if is_call(node, "+", "-"):
                stack += [(part, adding == plus) for plus, part in _summands(node)]
            elif isinstance(node, Call) and node.function in ("(", "^", ":", "*", "/", "%in%"):
                if adding or node.function == "(":
                    stack += [(arg, adding) for arg in node.args]
            elif not adding and isinstance(name := self.names.translate(node), Name):
                found.add(name.text)
        return found
