"""Replace each `fp` term of a formula by a term for each of its forms."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from holiform.data import messy
from holiform.data.columns import has_more_values_than
from holiform.errors import DataError, FormulaError
from holiform.formula.evaluate.environment import Environment
from holiform.formula.evaluate.expressions import evaluate_part
from holiform.formula.evaluate.functions import FUNCTIONS
from holiform.formula.evaluate.invocation import match_arguments
from holiform.formula.forms import POWERS, Form, forms_of
from holiform.formula.language.deparse import spell
from holiform.formula.language.syntax import Call, Name, Node, walk
from holiform.formula.specials import is_special
from holiform.formula.variables import Namespace, Variable

_MOST_POWERS = 16
_Term = tuple[int, ...]


def with_forms(
    variables: list[Variable], terms: Sequence[_Term], names: Namespace, by_column: bool
) -> tuple[list[Variable], list[_Term]]:
    """A form that the formula also offers by itself, as the dot does the line, is offered once.

    All forms of a variable stand together, in the place of the first.
    """
    calls = {i for i, x in enumerate(variables) if is_special(x.node, "fp", names)}
    if not (fractional := [term for term in terms if not calls.isdisjoint(term)]):
        return variables, list(terms)
    if any(len(term) > 1 for term in fractional):
        raise FormulaError(
            "fp() cannot be part of an interaction. Choose the form first, and then cross its "
            "terms, as in log(x)*g."
        )
    if by_column:
        raise FormulaError('fp() chooses whole forms, so it needs by="term".')
    variables, position = list(variables), {x.name: i for i, x in enumerate(variables)}
    offered, siblings = set().union(*terms), dict[_Term, list[_Term]]()
    for call, forms in _chosen([variables[i] for (i,) in fractional], names):
        own: list[_Term] = []
        for form in forms:
            name, node = form.written()
            i = position.setdefault(name, len(variables))
            variables += [call] * (i == len(variables))
            automatic = call.automatic and (i not in offered or variables[i].automatic)
            variables[i] = Variable(name, node, call.sources, automatic, form=form)
            own.append((i,))
        siblings |= dict.fromkeys([*own, (position[call.name],)], own)
    spelled = (x for term in terms for x in siblings.get(term, [term]))
    return variables, [term for term in dict.fromkeys(spelled) if calls.isdisjoint(term)]


def _chosen(calls: Sequence[Variable], names: Namespace) -> list[tuple[Variable, list[Form]]]:
    """One call for each variable: one that names it overrides one of the dot."""
    found: dict[str, tuple[Variable, list[Form]]] = {}
    for call in sorted(calls, key=lambda call: call.automatic):
        forms = _forms(call, names)
        first = found.setdefault(forms[0].term, (call, forms))[0]
        if first is not call and first.automatic == call.automatic:
            raise FormulaError(f"The formula has both {first.name} and {call.name}. Keep one.")
    return list(found.values())


def _forms(call: Variable, names: Namespace) -> list[Form]:
    node = call.node
    assert isinstance(node, Call)
    given = {key: node.args[i] for key, i in match_arguments(node, FUNCTIONS["fp"])[0].items()}
    df = _numbers(call, given["df"], names) if "df" in given else [4.0]
    if df not in ([1], [2], [4]):
        raise FormulaError(
            f"In {call.name}, df must be 1 for the line, 2 for forms of first degree, or 4 for "
            "forms of up to second degree."
        )
    powers = _numbers(call, given["powers"], names) if "powers" in given else POWERS
    if not 0 < len(set(powers)) <= _MOST_POWERS:
        raise FormulaError(f"In {call.name}, give from 1 to {_MOST_POWERS} powers.")
    if not (forms := forms_of(given["x"], powers, int(df[0]))):
        raise FormulaError(f"In {call.name}, df = 1 leaves only the line, and powers lacks 1.")
    return _distinct(forms, names)


def _numbers(call: Variable, option: Node, names: Namespace) -> list[float]:
    """With the 15 digits that a term's name shows."""
    if not any(isinstance(part, Name) and part.text in call.sources for part in walk(option)):
        with np.errstate(all="ignore"):
            nowhere = Environment({}, pd.RangeIndex(0), names.outside, "fit")
            column = evaluate_part(option, nowhere, {})
        if (
            column.kind == "numeric"
            and column.values.ndim == 1
            and np.isfinite(column.values).all()
        ):
            return [float(f"{x:.15g}") + 0.0 for x in column.values.tolist()]
    raise FormulaError(
        f"In {call.name}, fp takes one variable, and {spell(option)} is not the finite numbers "
        "that df and powers take. For several variables write fp(a) + fp(b)."
    )


def _distinct(forms: list[Form], names: Namespace) -> list[Form]:
    """Through two values every curve is a line, and through three a parabola."""
    if not isinstance(base := forms[0].base, Name):
        return forms
    column = names.table[base.text]
    if column.kind == "text":
        messy.check_numbers(base.text, column)
    if column.kind != "numeric" or column.values.ndim > 1:
        kind = "a matrix" if column.values.ndim > 1 else f"of type {column.kind}"
        raise DataError(
            f"{forms[0].term} needs one column of numbers, and {spell(base)} is {kind}. Offer it "
            "without fp()."
        )
    if has_more_values_than(column, 3):
        return forms
    if not has_more_values_than(column, 2):
        return forms[:1]
    second = sorted((x for x in forms if len(x.powers) == 2), key=lambda x: x.powers != (1, 2))
    return [form for form in forms if len(form.powers) == 1] + second[:1]
