"""What every function in a formula needs: its arguments matched, checked and converted."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from holiform.data import messy
from holiform.data.columns import Column, as_factor
from holiform.errors import DataError, FormulaError
from holiform.formula.language.deparse import spell
from holiform.formula.language.syntax import Call, Name
from holiform.support.arrays import Floats
from holiform.support.spelling import listing

MAX_BASIS = 200
Function = Callable[..., Column]
Option = Column | None


@dataclass(frozen=True)
class Invocation:
    """One call being evaluated: its arguments, and the memory of what it learned.

    In what it learns, each row counts as many times as its entry in `frequencies`.
    """

    node: Call
    args: list[Column]
    learned: dict[str, Any]
    mode: str
    frequencies: Floats | None = None

    def run(self, function: Function) -> Column:
        named, rest = match_arguments(self.node, function)
        return function(
            self, *(self.args[i] for i in rest), **{key: self.args[i] for key, i in named.items()}
        )

    def learn(self, compute: Callable[[], Any]) -> Any:
        """What `compute` gave on the rows of the fit, as plain JSON values."""
        key = spell(self.node)
        if self.mode in ("fit", "refit") and key not in self.learned:
            self.learned[key] = compute()
        return self.learned[key]

    def misuse(self, problem: str) -> FormulaError:
        return _misuse(self.node, problem)

    def numbers(self, arg: Column) -> Floats:
        if arg.coded:
            source = next(s for s, a in zip(self.node.args, self.args, strict=True) if a is arg)
            if isinstance(source, Name) and arg.kind == "text":
                messy.check_numbers(source.text, arg)
            raise DataError(
                f"{spell(self.node)} needs numbers, and {spell(source)} holds categories "
                f"such as {listing([repr(x) for x in arg.levels[:2]])}."
            )
        return np.asarray(self.flat(arg).values, float)

    def flat(self, arg: Column) -> Column:
        if arg.values.ndim == 1:
            return arg
        if arg.values.shape[1] != 1:
            raise self.misuse("takes single columns, not a basis of several")
        return arg._replace(values=arg.values[:, 0])

    def aligned(self, *arrays: Any) -> Any:
        if len({len(array) for array in arrays} - {1}) > 1:
            raise self.misuse("is given vectors of different lengths")
        return np.broadcast_arrays(*arrays)

    def finite(self, arg: Column) -> Floats:
        values = self.numbers(arg)
        if not len(values) or not np.isfinite(values).all():
            raise DataError(f"{spell(self.node)} is given values that are not finite.")
        return values

    def count(self, arg: Option, name: str, default: int) -> int:
        values = np.array([default]) if arg is None else self.numbers(arg)
        if len(values) != 1 or values[0] not in range(1, MAX_BASIS + 1):
            raise self.misuse(f"needs {name} to be one whole number from 1 to {MAX_BASIS}")
        return int(values[0])

    def flag(self, arg: Option, name: str) -> bool:
        if arg is not None and (arg.coded or arg.values.tolist() not in ([0], [1])):
            raise self.misuse(f"needs {name} to be TRUE or FALSE")
        return arg is not None and bool(arg.values[0])

    def labels(self, arg: Column) -> list[str]:
        factor = as_factor(self.flat(arg))
        return [factor.levels[code] for code in factor.values if code >= 0]


def match_arguments(node: Call, function: Function) -> tuple[dict[str, int], list[int]]:
    """The position in the call of each parameter's argument, and of those that `*args` takes.

    They are matched as R does: by name, then by a name's start, then by position.
    """
    names, required, variadic = _parameters(function)
    named: dict[str, int] = {}
    rest = []
    for i, (key, _) in enumerate(node.named()):
        key = key.replace(".", "_").lower()
        matches = [key] if key in names else [x for x in names if x.startswith(key)]
        if not key:
            rest.append(i)
        elif len(matches) == 1 and matches[0] not in named:
            named[matches[0]] = i
        else:
            raise _misuse(node, f"cannot take the argument {key.replace('_', '.')} here")
    if variadic:
        return named, rest
    free = [name for name in names if name not in named]
    named.update(zip(free, rest, strict=False))
    if len(rest) > len(free) or not named.keys() >= set(names[:required]):
        raise _misuse(node, f"takes the arguments {', '.join(names)}")
    return named, []


def _misuse(node: Call, problem: str) -> FormulaError:
    return FormulaError(f"In {spell(node)}, {node.function} {problem}.")


@functools.cache
def _parameters(function: Function) -> tuple[list[str], int, bool]:
    _, *parameters = inspect.signature(function).parameters.values()
    if parameters[0].kind is inspect.Parameter.VAR_POSITIONAL:
        return [p.name for p in parameters[1:]], 0, True
    return [p.name for p in parameters], sum(p.default is p.empty for p in parameters), False


def numeric(values: Any) -> Column:
    return Column("numeric", np.atleast_1d(values))
