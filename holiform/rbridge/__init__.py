"""The Python side of the R package in r_bridge/. It is no interface for other code.

Requests and replies hold only strings, numbers, bytes, lists and dicts, which every release of
reticulate converts alike. No exception crosses: a reply carries the error and the warnings.
"""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable
from typing import Any

from holiform import api
from holiform.baselines.comparison import compare_through
from holiform.errors import HoliformError, HoliformWarning
from holiform.formula.evaluate import functions
from holiform.rbridge import models, wire
from holiform.rbridge.requests import CallbackFailed, arguments_of, call_r

PROTOCOL = 1
"""Raised, here and in r_bridge/R/python.R, whenever requests or replies change form."""

FUNCTIONS = sorted(functions.FUNCTIONS)
"""What a formula may call in Python. R computes the rest beforehand."""


def fit(request: dict[str, Any]) -> dict[str, Any]:
    return _reply(lambda: models.describe_fit(api.fit(**arguments_of(request))))


def compare(request: dict[str, Any]) -> dict[str, Any]:
    def work() -> list[wire.Packed]:
        options = arguments_of(request)
        formula, data, k = (options.pop(name, None) for name in ("formula", "data", "k"))
        test = request["test"]
        test = wire.unpack_frame(test) if isinstance(test, dict) else test
        table = compare_through(
            lambda problem: call_r(request["run"], problem), formula, data, k, test, options
        )
        return wire.pack_frame(table.reset_index())

    return _reply(work)


def _reply(work: Callable[[], Any]) -> dict[str, Any]:
    reply: dict[str, Any] = {"value": None, "error": None, "interrupted": False}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", HoliformWarning)
        try:
            reply["value"] = work()
        except KeyboardInterrupt:
            reply["interrupted"] = True
        except CallbackFailed:
            pass  # R has kept the condition, and signals it itself
        except Exception as error:
            reply["error"] = _condition(error, "holiform_error")
    return reply | {"warnings": [_condition(w.message, "holiform_warning") for w in caught]}


def _condition(cause: Any, base: str) -> dict[str, Any]:
    """The message, and R's classes for it: an OptionError is a holiform_option_error."""
    name = type(cause).__name__
    if not isinstance(cause, HoliformError | HoliformWarning):
        return {"message": f"{name}: {cause}", "classes": [base]}
    own = "holiform_" + re.sub(r"(?<!^)(?=[A-Z])", "_", name.removeprefix("Holiform")).lower()
    return {"message": str(cause), "classes": list(dict.fromkeys([own, base]))}
