"""Recognise text that is not the factor it seems, and columns that only label rows."""

from __future__ import annotations

import re
import unicodedata

import numpy as np

from holiform.data.columns import Column
from holiform.errors import DataError, DataWarning, warn
from holiform.support.arrays import Floats
from holiform.support.spelling import spell_name

_NUMBER = re.compile(
    r"['(]?[-+−–]?[$€£¥]? ?[-+−]?(\d+([.,'’\s]\d+)*[.,]?|[.,]\d+)([eE][-+]?\d+)?\s?[%$€£]?[-)]?"
)
_WITH_UNIT = re.compile(r"[-+]?\d[\d.,]*\s[^\W\d]{1,4}")
_PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    r"(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3(\d\d){1,2}"
    rf"|\d\d?[- ]{_MONTH}[- ,]+\d{{2,4}}|{_MONTH} \d\d?,? \d{{4}})([ T]\d\d?:\d\d.*)?",
    re.IGNORECASE,
)
_MISSING = re.compile(r"\?+|n/a|n\.a\.?|nan|null|#[a-z/0]+[!?]?|<na>", re.IGNORECASE)
_MISSING_AMONG_NUMBERS = re.compile(r"\W+|na|n\.?d\.?|none|missing|unknown|-?inf", re.IGNORECASE)
_ROW_LABEL = re.compile(
    r"(.*[_. ])?id|index|level_0|row([_. ]?(names?|n(o|r|umber)))?|\.\.\.1|__index_level_0__",
    re.IGNORECASE,
)
_UNNAMED = re.compile(r"|Unnamed: \d+(\.\d+)?|__UNNAMED__\d+")
_TOTAL = re.compile(r"((grand )?totals?|sum):?", re.IGNORECASE)
_FEW_LEVELS = 10


def check_numbers(name: str, column: Column) -> None:
    """Refuse a text column that is really numbers, and name a value that kept it text."""
    counts = {x: n for x, n in zip(column.levels, column.counts().tolist(), strict=True) if n}
    numeric = [x for x in counts if len(x) < 40 and _NUMBER.fullmatch(x) and not _DATE.fullmatch(x)]
    if not numeric:
        numeric = [x for x in counts if _WITH_UNIT.fullmatch(x)]
        if len(numeric) <= _FEW_LEVELS:
            return
    rows = sum(counts[x] for x in numeric)
    words = sorted(counts.keys() - set(numeric))
    markers = [x for x in words if _MISSING.fullmatch(x) or _MISSING_AMONG_NUMBERS.fullmatch(x)]
    if rows <= sum(counts[x] for x in set(words) - set(markers)):
        return
    odd = [x for x in numeric if not _PLAIN_NUMBER.fullmatch(x)]
    many = len(numeric) > min(_FEW_LEVELS, rows / 2)
    stray = len(words) == 1 and counts[words[0]] == 1
    if not (many or markers or odd or stray or not all(map(str.isdigit, numeric))):
        return  # A few codes such as "1", "2", "3+" are a factor.
    if odd:
        cause = (
            f"such as {odd[0]!r}. Remove the signs around the digits, or read the file with "
            "decimal= or thousands="
        )
    elif words:
        cause = (
            f"because of the value {(markers or words)[0]!r}. Correct it, or read the file with "
            "na_values= if it means missing"
        )
    else:
        cause = f"such as {numeric[0]!r}. Convert it with pandas.to_numeric"
    label = spell_name(name)
    raise DataError(
        f"Column {label} holds numbers as text, {cause}. If the values are categories, make "
        f"the column categorical or write factor({label})."
    )


def date_trouble(column: Column) -> str:
    """Why a text column cannot be used, if it holds dates."""
    dated = np.array([len(x) < 60 and bool(_DATE.fullmatch(x)) for x in column.levels], bool)
    counts = column.counts()
    if 2 * counts[dated].sum() <= counts.sum():
        return ""
    return (
        f"holds dates as text, such as {column.levels[dated.argmax()]!r}; convert it with "
        "pandas.to_datetime, or with factor() for one level a date"
    )


def label_trouble(name: str, column: Column, frequencies: Floats | None = None) -> str:
    """Why a column does not belong in the dot, if it only tells rows apart."""
    if column.coded:
        counts = column.counts(None if frequencies is None else np.nan_to_num(frequencies))
        levels, rows = np.count_nonzero(counts), int(counts.sum())
        if levels == rows > 2 or levels > max(rows / 2, 20):
            return f"has {levels} different values in {rows} rows, like an ID or a name"
    if _UNNAMED.fullmatch(name):
        return "has no name of its own, like a saved row index"
    if column.kind == "numeric" and column.values.ndim == 1 and _ROW_LABEL.fullmatch(name):
        values = column.values[~column.missing()]
        if len(values) == len(np.unique(values)) and (values == np.floor(values)).all():
            return "numbers the rows, like an ID or a saved row index"
    return ""


def warn_of_doubtful_levels(name: str, column: Column) -> None:
    """Point out levels that may be a slip of the keyboard. They could be meant, so they stay."""
    seen: dict[str, str] = {}
    levels = column.used_levels()
    for level in levels:
        twin = seen.setdefault(_as_it_reads(level), level)
        if twin != level:
            warn(
                f"Column {spell_name(name)} has levels that differ only in typing, such as "
                f"{twin!r} and {level!r}, and they are kept apart. If they are one level, "
                "respell them; if not, make the column categorical.",
                DataWarning,
            )
            break
    if markers := [level for level in levels if _MISSING.fullmatch(level) or level == "NA"]:
        warn(
            f"Column {spell_name(name)} has the level {markers[0]!r}. If that means missing, read "
            "the file with na_values=; if not, make the column categorical.",
            DataWarning,
        )


def warn_of_totals(name: str, column: Column) -> None:
    """Point out a last row that sums the others."""
    present = column.values[column.values >= 0]
    if not len(present):
        return
    if _TOTAL.fullmatch(last := column.levels[present[-1]]) and column.counts()[present[-1]] == 1:
        warn(
            f"Column {spell_name(name)} ends with {last!r}. If that row sums the others, drop it: "
            "it would be fitted as an observation.",
            DataWarning,
        )


def names_rows(name: str) -> bool:
    """Whether a column is called what row labels are called."""
    return bool(_UNNAMED.fullmatch(name) or _ROW_LABEL.fullmatch(name))


def _as_it_reads(level: str) -> str:
    """A level without case, spacing, invisible characters, width or a full stop."""
    plain = unicodedata.normalize("NFKC", level).casefold()
    return "".join(filter(str.isprintable, "".join(plain.split()))).removesuffix(".")
