"""Named vectors and tables as R lays them out on a console of 80 columns."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Mapping, Sequence

from holiform.results.text.rnumbers import format_numbers, format_pvalues, round_to

WIDTH = 80
_STARS = ((0.001, "***"), (0.01, "**"), (0.05, "*"), (0.1, "."))
_LEGEND = "Signif. codes:  0 '***' 0.001 '**' 0.01 '*' 0.05 '.' 0.1 ' ' 1"


def width_of(text: str) -> int:
    """Columns taken on a terminal: two for an East Asian character, none for an accent."""
    if text.isascii():
        return len(text)
    wide = sum(unicodedata.east_asian_width(c) in "WF" for c in text)
    return len(text) + wide - sum(unicodedata.category(c) in ("Mn", "Me", "Cf") for c in text)


def escaped(text: str) -> str:
    """Text with backslashes doubled and control characters spelled out, as R prints a name."""
    return "".join(
        repr(c)[1:-1] if c == "\\" or unicodedata.category(c) == "Cc" else c for c in text
    )


def pad_left(text: str, width: int) -> str:
    return " " * (width - width_of(text)) + text


def pad_right(text: str, width: int) -> str:
    return text + " " * (width - width_of(text))


def named_vector(names: Sequence[str], cells: Sequence[str], gap: int = 1) -> list[str]:
    """Names above their values, in as many pairs of lines as it takes."""
    names = list(map(escaped, names))
    width = max(map(width_of, [*names, *cells]))
    step = max(WIDTH // (width + gap), 1)
    return [
        "".join(pad_left(item, width) + " " * gap for item in row[start : start + step])
        for start in range(0, len(names), step)
        for row in (names, cells)
    ]


def matrix(labels: Sequence[str], columns: Mapping[str, Sequence[str]]) -> list[str]:
    """Right-aligned columns beside row labels. Those that do not fit go in a further block."""
    labels = ["", *map(escaped, labels)]
    margin = max(map(width_of, labels))
    blocks: list[list[str]] = []
    used = WIDTH
    for heading, cells in columns.items():
        width = 1 + max(map(width_of, [heading, *cells]))
        if used + width >= WIDTH:
            blocks.append([pad_right(label, margin) for label in labels])
            used = margin
        pairs = zip(blocks[-1], [heading, *cells], strict=True)
        blocks[-1] = [line + pad_left(cell, width) for line, cell in pairs]
        used += width
    return [line for block in blocks for line in block]


def estimate_cells(columns: Sequence[Sequence[float]], digits: int) -> list[list[str]]:
    """Columns of estimates and standard errors, to the decimals that the smallest of them needs."""
    values, rows = [x for column in columns for x in column], len(columns[0])
    least = min((abs(x) for x in values if x and math.isfinite(x)), default=1.0)
    decimals = max(digits - 1 - math.floor(math.log10(least)), 1)
    cells = format_numbers((round_to(x, decimals) for x in values), digits)
    return [cells[j * rows : (j + 1) * rows] for j in range(len(columns))]


def statistic_cells(values: Sequence[float], digits: int) -> list[str]:
    return format_numbers((round_to(x, digits - 1) for x in values), digits)


def starred_table(
    labels: Sequence[str],
    columns: Mapping[str, Sequence[str]],
    heading: str,
    pvalues: Sequence[float],
    digits: int,
    missing: str = "NA",
) -> list[str]:
    """A table that ends in p-values, with stars and their legend if any is under 0.1."""
    columns = {**columns, heading: format_pvalues(pvalues, digits - 1)}
    columns = {
        name: [missing if cell.strip() == "NA" else cell for cell in cells]
        for name, cells in columns.items()
    }
    if not any(p < 0.1 for p in pvalues):
        return matrix(labels, columns)
    stars = [next((mark for level, mark in _STARS if p <= level), "") for p in pvalues]
    width = max(map(len, stars))
    return [*matrix(labels, {**columns, "": [s.ljust(width) for s in stars]}), "---", _LEGEND]
