"""Resolve the names in a formula's variables against the data and `env`."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from holiform.data.reading import read_column
from holiform.data.tables import Table, check_alignment, is_matrix, is_vector
from holiform.errors import ArgumentTypeError, DataError, FormulaError, advice
from holiform.formula.evaluate.environment import Outside
from holiform.formula.evaluate.functions import FUNCTIONS
from holiform.formula.forms import Form
from holiform.formula.language.deparse import spell
from holiform.formula.language.dialect import translate
from holiform.formula.language.syntax import Call, Dot, Name, Node, walk
from holiform.support.spelling import nearest, spell_name

BUILT_IN_CONSTANTS: dict[str, Any] = {"pi": math.pi, "T": True, "F": False}


class Variable(NamedTuple):
    """One factor of a term, such as `x` or `log(x)`, and the columns that it reads.

    It is `automatic` if only a dot brought it in, so that it may be left out when unusable.
    It has a `suffix` if the formula names one of its columns, as `gb` does for the factor g.
    It has a `form` if it is one of those that `fp` offers.
    """

    name: str
    node: Node
    sources: tuple[str, ...]
    automatic: bool = False
    suffix: str = ""
    form: Form | None = None


class Namespace:
    """Columns first, then `env`. Functions have a namespace of their own, as in R."""

    def __init__(self, table: Table, env: Mapping[str, Any] | None) -> None:
        self.table = table
        self.env = checked_env(env)
        self.outside = Outside()

    def __contains__(self, name: object) -> bool:
        """Whether the user has taken a name. A function's name is asked for as "name()"."""
        if isinstance(name, str) and name.endswith("()"):
            return find_function(name[:-2], self.env, modules=False) is not None
        return name in self.table or name in self.env

    def translate(self, node: Node) -> Node:
        return translate(node, self)

    def variable(self, node: Node, automatic: bool = False) -> Variable:
        """Check every name in a translated tree, and note what it takes from `env`."""
        sources: dict[str, None] = {}
        for part in walk(node):
            if isinstance(part, Dot):
                raise FormulaError(f"The dot cannot stand in {spell(node)}. Name the columns.")
            if isinstance(part, Call):
                self._resolve_function(part.function)
            elif isinstance(part, Name) and self._is_column(part.text):
                sources[part.text] = None
        if not sources:
            raise FormulaError(
                f"{spell(node)} uses no column of the data, so it cannot be a variable. "
                "To name a column, use backticks and not quotes."
            )
        return Variable(spell(node), node, tuple(sources), automatic)

    def _resolve_function(self, name: str) -> None:
        if name == "~":
            raise FormulaError("A formula has exactly one ~, between the response and the terms.")
        if (function := find_function(name, self.env, modules=name not in FUNCTIONS)) is not None:
            self.outside.functions[name] = function
        elif name == "cluster":
            remedy = advice(python='vcov=Cluster("id")', r='vcov = Cluster("id")')
            raise FormulaError(f"cluster() is not a term here. Name its column in {remedy}.")
        elif name not in FUNCTIONS:
            close = nearest(name, FUNCTIONS)
            raise FormulaError(
                f"The function {name} is not known."
                + (f" Did you mean {close}?" if close else "")
                + advice(python=f" Pass your own as env={{{name!r}: ...}}.", r="")
            )

    def _is_column(self, name: str) -> bool:
        if name in self.table:
            return True
        known = self.env if name in self.env and not name.startswith("__") else BUILT_IN_CONSTANTS
        if name not in known:
            raise FormulaError(self.table.absence(name))
        value, shown = known[name], advice(python=f"env[{name!r}]", r=spell_name(name))
        if (is_vector(value) or is_matrix(value)) and len(value) == self.table.n:
            check_alignment(shown, value, self.table.index)
            self.table.add(name, read_column(name, value))
            return True
        if is_matrix(value):
            raise DataError(f"{shown} has {len(value)} rows, and data has {self.table.n}.")
        if not is_vector(value) and not np.isscalar(value):
            raise DataError(
                f"{shown} must be a number, a string or a vector, not "
                f"{type(value).__name__}; and data has no column named {spell_name(name)}."
            )
        column = read_column(name, value if is_vector(value) else [value])
        if column.missing().any() or not np.isfinite(column.values).all():
            raise DataError(f"{shown} holds a missing or infinite value.")
        values = column.values.astype(bool) if column.kind == "logical" else column.values
        self.outside.constants[name] = [
            column.levels[x] if column.coded else x for x in values.tolist()
        ]
        return False


def checked_env(env: Any) -> Mapping[str, Any]:
    if env is not None and not isinstance(env, Mapping):
        raise ArgumentTypeError(f"env must be a dict of names, not {type(env).__name__}.")
    return env or {}


def find_function(name: str, env: Mapping[str, Any], modules: bool) -> Callable[..., Any] | None:
    """A function in `env`. Of a module there, only NumPy ufuncs are in reach: they just compute."""
    if "__" in name:
        return None
    if callable(function := env.get(name)):
        return function
    module, _, member = name.partition(".")
    if modules and module in env and isinstance(f := getattr(env[module], member, None), np.ufunc):
        return f
    return None
