"""Warn of values that are used as they stand, but may not be what they seem."""

from __future__ import annotations

import difflib
import math
import re
import unicodedata
from collections.abc import Mapping, Sequence

import numpy as np

from holiform.data import messy
from holiform.data.columns import Column, has_more_values_than
from holiform.data.tables import Table
from holiform.errors import DataError, DataWarning, advice, warn
from holiform.support.arrays import Floats
from holiform.support.spelling import spell_name, spell_number

_DEBRIS = re.compile(
    r"[\x00-\x1f\x7f-\x9f\ufffd]|</?[a-zA-Z]+[^<>]*>|&#?\w+;|_x[0-9A-F]{4}_|\\[ntr]|[ÃÂ][\xa0-\xbf]|â€"
)
_EDGE_SIGNS = "\"'`,;:*?\\/|=_ "
_TOTAL = re.compile(
    r"\W*((grand|overall|column) ?)?(totals?|sum|summe|gesamt|totale|all|overall|average|mean)"
    r"(\W+(all|overall|général|general)|\s*\(.*\))?\W*",
    re.IGNORECASE,
)
_MACHINE_CODES = (2.0**31, 2.0**63, 2.0**32, 9.969209968386869e36, 3.4028234663852886e38, 2.0**1023)
"""How large missing values are among integers, and in netCDF, GIS rasters and Stata."""
_TYPED_CODES = {
    *(sign * (10.0**digits - 1) for digits in range(2, 10) for sign in (1, -1)),
    *(-32768.0, -32767.0, 32767.0, 65535.0, -99.9, -99.99, -999.9, -999.99, -9999.9, 999.9, 9999.9),
}
_COMMON = 10


def warn_of_levels(name: str, column: Column) -> None:
    """Point out levels that may be a slip of the keyboard. They could be meant, so they stay."""
    counts = {x: n for x, n in zip(column.levels, column.counts().tolist(), strict=True) if n}
    start, declare = f"Column {spell_name(name)}", messy.make_categorical()
    if twins := _twins(counts):
        warn(
            f"{start} has levels that differ only in typing, such as {twins[0]!r} and "
            f"{twins[1]!r}, and they are kept apart. If they are one level, respell them; if not, "
            f"{declare}.",
            DataWarning,
        )
    elif (stray := _stray(counts)) is not None:
        warn(
            f"{start} has the stray level {stray!r}, in {counts[stray]} of its "
            f"{sum(counts.values())} rows. If that is a damaged or mistyped value, correct it; "
            f"if not, {declare}.",
            DataWarning,
        )
    if markers := [x for x in counts if messy.MISSING_MARKER.fullmatch(x) or x == "NA"]:
        option = advice(python="na_values=", r="na.strings=")
        padding = messy.padding_advice(column)
        warn(
            f"{start} has the level {markers[0]!r}. If that means missing, read the file with "
            f"{option}; if not, {declare}.{f' {padding}.' if padding else ''}",
            DataWarning,
        )
    elif word := messy.word_among_codes(column):
        heading = messy.heading_advice(column, [word])
        warn(
            f"{start} holds numbers and the word {word!r}, so it is used as a factor. If that is "
            f"meant, {declare}; if not, correct the value.{f' {heading}.' if heading else ''}",
            DataWarning,
        )


def warn_of_totals(
    table: Table, used: Mapping[str, Column], response: Sequence[str], last: int
) -> None:
    """Point out a row of totals. `used` holds the rows of the fit, of which `last` is the last."""
    remedy = "drop it: it would be fitted as an observation"
    for name, label in table.text_in_row(last).items():
        if len(label) < 40 and _TOTAL.fullmatch(label) and _occurs_once(table, name, label):
            place = "The index" if name is None else f"Column {spell_name(name)}"
            warn(
                f"{place} ends with {label.strip()!r}. If that row sums the others, {remedy}.",
                DataWarning,
            )
            return
    if not all(_ends_with_sum(used[name]) for name in response):
        return
    if others := [x for x in used if x not in response and _ends_with_sum(used[x])]:
        warn(
            f"In {spell_name(response[0])} and {spell_name(others[0])}, the last row is the "
            f"sum of the others. If it holds totals, {remedy}.",
            DataWarning,
        )


