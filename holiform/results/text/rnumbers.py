"""Numbers as R prints them."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterable

_EPSILON = sys.float_info.epsilon


def format_numbers(values: Iterable[float], digits: int = 7) -> list[str]:
    """One width and notation for all, with enough decimals for each to show `digits` digits.

    Trailing zeros that no number needs are left off, and fixed notation wins unless it is wider.
    """
    numbers = [float(value) + 0.0 for value in values]  # the sum turns -0.0 into 0.0
    style = _style([x for x in numbers if math.isfinite(x)], digits)
    return justify([format(x, style) if math.isfinite(x) else _word(x) for x in numbers])


def format_number(value: float, digits: int = 7) -> str:
    return format_numbers([value], digits)[0]


def format_decimals(value: float, least: int) -> str:
    """With at least so many decimals unless in scientific notation, as by R's `nsmall`."""
    text = format_number(value)
    short = math.isfinite(value) and "e" not in text and len(text.partition(".")[2]) < least
    return f"{value:.{least}f}" if short else text


def format_rounded(value: float, digits: int = 4) -> str:
    """The number rounded to `digits` digits, even those before the decimal point."""
    return format_number(float(f"{value:.{digits}g}"))


def format_general(value: float, digits: int = 4) -> str:
    """C's %g, in the width that R's `formatC` gives it."""
    return (f"{value:.{digits}g}" if math.isfinite(value) else _word(value)).rjust(digits + 1)


def format_pvalues(values: Iterable[float], digits: int) -> list[str]:
    """Small and large p-values are formatted apart, and those under machine epsilon as a bound."""
    pvalues = list(values)
    small = 1e-4 if digits > 1 else 1e-3
    shown: dict[int, str] = {}
    for low, high in ((_EPSILON, small), (small, math.inf)):
        group = {i: p for i, p in enumerate(pvalues) if low <= p < high}
        shown.update(zip(group, format_numbers(group.values(), digits), strict=True))
    # The bound gives up digits, and then its space, to fit the width of the others.
    width, kept = max(map(len, shown.values()), default=0), max(digits - 2, 1)
    if shown and width < kept + 6:
        kept = max(width - 7, 1)
    bound = ("<" if kept == 1 and width <= 6 else "< ") + format_number(_EPSILON, kept)
    return [shown.get(i, "NA" if math.isnan(p) else bound) for i, p in enumerate(pvalues)]


def round_to(value: float, decimals: int) -> float:
    """The nearer of the two neighbours in floating point, and on a tie the even one."""
    if not math.isfinite(value) or value == 0 or decimals > 308:
        return value
    size, unit = abs(value), 10.0**decimals
    if decimals + math.log10(size) > 15:
        return value
    below = math.floor(size * unit)
    down, up = below / unit, math.ceil(size * unit) / unit
    nearer_down = size - down < up - size or (size - down == up - size and below % 2 == 0)
    return math.copysign(down if nearer_down else up, value)


def zap_small(values: Iterable[float], digits: int) -> list[float]:
    """Round so that the largest keeps about `digits` digits, which turns rounding noise to zero."""
    numbers = list(values)
    largest = max((abs(x) for x in numbers if not math.isnan(x)), default=0.0)
    if largest > 0:
        digits = math.floor(max(digits - math.log10(largest), 0) + 0.5)
    return [round_to(x, digits) for x in numbers]


def justify(cells: list[str]) -> list[str]:
    width = max(map(len, cells), default=0)
    return [cell.rjust(width) for cell in cells]


def _style(numbers: list[float], digits: int) -> str:
    if not numbers:
        return "g"
    decimals = figures = 0
    for x in numbers:
        mantissa, _, exponent = f"{abs(x):.{digits - 1}e}".partition("e")
        needed = max(len(mantissa.replace(".", "").rstrip("0")), 1)
        figures, decimals = max(figures, needed), max(decimals, needed - 1 - int(exponent))
    styles = f".{decimals}f", f".{figures - 1}e"
    return min(styles, key=lambda style: max(len(format(x, style)) for x in numbers))


def _word(value: float) -> str:
    return "NA" if math.isnan(value) else "Inf" if value > 0 else "-Inf"
