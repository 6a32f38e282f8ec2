"""Typed access to the fields of a JSON file, with errors that say which one is wrong."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from holiform.support.arrays import Floats, Ints

_WORDS = {"Infinity": math.inf, "-Infinity": -math.inf}
_LARGEST_COUNT = 2**53


class DamageError(ValueError):
    """A field is absent or wrong."""


def written(number: float) -> float | str | None:
    """A number in strict JSON, which has no NaN or infinity."""
    if math.isfinite(number):
        return float(number)
    return None if math.isnan(number) else "Infinity" if number > 0 else "-Infinity"


def all_written(numbers: Iterable[float]) -> list[float | str | None]:
    return list(map(written, numbers))


class Field:
    """A JSON value and its place in the file."""

    def __init__(self, value: Any, place: str = "") -> None:
        self.value, self._place = value, place

    def __getitem__(self, key: str) -> Field:
        place = f"{self._place}.{key}".lstrip(".")
        if key not in self._of(dict, "an object"):
            raise DamageError(f"{place} is missing")
        return Field(self.value[key], place)

    def get(self, key: str) -> Field:
        """A field that earlier versions lack; null if it is absent."""
        return self[key] if key in self._of(dict, "an object") else Field(None, key)

    def __bool__(self) -> bool:
        return self.value is not None

    def expect(self, condition: Any, what: str) -> None:
        if not condition:
            raise DamageError(f"{self._place} should be {what}")

    def _of(self, kind: type, what: str) -> Any:
        self.expect(type(self.value) is kind, what)
        return self.value

    def text(self, choices: Sequence[str] = ()) -> str:
        self.expect(not choices or self.value in choices, f"one of {', '.join(choices)}")
        return self._of(str, "text")

    def flag(self) -> bool:
        return self._of(bool, "true or false")

    def count(self, least: int = 0) -> int:
        what = f"a whole number of at least {least}"
        self.expect(least <= self._of(int, what) <= _LARGEST_COUNT, what)
        return self.value

    def number(self) -> float:
        """Any number, with null for NaN."""
        if self.value is None or self.value in tuple(_WORDS):
            return _WORDS.get(self.value or "", math.nan)
        self.expect(type(self.value) in (int, float) and abs(self.value) < 2**1023, "a number")
        return float(self.value)

    def options(self) -> dict[str, float | str]:
        """Numbers or words, by name."""
        given = self._of(dict, "an object") if self else {}
        return {key: x if type(x) is str else self[key].number() for key, x in given.items()}

    def size(self) -> float:
        self.expect(0 <= self.number() < math.inf, "a finite number that is not negative")
        return self.number()

    def items(self, length: int | None = None) -> list[Field]:
        values = self._of(list, "a list")
        self.expect(length in (None, len(values)), f"a list of {length}")
        return [Field(value, f"{self._place}[{i}]") for i, value in enumerate(values)]

    def texts(self) -> tuple[str, ...]:
        return tuple(item.text() for item in self.items())

    def vector(self, length: int | None = None) -> Floats:
        """Finite numbers."""
        values, what = self._of(list, "a list"), f"a list of {length or 'some'} finite numbers"
        self.expect(length in (None, len(values)) and {*map(type, values)} <= {int, float}, what)
        numbers = np.array(values, dtype=float)
        self.expect(np.isfinite(numbers).all(), what)
        return numbers

    def codes(self, length: int | None, count: int, least: int = 0) -> Ints:
        """Positions in a list of `count`."""
        numbers = self.vector(length)
        self.expect(np.isin(numbers, np.arange(least, count)).all(), f"whole numbers below {count}")
        return numbers.astype(np.int64)

    def matrix(self, rows: int, columns: int) -> Floats:
        return np.array([row.vector(columns) for row in self.items(rows)]).reshape(rows, columns)
