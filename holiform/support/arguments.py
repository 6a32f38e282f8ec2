"""Check the values of options, with errors that name the option."""

from __future__ import annotations

import difflib
import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from holiform.errors import ArgumentTypeError, OptionError, literal


def as_number(
    value: Any, name: str, low: float = 0.0, high: float = math.inf, above: bool = False
) -> float:
    """A finite number from `low` (or `above` it) to `high`."""
    if isinstance(value, bool | np.bool_) or not isinstance(value, numbers.Real):
        raise ArgumentTypeError(f"{name} must be a number, not {literal(value)}.")
    number = float(value)
    if not (math.isfinite(number) and low <= number <= high) or (above and number == low):
        limits = [f" {'above' if above else 'at least'} {low:g}"] * (low > -math.inf)
        span = " and".join(limits + [f" at most {high:g}"] * (high < math.inf))
        raise OptionError(f"{name} must be a finite number{span}, not {literal(value)}.")
    return number


def as_whole(value: Any, name: str, low: float = 0) -> int:
    """A whole number; 5.0 counts, since R sends it so."""
    if as_number(value, name, low) != int(value):
        raise OptionError(f"{name} must be a whole number, not {literal(value)}.")
    return int(value)


def as_level(value: Any, name: str) -> float:
    """The level of a test, or any other share strictly between none and all."""
    if not 0 < as_number(value, name, low=-math.inf) < 1:
        raise OptionError(f"{name} must lie between 0 and 1, such as 0.05, not {literal(value)}.")
    return float(value)


def as_flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        choices = f"{literal(True)} or {literal(False)}"
        raise ArgumentTypeError(f"{name} must be {choices}, not {literal(value)}.")
    return bool(value)


def is_several(value: Any) -> bool:
    """Whether this is a list, range, array or the like, and not one value."""
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)


def as_names(value: Any, name: str) -> tuple[str, ...]:
    """Names of terms; one string is one name."""
    names = () if value is None else tuple(value) if is_several(value) else (value,)
    for item in names:
        if not isinstance(item, str):
            raise ArgumentTypeError(
                f"{name} takes the names of terms as text, not {literal(item)}."
            )
    return tuple(map(str, names))


def one_of(value: Any, name: str, choices: Sequence[str]) -> str:
    if isinstance(value, str) and value.lower() in choices:
        return value.lower()
    near = difflib.get_close_matches(str(value).lower(), choices, n=1)
    hint = f' Did you mean "{near[0]}"?' if near else ""
    listed = ", ".join(f'"{choice}"' for choice in choices)
    raise OptionError(f"{name} must be one of {listed}, not {literal(value)}.{hint}")
