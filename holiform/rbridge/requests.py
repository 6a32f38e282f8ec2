"""From R's request to the arguments of `fit`."""

from __future__ import annotations

import functools
import inspect
import warnings
from collections.abc import Callable
from typing import Any

import holiform
from holiform.criteria.splits import columns_read
from holiform.errors import OptionError
from holiform.families.family import find_family
from holiform.matrix import Design, build_design
from holiform.problem import rules
from holiform.problem.trial import CandidateModel
from holiform.problem.vcov import cluster_columns
from holiform.rbridge import models, wire

_SHAPING = inspect.signature(build_design).parameters


class CallbackFailed(BaseException):
    """An R function failed or was interrupted. Like an interrupt, it ends the whole call."""


def call_r(function: Callable[[Any], dict[str, Any]], argument: Any) -> Any:
    """Call a function that R has guarded, so that it returns whatever befalls it."""
    outcome = function(argument)
    if outcome["failed"]:
        raise CallbackFailed
    return outcome["value"]


def arguments_of(request: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `fit`. R sends only the options that the user gave."""
    packed, in_dot = request["data"], request["in_dot"]
    index, columns = wire.unpack_columns(packed)
    # Columns that R added are for the formula to name, and not for the dot to find.
    env = {column["name"]: wire.unpack_column(column) for column in request["constants"]}
    env |= {name: x for (name, x), found in zip(columns, in_dot, strict=True) if not found}
    own = [column for column, found in zip(columns, in_dot, strict=True) if found]
    arguments = {"formula": request["formula"], "data": wire.as_table(index, own), "env": env}
    for option, name in dict(request["columns"]).items():
        arguments[option] = env.get(name, name)
    checks = _Checks(arguments, request["options"].get("executor"))
    arguments.update({name: _option(x, checks) for name, x in request["options"].items()})
    given = arguments.get("rules")
    kinds = {type(rule) for rule in (given if isinstance(given, list) else [given])}
    if rules.Check in kinds and not kinds.isdisjoint((holiform.Bounds, holiform.Constraint)):
        raise OptionError(
            "A Check written in R is given R's own fit of each candidate, which would ignore "
            "Bounds and Constraint. Use one or the other."
        )
    return arguments


def own_arguments(request: dict[str, Any]) -> dict[str, Any]:
    """The arguments of the method or function that R asks for, besides those of `fit`."""
    given = request["arguments"]
    if given.get("executor") is not None and "options" in request:
        _option(request["options"].get("rules"), _Checks({}, given["executor"]))  # may refuse it
    return {name: _option(x, _Checks({}, None)) for name, x in given.items()}


def _option(value: Any, checks: _Checks) -> Any:
    """An option, with R's descriptions of rules, criteria and engines made into those objects."""
    if isinstance(value, list):
        return [_option(item, checks) for item in value]
    if not isinstance(value, dict) or "holiform_setting" not in value:
        return value
    name, given = value["holiform_setting"], value["arguments"]
    if name == "Check":
        return checks.rule(**given)
    make = getattr(holiform, name)
    return make(**given) if isinstance(given, dict) else make(*given)


class _Checks:
    """Makes rules of R functions, each of which is handed a candidate's model."""

    def __init__(self, arguments: dict[str, Any], executor: Any) -> None:
        self._arguments, self._executor = arguments, executor

    @functools.cached_property
    def _design(self) -> Design:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the search has given them already
            shaping = {k: x for k, x in self._arguments.items() if k in _SHAPING}
            criterion, vcov = map(self._arguments.get, ("criterion", "vcov"))
            return build_design(**shaping, aside=(*columns_read(criterion), *cluster_columns(vcov)))

    def rule(self, check: Callable[[Any], dict[str, Any]], name: str) -> rules.Check:
        if self._executor is not None:
            raise OptionError("A Check written in R must run in R itself. Leave out executor.")

        def passes(candidate: CandidateModel) -> Any:
            given = self._arguments
            parameters = {name: given.get(name) for name in ("power", "ties")}
            family = find_family(given["family"], given.get("link"), **parameters)
            return call_r(check, models.describe_candidate(candidate, self._design, family))

        passes.__name__ = name
        return rules.Check(passes)