def may_hold_code(least: float, most: float) -> bool:
    """Whether a column with these extremes, which are NaN if not known, is worth a closer look."""
    return any(math.isnan(x) or x in _TYPED_CODES or abs(x) > 2e9 for x in (least, most))


def warn_of_missing_code(name: str, column: Column, counts: Floats | None = None) -> None:
    """Point out a value that other software writes for missing, if it lies far from the rest.

    With `counts`, none is missing, and each value stands for so many.
    """
    values = np.asarray(column.values, float).ravel()
    values = values[~np.isnan(values)]
    for code in {float(values.min()), float(values.max())} if len(values) else ():
        machine = any(abs(abs(code) / size - 1) < 1e-6 for size in _MACHINE_CODES)
        if not (machine or code in _TYPED_CODES) or not len(rest := values[values != code]):
            continue
        low, high = float(rest.min()), float(rest.max())
        far = min(abs(code - low), abs(code - high)) > 4 * (high - low) > 0
        if far or code < 0 <= low or (machine and low == high):
            counts = np.ones(len(values)) if counts is None else counts
            own, total = int(counts[values == code].sum()), int(counts.sum())
            warn(
                f"Column {spell_name(name)} has {spell_number(code)} in {own} "
                f"of its {total} values, and the rest lie from {low:g} to {high:g}. If that "
                f"is a code for missing, replace it by {advice(python='NaN', r='NA')}.",
                DataWarning,
            )


def _twins(counts: Mapping[str, int]) -> tuple[str, str] | None:
    seen: dict[str, str] = {}
    for level in counts:
        if (twin := seen.setdefault(_as_it_reads(level), level)) != level:
            return twin, level
    return None


def _stray(counts: Mapping[str, int]) -> str | None:
    """A rare level with debris in it, or a level of one row that is nearly a common one."""
    # Line breaks belong in free text, which is long.
    damaged = [level for level in counts if len(level) < 80 and _DEBRIS.search(level)]
    if damaged and 2 * sum(counts[level] for level in damaged) < sum(counts.values()):
        return min(damaged, key=counts.__getitem__)
    single = [level for level, count in counts.items() if count == 1]
    common = [level for level, count in counts.items() if count >= _COMMON and len(level) < 60]
    for level in single:
        if counts.get(level.strip(_EDGE_SIGNS), 0) > 1:
            return level
    # Where many levels are rare, a near spelling is no surprise.
    for level in single if len(single) <= 3 and len(common) <= 100 else ():
        if any(_is_slip(level, other) for other in common):
            return level
    return None


def _is_slip(level: str, common: str) -> bool:
    """Whether one letter of a word is wrong, lost, doubled or out of place."""
    if min(len(level), len(common)) < 4 or abs(len(level) - len(common)) > 1:
        return False
    if not (level + common).isalpha() or (level + common).isupper():
        return False
    matched = difflib.SequenceMatcher(None, level, common).get_matching_blocks()
    return sum(block.size for block in matched) >= max(len(level), len(common)) - 1


def _occurs_once(table: Table, name: str | None, label: str) -> bool:
    if name is None:
        return int((table.index.get_level_values(0) == label).sum()) == 1
    try:
        column = table[name]
    except DataError:
        return False
    counts = zip(column.levels, column.counts(), strict=True)
    return [count for level, count in counts if level.strip() == label.strip()] == [1]


def _ends_with_sum(column: Column) -> bool:
    values = column.values
    if column.kind != "numeric" or values.ndim > 1 or len(values) < 5 or not values[-1] > 0:
        return False
    if values[-1] < values[:50].max() or not has_more_values_than(column, 3):
        return False
    return math.isclose(np.nansum(values[:-1], dtype=float), values[-1], rel_tol=1e-6)


def _as_it_reads(level: str) -> str:
    """A level without case, spacing, invisible characters, width or a full stop."""
    plain = unicodedata.normalize("NFKC", level).casefold()
    return "".join(filter(str.isprintable, "".join(plain.split()))).removesuffix(".")
