"""The call that made a fit: how it is kept, shown and changed."""

from __future__ import annotations

import copy
import json
import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from holiform.criteria.splits import columns_read
from holiform.errors import HoliformWarning, OptionError
from holiform.formula.language.dialect import formula_text
from holiform.matrix import Design, build_design
from holiform.options import DEFAULT_TIME_LIMIT, AutoGrid, Options, read_options
from holiform.problem.vcov import cluster_columns
from holiform.support.spelling import nearest

_UNSHOWN = ("formula", "data", "n_jobs", "executor", "progress")
_SHAPING = ("formula", "data", "weights", "frequencies", "env", "by", "missing", "pairing")
_PER_ROW = ("weights", "frequencies")
_RESOURCES = ("n_jobs", "executor", "progress", "time_limit")
_CHANGEABLE = (Iterator, list, set, np.ndarray, pd.Series)
_TOKEN = re.compile(
    r"""`(?:[^`\\]|\\.)*` | "(?:[^"\\]|\\.)*" | '(?:[^'\\]|\\.)*' | [\w.]+\s*\( | [\w.]+ | .""",
    re.VERBOSE | re.DOTALL,
)


@dataclass(frozen=True, eq=False)
class FitCall:
    """Every argument of a call to `fit`, in the order of its signature, and their defaults."""

    arguments: dict[str, Any]
    defaults: Mapping[str, Any]

    def detached(self, options: Options) -> FitCall:
        """The call with arguments that the caller can no longer change or use up.

        Its formula must already be text, and its data a `snapshot`.
        """
        given, formula = dict(self.arguments), self.arguments["formula"]
        read: dict[str, Any] = {"k": options.sizes, "l1": options.l1, "l2": options.l2}
        read |= {"include": options.include, "rules": options.rules}
        for name, value in given.items():
            if name in read and isinstance(value, _CHANGEABLE):
                given[name] = read[name]
            elif name in _PER_ROW:
                given[name] = snapshot(value)
            elif name == "env" and value is not None:
                given[name] = {k: snapshot(x) if str(k) in formula else x for k, x in value.items()}
        return FitCall(given, self.defaults)

    def changed(self, formula: Any, changes: Mapping[str, Any]) -> dict[str, Any]:
        """The arguments after `update`."""
        for name in changes.keys() - self.arguments.keys():
            near = nearest(name, self.arguments)
            raise OptionError(
                f"fit has no option {name!r}." + f" Did you mean {near}?" * bool(near)
            )
        arguments = {**self.arguments, **changes}
        if formula is not None:
            arguments["formula"] = merge_formulas(self.arguments["formula"], formula_text(formula))
        return arguments

    def options(self, resources: Mapping[str, Any]) -> Options:
        """The call's options, with any other resources for running the same selection."""
        if unknown := sorted(resources.keys() - set(_RESOURCES)):
            raise OptionError(
                f"{unknown[0]} cannot be set here, only {', '.join(_RESOURCES)}. To change the "
                "selection itself, call update first."
            )
        return read_options(**{**self.arguments, **resources})

    def design(self) -> Design:
        """The call's design, built again. `fit` has already given its warnings."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", HoliformWarning)
            shaping = {name: self.arguments[name] for name in _SHAPING}
            aside = columns_read(self.arguments["criterion"])
            aside += cluster_columns(self.arguments["vcov"])
            return build_design(**shaping, owned=True, aside=aside)

    def portable(self) -> dict[str, Any]:
        """The arguments, less the executor, an unstated time limit and what `env` has to spare."""
        arguments: dict[str, Any] = {**self.arguments, "executor": None}
        if env := arguments["env"]:
            arguments["env"] = {k: x for k, x in env.items() if str(k) in arguments["formula"]}
        if isinstance(arguments["time_limit"], type(DEFAULT_TIME_LIMIT)):
            del arguments["time_limit"]
        return arguments


def snapshot(value: Any) -> Any:
    """A copy, which is free where the library copies on writing or never writes."""
    if isinstance(value, pd.DataFrame | pd.Series):
        lazy = int(pd.__version__.split(".")[0]) >= 3 or pd.options.mode.copy_on_write is True
        return value.copy(deep=not lazy)
    if isinstance(value, Mapping):
        return {name: snapshot(column) for name, column in value.items()}
    if isinstance(value, np.ndarray | list | pd.api.extensions.ExtensionArray):
        return value.copy()
    return copy.copy(value) if type(value).__module__.startswith("polars") else value


def call_text(call: FitCall, options: Options) -> str:
    """The call as it could be typed, less defaults and options that cannot change the answer."""
    shown = dict(call.arguments)
    shown |= {"k": _sizes(options.sizes), "include": options.include, "rules": options.rules}
    for name, values in (("l1", options.l1), ("l2", options.l2)):
        if not isinstance(values, AutoGrid):
            shown[name] = values if len(values) > 1 else values[0]
    shown |= {"nbest": options.nbest, "seed": options.seed}
    shown |= {name: ... for name in _PER_ROW if not isinstance(shown.get(name), str | None)}
    parts = [_literal(" ".join(map(str.strip, shown["formula"].strip().splitlines()))), "data"]
    for name, value in shown.items():
        if name not in _UNSHOWN and _literal(value) != _literal(call.defaults[name]):
            parts.append(f"{name}={_literal(value)}")
    lines = [f"fit({parts[0]}"]
    for part in parts[1:]:
        if len(lines[-1]) + len(part) < 78:
            lines[-1] += f", {part}"
        else:
            lines[-1:] = [f"{lines[-1]},", f"    {part}"]
    return "\n".join(lines) + ")"


def _sizes(sizes: tuple[int, ...] | None) -> Any:
    if sizes is None or len(sizes) == 1:
        return sizes and sizes[0]
    whole = range(sizes[0], sizes[-1] + 1)
    return whole if len(whole) == len(sizes) else sizes


def _literal(value: Any) -> str:
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    if value is ... or isinstance(value, Mapping):
        return "..."
    if isinstance(value, tuple):
        return f"[{', '.join(map(_literal, value))}]"
    if isinstance(value, np.generic):
        value = value.item()
    return repr(value).removesuffix(".0")


def merge_formulas(old: str, new: str) -> str:
    """`new` with each dot replaced by that side of `old`, as in R's `update`.

    On the right, a dot inside a function keeps its own meaning, so `. ~ . + log(.)` adds logs.
    """
    (response, terms), (left, right) = _sides(old), _sides(new)
    before, candidates = "".join(response).strip(), "".join(terms).strip()
    filled = "".join(before if token == "." else token for token in left).strip() or before
    written, calls = [], []
    for place, token in enumerate(right):
        if token.endswith("("):
            calls.append(token != "(")
        elif token == ")" and calls:
            calls.pop()
        elif token == "." and not any(calls):
            ahead, behind = "".join(right[:place]).strip(), "".join(right[place + 1 :]).strip()
            leads_a_sum = not ahead and behind[:1] in ("", "+", "-")
            token = candidates if leads_a_sum else f"({candidates})"
        written.append(token)
    return f"{filled} ~ {''.join(written).strip()}"


def _sides(formula: str) -> tuple[list[str], list[str]]:
    tokens = _TOKEN.findall(formula)
    if "~" not in tokens:
        raise OptionError(
            f'update takes a formula such as ". ~ . - x", not {formula!r}. Give other changes by '
            "name, as in update(k=3)."
        )
    place = tokens.index("~")
    return tokens[:place], tokens[place + 1 :]
