"""Each public object as a versioned state that names no private module.

A pickle holds a call of `holiform._restore(version, name, state)`, so code may move freely.

=========================  ==========================================================
a `Fit`                    its JSON document, the arguments of `fit`, its row labels
a rule, `CV` and the like  the arguments that construct it
a report, such as `WhyNot` its attributes
=========================  ==========================================================
"""

from __future__ import annotations

import copyreg
import inspect
import io
import pickle
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import holiform
from holiform.api import Fit
from holiform.errors import FileFormatError
from holiform.inference.near_best import NearBest
from holiform.inference.why_not import WhyNot
from holiform.matrix.overview import Overview
from holiform.options import DEFAULT_TIME_LIMIT
from holiform.results.anova import AnovaTable
from holiform.results.text.summary import Summary

VERSION = 1
"""Raise this with any change to a state, and keep a reader for every earlier version."""

REPORTS: dict[str, type] = {
    "WhyNot": WhyNot,
    "Summary": Summary,
    "Overview": Overview,
    "NearBest": NearBest,
}
"""Classes that users receive and never name. Their attributes must keep their names."""


class Unpickler(pickle.Unpickler):
    """Opens arrays that NumPy 1 pickled without the warning that NumPy 2 gives of their names."""

    def find_class(self, module: str, name: str) -> Any:
        if np.__version__ >= "2":
            module = module.replace("numpy.core.", "numpy._core.")
        return super().find_class(module, name)


def restore(version: int, name: str, state: Any) -> Any:
    """The object that a pickle describes."""
    if version > VERSION:
        raise _from_newer_release(name)
    if name == "Fit":
        return fit_from(**Unpickler(io.BytesIO(state)).load())
    if name == "AnovaTable":
        table = AnovaTable(state[0])
        table.attrs = state[1]
        return table
    if name == "default time limit":
        return DEFAULT_TIME_LIMIT
    if name in REPORTS:
        report: object = object.__new__(REPORTS[name])
        vars(report).update(state)
        return report
    try:
        kind, (by_position, by_name) = getattr(holiform, name), state
        inspect.signature(kind).bind(*by_position, **by_name)
    except (AttributeError, TypeError) as error:
        raise _from_newer_release(name) from error
    return kind(*by_position, **by_name)


restore.__module__, restore.__qualname__ = "holiform", "_restore"


def _from_newer_release(name: str) -> FileFormatError:
    return FileFormatError(f"This {name} was pickled by a newer holiform. Upgrade to open it.")


def fit_from(
    document: dict[str, Any],
    arguments: dict[str, Any] | None,
    functions: dict[str, Any],
    index: pd.Index | None,
) -> Fit:
    """A fit from its state. One that came from a file has `functions` and no `arguments`."""
    fit = Fit._from_state(document, arguments, functions)
    source: Any = fit._source
    # A document keeps most kinds of label only as text.
    return fit if index is None else Fit(replace(source, rows=replace(source.rows, index=index)))


def _fit_state(fit: Fit) -> bytes:
    import cloudpickle  # which, unlike pickle, takes the lambdas of `env` and `Check`

    (document, arguments), source = fit._state(), fit._stored()
    functions = {name: f for name, f in source.recipe.outside.functions.items() if f is not None}
    index = None if source.rows is None else source.rows.index
    return cloudpickle.dumps(
        {"document": document, "arguments": arguments, "functions": functions, "index": index}
    )


def constructed_classes() -> list[type]:
    """The exported classes that pickle as the arguments of their constructor."""
    exported = (getattr(holiform, name) for name in holiform.__all__)
    return [x for x in exported if isinstance(x, type) and not issubclass(x, Exception | Fit)]


def arguments_of(value: Any) -> tuple[list[Any], dict[str, Any]]:
    """Each parameter is kept in the attribute of its name, except that terms are in `terms`."""
    by_position, by_name = list(getattr(value, "terms", ())), {}
    for parameter in inspect.signature(type(value)).parameters.values():
        variadic = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        if not variadic and not (by_position and parameter.default is parameter.empty):
            by_name[parameter.name] = getattr(value, parameter.name)
    return by_position, by_name


def register() -> None:
    """Have `pickle` and `copy` use these states."""

    def use(kind: type, name: str, state_of: Any) -> None:
        copyreg.pickle(kind, lambda value: (restore, (VERSION, name, state_of(value))))

    use(Fit, "Fit", _fit_state)
    use(AnovaTable, "AnovaTable", lambda table: (pd.DataFrame(table), table.attrs))
    use(type(DEFAULT_TIME_LIMIT), "default time limit", lambda _: None)
    for name, kind in REPORTS.items():
        use(kind, name, vars)
    for kind in constructed_classes():
        use(kind, kind.__name__, arguments_of)
