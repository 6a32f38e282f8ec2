"""Recognise text that is not the factor it seems, and columns that only label rows."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from holiform.data.columns import Column
from holiform.errors import DataError, advice
from holiform.support.arrays import Floats
from holiform.support.spelling import spell_name

_NUMBER = re.compile(
    r"['(]?[-+−–]?[$€£¥]? ?[-+−]?(\d+([.,'’\s]\d+)*[.,]?|[.,]\d+)([eE][-+]?\d+)?\s?[%$€£]?[-)]?"
)
_PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_WITH_UNIT = re.compile(rf"[-+]?\d[\d.,]*\s(?!{_MONTH}$)[^\W\d]{{1,4}}", re.IGNORECASE)
_SUBDIVIDED = re.compile(r"\d+[a-d]", re.IGNORECASE)
_DATE = re.compile(
    r"(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3(\d\d){1,2}"
    rf"|\d\d?[- ]{_MONTH}[- ,]+\d{{2,4}}|{_MONTH} \d\d?,? \d{{4}})([ T]\d\d?:\d\d.*)?",
    re.IGNORECASE,
)
MISSING_MARKER = re.compile(r"\?+|n/a|n\.a\.?|nan|null|#[a-z/0]+[!?]?|<na>", re.IGNORECASE)
_MISSING_AMONG_NUMBERS = re.compile(r"\W+|na|n\.?d\.?|none|missing|unknown|-?inf", re.IGNORECASE)
_ROW_LABEL = re.compile(
    r"(.*[_. ])?id|index|level_0|row([_. ]?(names?|n(o|r|umber)))?|\.\.\.1|__index_level_0__",
    re.IGNORECASE,
)
_UNNAMED = re.compile(r"|Unnamed: \d+(\.\d+)?|__UNNAMED__\d+")
_OPEN_RANGE = re.compile(r"[<>≤≥]=? ?[\d.]+|[\d.]+ ?\+")
_FEW_LEVELS = 10


class _Levels(NamedTuple):
    """The levels of a column of text that is mostly numbers, and how many rows hold each."""

    counts: dict[str, int]
    numbers: list[str]
    words: list[str]
    markers: list[str]
    """The words that may mean missing."""


def check_numbers(name: str, column: Column, strict: bool = True) -> None:
    """Refuse a text column that is really numbers, and name a value that kept it text.

    Unless `strict`, a few codes beside a word, such as 4, 6, 8 and rotary, pass as a factor.
    """
    if (levels := _mostly_numbers(column)) is None:
        return
    counts, numbers, words, markers = levels
    lettered = words and all(map(_SUBDIVIDED.fullmatch, words)) and all(map(str.isdigit, numbers))
    if lettered and not strict:
        return  # Labels such as 135, 136 and 136A.
    odd = [x for x in numbers if not _PLAIN_NUMBER.fullmatch(x)]
    many = len(numbers) > min(_FEW_LEVELS, sum(counts[x] for x in numbers) / 2)
    if not (many or markers or odd):
        stray = len(words) == 1 and counts[words[0]] == 1
        if not stray and all(map(str.isdigit, numbers)):
            return  # A few codes such as "1", "2", "3+" are a factor.
        if words and not strict and not any(map(_may_be_mistyped, words)):
            return
    label = spell_name(name)
    raise DataError(
        f"Column {label} holds numbers as text, {_cause(column, levels, odd)}. If the values are "
        f"categories, {make_categorical()} or write factor({label})."
    )


def word_among_codes(column: Column) -> str | None:
    """A word in a column whose values are mostly numbers."""
    levels = _mostly_numbers(column)
    words = levels.words if levels else []
    telling = (x for x in words if _SUBDIVIDED.fullmatch(x) or not any(map(str.isdigit, x)))
    return next(telling, None)


def make_categorical() -> str:
    return advice(python="make the column categorical", r="make the column a factor")


def padding_advice(column: Column) -> str:
    """How to read a file in which a space after the separator has hidden the missing values."""
    option = advice(python="skipinitialspace=True", r="strip.white=TRUE")
    if column.storage != "padded":
        return ""
    return f"Its values have spaces around them, so read the file with {option}"


def heading_advice(column: Column, words: list[str]) -> str:
    """How to read a file whose header has more rows, if only the first rows hold the words."""
    rows = np.flatnonzero(np.isin(column.values, [column.levels.index(x) for x in words[:4]]))
    if len(words) > 3 or not len(rows) or rows[-1] > min(len(rows), 2):
        return ""
    if rows[-1] >= len(rows) and (column.values[: rows[-1]] >= 0).sum() >= len(rows):
        return ""
    remedy = advice(
        python=f"skiprows={list(range(1, rows[-1] + 2))}, or with header= for the row of names",
        r=f"skip={rows[-1] + 2}, header=FALSE and col.names=",
    )
    return f"If the first row holds units or more of the header, read the file with {remedy}"


def _mostly_numbers(column: Column) -> _Levels | None:
    counts = {x: n for x, n in zip(column.levels, column.counts().tolist(), strict=True) if n}
    numbers = [x for x in counts if len(x) < 40 and _NUMBER.fullmatch(x) and not _DATE.fullmatch(x)]
    if not numbers:
        numbers = [x for x in counts if _WITH_UNIT.fullmatch(x)]
        if len(numbers) <= _FEW_LEVELS:
            return None
    words = sorted(counts.keys() - set(numbers))
    markers = [
        x for x in words if MISSING_MARKER.fullmatch(x) or _MISSING_AMONG_NUMBERS.fullmatch(x)
    ]
    if sum(counts[x] for x in numbers) <= sum(counts[x] for x in set(words) - set(markers)):
        return None
    return _Levels(counts, numbers, words, markers)


def _may_be_mistyped(word: str) -> bool:
    return any(map(str.isdigit, word)) and not _OPEN_RANGE.fullmatch(word)


def _cause(column: Column, levels: _Levels, odd: list[str]) -> str:
    _, numbers, words, markers = levels
    if odd:
        options = advice(python="decimal= or thousands=", r="dec=")
        remedy = f"Remove the signs around the digits, or read the file with {options}"
        return f"such as {odd[0]!r}. {remedy}"
    if not words:
        convert = f"Convert it with {advice(python='pandas.to_numeric', r='as.numeric()')}"
        return f"such as {numbers[0]!r}. {padding_advice(column) or convert}"
    option = advice(python="na_values=", r="na.strings=")
    remedies = [
        heading_advice(column, words),
        padding_advice(column) if markers else "",
        f"Correct it, or read the file with {option} if it means missing",
    ]
    remedy = ". ".join(filter(None, remedies))
    return f"because of the value {(markers or words)[0]!r}. {remedy}"


def date_trouble(column: Column) -> str:
    """Why a text column cannot be used, if it holds dates."""
    dated = np.array([len(x) < 60 and bool(_DATE.fullmatch(x)) for x in column.levels], bool)
    counts = column.counts()
    if 2 * counts[dated].sum() <= counts.sum():
        return ""
    return (
        f"holds dates as text, such as {column.levels[dated.argmax()]!r}; convert it with "
        f"{advice(python='pandas.to_datetime', r='as.Date()')}, or with factor() for one "
        "level a date"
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


def names_rows(name: str) -> bool:
    """Whether a column is called what row labels are called."""
    return bool(_UNNAMED.fullmatch(name) or _ROW_LABEL.fullmatch(name))
