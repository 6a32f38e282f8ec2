"""Write names and numbers as R does, and lists of them for messages."""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Iterable, Sequence

_RESERVED = re.compile(
    r"if|else|repeat|while|function|for|in|next|break|TRUE|FALSE|NULL|Inf|NaN"
    r"|NA(_(integer|real|character|complex)_)?|\."
)
_PLAIN = re.compile(r"(?:[^\W\d_]|\.(?!\d))[\w.]*")
_ESCAPES = str.maketrans({"\\": "\\\\", "\n": "\\n", "\t": "\\t", "\r": "\\r"})


def spell_name(name: str) -> str:
    """A column's name, in backticks if R needs them."""
    plain = _PLAIN.fullmatch(name) and not _RESERVED.fullmatch(name)
    # Python counts signs such as ² as word characters, and R does not.
    if plain and (name.isascii() or all(c.isalpha() or c in "._0123456789" for c in name)):
        return name
    return quote(name, "`")


def spell_number(value: float) -> str:
    """Up to 15 significant digits, in fixed notation unless scientific is shorter."""
    if not math.isfinite(value):
        return "NaN" if math.isnan(value) else "Inf" if value > 0 else "-Inf"
    if value == 0:
        return "0"
    mantissa, exponent = f"{value:.14e}".split("e")
    mantissa = mantissa.rstrip("0").rstrip(".")
    decimals = len(mantissa.partition(".")[2]) - int(exponent)
    return min(f"{value:.{max(decimals, 0)}f}", f"{mantissa}e{exponent}", key=len)


def listing(items: Sequence[str], most: int = 8) -> str:
    """The first few items, for a message."""
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def nearest(name: str, choices: Iterable[str]) -> str | None:
    """The choice most like `name`, ignoring case and outer spaces, if any is close."""
    folded = {choice.strip().casefold()[:200]: choice for choice in choices}
    close = difflib.get_close_matches(name.strip().casefold()[:200], folded, n=1)
    return folded[close[0]] if close else None


def quote(text: str, mark: str) -> str:
    return mark + text.translate(_ESCAPES).replace(mark, "\\" + mark) + mark
