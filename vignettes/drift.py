"""Find the printed numbers in which a vignette differs from a fresh run of it.

Wording and layout may differ, as may timings and what rounding can change.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from decimal import Decimal

_OUTPUT = re.compile(r"^```text\n(.*?)^```$", re.MULTILINE | re.DOTALL)
_NUMBER = r"-?(?:\d{1,3}(?:,\d{3})+|\d+)(?:\.\d+)?(?:e[-+]?\d+)?"
_TIMING = re.compile(rf"{_NUMBER} ?(?:s|ms|seconds?)\b")
_RELATIVE = Decimal("1e-5")
"""Iterations stop at a relative change near 1e-8 in a loss, which moves estimates by this much."""
_ROUNDING_ERROR = Decimal("1e-12")


def drift(shown: str, fresh: str) -> Iterator[str]:
    """Each output of `fresh` whose numbers are not those shown, with the first that differs."""
    for old, new in zip(_OUTPUT.findall(shown), _OUTPUT.findall(fresh), strict=True):
        before, after = _numbers(old), _numbers(new)
        changed = [f"{a} is now {b}" for a, b in zip(before, after, strict=False) if _differ(a, b)]
        if changed or len(before) != len(after):
            yield f"{changed[0] if changed else 'There are more or fewer numbers'} in:\n{new}"


def _numbers(output: str) -> list[str]:
    return re.findall(_NUMBER, _TIMING.sub("", output))


def _differ(first: str, second: str) -> bool:
    """Counts must be equal. Other numbers may be one apart in the last digit of the shorter."""
    a, b = (Decimal(text.replace(",", "")) for text in (first, second))
    if not re.search(r"[.e]", first + second):
        return a != b
    places = [int(number.as_tuple().exponent) for number in (a, b)]
    last_digit = Decimal(10) ** (max(places) if max(places) else min(places))
    return abs(a - b) > max(last_digit, _RELATIVE * abs(a), _ROUNDING_ERROR)
