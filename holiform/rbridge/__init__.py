"""The Python side of the R package in r_bridge/. It is no interface for other code.

Requests and replies hold only strings, numbers, bytes, lists and dicts, which every release of
reticulate converts alike. No exception crosses: a reply carries the error and the warnings.
"""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable
from typing import Any

import holiform
from holiform.baselines.comparison import compare_through
from holiform.errors import HoliformError, HoliformWarning, speaking_r
from holiform.rbridge import models, vocabulary, wire
from holiform.rbridge.requests import CallbackFailed, arguments_of, call_r, own_arguments

PROTOCOL = 3
"""Raised, here and in r_bridge/R/python.R, whenever requests or replies change form."""

FUNCTIONS = vocabulary.signatures()
"""What a formula may call in Python. R computes the rest beforehand."""

Request = dict[str, Any]


def _answering(work: Callable[[Request], Any]) -> Callable[[Request], dict[str, Any]]:
    return lambda request: _reply(lambda: work(request))


@_answering
def fit(request: Request) -> dict[str, Any]:
    return models.describe_fit(holiform.fit(**arguments_of(request)))


@_answering
def adjusted_pvalues(request: Request) -> list[wire.Packed]:
    pvalues = _fit_again(request).adjusted_pvalues(**own_arguments(request))
    return wire.pack_frame(pvalues.reset_index())


@_answering
def split_inference(request: Request) -> dict[str, Any]:
    return models.describe_fit(_fit_again(request).split_inference(**own_arguments(request)))


@_answering
def stability(request: Request) -> list[wire.Packed]:
    return wire.pack_frame(_fit_again(request).stability(**own_arguments(request)).reset_index())


@_answering
def why_not(request: Request) -> dict[str, Any]:
    model = _fit_again(request)
    answer = model.why_not(**own_arguments(request))
    rival = None if answer.model is None else models.describe_fit(answer.model)
    return {"reason": answer.reason, "text": repr(answer), "fit": rival, "against": model.terms}


@_answering
def selective_inference(request: Request) -> dict[str, Any]:
    model = _fit_again(request)
    table = model.selective_inference(**own_arguments(request))
    facts = {name: float(table.attrs[name]) for name in ("sigma", "df")}
    return {
        "table": wire.pack_frame(table.reset_index()),
        "facts": facts | {"proved": bool(table.attrs["proved"])},
        "against": model.terms,
    }


@_answering
def near_best(request: Request) -> dict[str, Any]:
    near = _fit_again(request).near_best(**own_arguments(request))
    vectors = {"importance": near.importance, "coefficients": near.params, "se": near.bse}
    vectors |= {f"fitted_{type}": near.predict(type=type) for type in ("response", "link")}
    facts = {"within": float(near.within), "complete": bool(near.complete)}
    return {
        "facts": facts | {"criterion": near.criterion},
        "vectors": {name: wire.pack_frame(x.reset_index()) for name, x in vectors.items()},
        "models": wire.pack_frame(near.models),
        "text": repr(near),
    }


@_answering
def near_best_predict(request: Request) -> dict[str, Any]:
    near = _fit_again(request).near_best(**own_arguments(request))
    values = near.predict(wire.unpack_table(request["newdata"]), request["type"])
    packed = wire.pack_frame(values.reset_index())
    return {"values": packed, "weights": wire.pack_numbers(near.models.weight)}


@_answering
def formula_for(request: Request) -> str:
    return _fit_again(request).formula_for(**own_arguments(request))


@_answering
def design(request: Request) -> dict[str, Any]:
    arguments = arguments_of(request)
    del arguments["family"]
    overview = holiform.design(**arguments)
    tables = {"variables": overview.variables, "candidates": overview.candidates}
    packed = {name: wire.pack_frame(table.reset_index()) for name, table in tables.items()}
    return {"nobs": overview.nobs, **packed}


@_answering
def relations(request: Request) -> list[dict[str, Any]]:
    data = wire.unpack_table(request["data"])
    return [
        {
            "columns": found.columns,
            "coefficients": wire.pack_numbers(found.coefficients),
            "constant": float(found.constant),
            "eigenvalue": float(found.eigenvalue),
            "text": repr(found),
        }
        for found in holiform.relations(data, **own_arguments(request))
    ]


@_answering
def compare(request: Request) -> list[wire.Packed]:
    options = arguments_of(request)
    formula, data, k = (options.pop(name, None) for name in ("formula", "data", "k"))
    test = request["test"]
    test = wire.unpack_table(test) if isinstance(test, dict) else test
    table = compare_through(
        lambda problem: call_r(request["run"], problem), formula, data, k, test, options
    )
    return wire.pack_frame(table.reset_index())


@_answering
def precompile(request: Request) -> None:
    holiform.precompile(**own_arguments(request))


def _fit_again(request: Request) -> holiform.Fit:
    """R's model holds nothing of Python, so a question about it starts with its own search."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # R has shown them already
        return holiform.fit(**arguments_of(request))


def _reply(work: Callable[[], Any]) -> dict[str, Any]:
    reply: dict[str, Any] = {"value": None, "error": None, "interrupted": False}
    with warnings.catch_warnings(record=True) as caught, speaking_r():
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
