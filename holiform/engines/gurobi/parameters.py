"""Gurobi's own parameters: those that a user may set, and those that the proof rests on."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from typing import Any

from holiform.errors import ArgumentTypeError, OptionError, advice, literal

Parameters = tuple[tuple[str, float | str], ...]

_SET_FOR_EACH_SOLVE = {
    "timelimit": "Pass time_limit= to the call instead.",
    "cutoff": "The proof rests on holiform's own cutoff.",
    "lazyconstraints": 'Use cuts="iterative" to do without lazy constraints.',
}
_FIXED: dict[str, float] = {
    # Each solution must pass through one callback, and the bound must hold for all the rest.
    "PoolSearchMode": 0,
    "ConcurrentMIP": 1,
    "ConcurrentJobs": 0,
    "DistributedMIPJobs": 0,
    "OptimalityTarget": -1,
    "SolutionTarget": -1,
    "DualReductions": 0,  # so that "infeasible" never means "or unbounded"
    "ObjScale": 0,  # which would scale the tolerances too
    "UpdateMode": 1,  # the formulation uses variables as soon as it adds them
}
_TOLERANCES: dict[str, float] = {
    # The search's margin allows for these errors. Smaller ones are welcome.
    "OptimalityTol": 1e-9,
    "FeasibilityTol": 1e-6,
    "IntFeasTol": 1e-5,
    "BarConvTol": 1e-8,
    "PSDTol": 1e-6,
    "PDHGAbsTol": 1e-6,
    "PDHGConvTol": 1e-6,
    "PDHGRelTol": 1e-6,
}
PROOF: Parameters = tuple((_FIXED | _TOLERANCES).items())
"""Set on every environment, which overrides what a `gurobi.env` file says."""


def key(name: str) -> str:
    """A parameter's name as Gurobi reads it."""
    return name.lower().replace("_", "")


def objection(name: str, value: float | str) -> str | None:
    """Why a user cannot have this setting, or None if they can."""
    for ours, needed in PROOF:
        if key(ours) == key(name):
            smaller = ours in _TOLERANCES and not isinstance(value, str) and value < float(needed)
            limit = f"{'at most ' * (ours in _TOLERANCES)}{needed:g}"
            return None if value == needed or smaller else f"The proof needs it to be {limit}."
    return _SET_FOR_EACH_SOLVE.get(key(name))


def read_parameters(params: Any, keywords: Mapping[str, Any]) -> Parameters:
    if params is not None and not isinstance(params, Mapping):
        example = advice(python='a dict such as {"Seed": 1}', r="a list such as list(Seed = 1)")
        raise ArgumentTypeError(f"params must be {example}, not {literal(params)}.")
    read: dict[str, tuple[str, float | str]] = {}
    for name, value in [*(params or {}).items(), *keywords.items()]:
        if not isinstance(name, str) or not isinstance(value, str | numbers.Real):
            raise ArgumentTypeError(
                f"Gurobi's parameter {name!r} needs a name as text, and a number or text as value."
            )
        if not isinstance(value, str):
            number = float(value)
            value = int(number) if number.is_integer() and abs(number) < 2**31 else number
        if why := objection(name, value):
            raise OptionError(f"Gurobi's parameter {name} cannot be set to {literal(value)}. {why}")
        if key(name) in read:
            raise OptionError(f"Gurobi's parameter {name} is given twice.")
        read[key(name)] = name, value
    return tuple(read[name] for name in sorted(read))
