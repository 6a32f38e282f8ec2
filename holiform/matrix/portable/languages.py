"""How Python and R spell the operations that a formula's variables are made of.

Every method gives an operand: text that needs no parentheses around it.
"""

from __future__ import annotations

import keyword
import math
import re
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np

from holiform.matrix.portable.pieces import Pieces
from holiform.support.arrays import Floats
from holiform.support.spelling import quote, spell_name

_NUMPY = {
    "ceiling": "ceil",
    "asin": "arcsin",
    "atan": "arctan",
    "asinh": "arcsinh",
    "pmin": "minimum",
    "pmax": "maximum",
    "ifelse": "where",
    "&": "logical_and",
    "|": "logical_or",
    "!": "logical_not",
    "%%": "mod",
    "%/%": "floor_divide",
}
_QUOTED = re.compile(r"""(["'`])(?:\\.|(?!\1).)*\1""", re.DOTALL)
_PATSY_CONTRASTS = {"contr.poly": "Poly", "contr.sum": "Sum", "contr.helmert": "Helmert"}


class Language(ABC):
    """The spellings of one language. Arguments of type `str` are code, unless named otherwise."""

    @abstractmethod
    def name(self, name: str) -> str:
        """A column of the data."""

    @abstractmethod
    def literal(self, value: str | float | bool) -> str: ...

    @abstractmethod
    def vector(self, items: Iterable[str]) -> str: ...

    @abstractmethod
    def call(self, function: str, *args: str) -> str:
        """An elementwise function or a logical operator, given by R's name for it."""

    @abstractmethod
    def protected(self, code: str) -> str:
        """Arithmetic that a formula must not read as its own operators."""

    @abstractmethod
    def as_float(self, code: str) -> str: ...

    @abstractmethod
    def rounded(self, code: str) -> str:
        """Numbers to the 15 digits by which levels are told apart."""

    @abstractmethod
    def days(self, code: str, kind: str, zone: str = "") -> str:
        """A "date" or a "duration" in days. With a `zone`, a time is read on that clock."""

    @abstractmethod
    def is_missing(self, column: str, padded: bool) -> str: ...

    @abstractmethod
    def is_among(self, code: str, literals: Sequence[str], series: bool) -> str: ...

    @abstractmethod
    def lookup(self, code: str, literals: Sequence[str], values: Any, series: bool) -> str:
        """For each row, the entry of `values` at its place among `literals`."""

    @abstractmethod
    def bind(self, *columns: str) -> str: ...

    @abstractmethod
    def pick(self, matrix: str, columns: int | Sequence[int]) -> str: ...

    @abstractmethod
    def times(self, matrix: str, other: Floats) -> str: ...

    @abstractmethod
    def powers(self, code: str, pieces: Pieces) -> str:
        """The matrix that `pieces.coefficients` multiplies."""

    @abstractmethod
    def fill(self, code: str, gaps: str, means: Sequence[float]) -> str: ...

    def numbers(self, values: Iterable[float]) -> str:
        return self.vector(self.literal(float(value)) for value in values)


class Python(Language):
    """NumPy on the series of a pandas frame, inside a formula of patsy or formulaic."""

    def __init__(self, library: str, masked: Collection[str]) -> None:
        self.library, self.masked = library, masked
        self.np = "__import__('numpy')" if "np" in masked else "np"

    def helper(self, name: str) -> str:
        """One of the library's own functions, even if a column has taken its name."""
        if name not in self.masked:
            return name
        if self.library == "patsy":
            return f"__import__('patsy').builtins.{name}"
        return f"__import__('formulaic').transforms.TRANSFORMS.get('{name}')"

    def name(self, name: str) -> str:
        plain = name.isascii() and name.isidentifier() and not keyword.iskeyword(name)
        if plain:
            return name
        awkward = keyword.iskeyword(name) or re.search(r"[^ -~]|[`\\]", name)
        if self.library == "formulaic" and not awkward:
            return f"`{name}`"
        return f"{self.helper('Q')}({self.literal(name)})"

    def literal(self, value: str | float | bool) -> str:
        if isinstance(value, str):
            # Escapes keep quotes and brackets out of the way of the libraries' own tokenizers.
            body = re.sub(r"[^\w !#$%&()*+,./:;<=>?@^|~-]", lambda m: _escape(m[0]), value)
            return f"'{body}'"
        if isinstance(value, float) and not math.isfinite(value):
            return f"{'-' * (value < 0)}{self.np}.{abs(value)}"
        return repr(value)

    def vector(self, items: Iterable[str]) -> str:
        return f"[{', '.join(items)}]"

    def call(self, function: str, *args: str) -> str:
        return f"{self.np}.{_NUMPY.get(function, function)}({', '.join(args)})"

    def protected(self, code: str) -> str:
        return f"{{{code}}}" if self.library == "formulaic" else f"{self.helper('I')}({code})"

    def as_float(self, code: str) -> str:
        return self.call("asarray", code, "'float'")

    def rounded(self, code: str) -> str:
        return self.as_float(self.call("char.mod", "'%.15g'", self.as_float(code)))

    def days(self, code: str, kind: str, zone: str = "") -> str:
        if zone:
            code = f"{code}.dt.tz_convert({self.literal(zone)}).dt.tz_localize(None)"
        if kind == "duration":
            span = self.call("asarray", code, "'timedelta64[us]'")
        else:
            moments = self.call("asarray", code, "'datetime64[us]'")
            span = f"({moments} - {self.np}.datetime64(0, 'D'))"
        return f"({span} / {self.np}.timedelta64(1, 'D'))"

    def is_missing(self, column: str, padded: bool) -> str:
        return f"{column}.fillna('').str.strip().isin([''])" if padded else f"{column}.isna()"

    def is_among(self, code: str, literals: Sequence[str], series: bool) -> str:
        if series:
            return f"{code}.isin({self.vector(literals)})"
        if len(literals) == 1:
            return f"({code} == {literals[0]})"
        return self.call("isin", code, self.vector(literals))

    def lookup(self, code: str, literals: Sequence[str], values: Any, series: bool) -> str:
        tests = self.vector(self.is_among(code, [literal], series) for literal in literals)
        return self.call("select", tests, self.numbers(values), f"{self.np}.nan")

    def bind(self, *columns: str) -> str:
        return self.call("column_stack", self.vector(columns))

    def pick(self, matrix: str, columns: int | Sequence[int]) -> str:
        return f"{matrix}[:, {columns if isinstance(columns, int) else list(columns)}]"

    def times(self, matrix: str, other: Floats) -> str:
        return self.call("dot", matrix, self.vector(map(self.numbers, other)))

    def powers(self, code: str, pieces: Pieces) -> str:
        spans = self.call("subtract.outer", self.as_float(code), self.numbers(pieces.origins))
        if np.isfinite(pieces.lows).any():
            spans = self.call("clip", spans, self.numbers(pieces.lows), self.numbers(pieces.highs))
        return self.call("power", spans, self.numbers(pieces.powers))

    def fill(self, code: str, gaps: str, means: Sequence[float]) -> str:
        if len(means) == 1:
            return self.call("where", gaps, self.literal(means[0]), code)
        return self.call("where", self.bind(gaps), self.numbers(means), code)

    def factor(self, code: str, literals: Sequence[str], contrast: str) -> str:
        if self.library == "formulaic" and code.startswith(f"{self.np}.where("):
            code += ".tolist()"  # It cannot look for missing values in an array of text.
        coding = [self.helper(_PATSY_CONTRASTS[contrast]) + "()"] if contrast else []
        return f"{self.helper('C')}({', '.join([code, *coding])}, levels={self.vector(literals)})"


class R(Language):
    """Base R on the columns of a data frame."""

    def name(self, name: str) -> str:
        return spell_name(name)

    def literal(self, value: str | float | bool) -> str:
        if isinstance(value, str):
            return quote(value, '"')
        if isinstance(value, bool):
            return str(value).upper()
        return repr(value).removesuffix(".0").replace("inf", "Inf").replace("nan", "NaN")

    def vector(self, items: Iterable[str]) -> str:
        return f"c({', '.join(items)})"

    def call(self, function: str, *args: str) -> str:
        if function[0].isalpha():
            return f"{function}({', '.join(args)})"
        return f"(!{args[0]})" if function == "!" else f"({f' {function} '.join(args)})"

    def protected(self, code: str) -> str:
        return f"I({code})"

    def as_float(self, code: str) -> str:
        return f"as.numeric({code})"

    def rounded(self, code: str) -> str:
        return f"as.numeric(as.character({code}))"

    def days(self, code: str, kind: str, zone: str = "") -> str:
        if kind == "duration":
            return f'as.numeric({code}, units = "days")'
        if zone:
            code = f'format({code}, "%Y-%m-%d %H:%M:%OS6", tz = {self.literal(zone)})'
        return f'(as.numeric(as.POSIXct({code}, tz = "UTC"))/86400)'

    def is_missing(self, column: str, padded: bool) -> str:
        return f'(trimws({column}) %in% c(NA, ""))' if padded else f"is.na({column})"

    def is_among(self, code: str, literals: Sequence[str], series: bool) -> str:
        if len(literals) == 1:
            return f"({code} == {literals[0]})"
        return f"({code} %in% {self.vector(literals)})"

    def lookup(self, code: str, literals: Sequence[str], values: Any, series: bool) -> str:
        place = f"match({code}, {self.vector(literals)})"
        counting = list(values) == list(range(1, len(literals) + 1))
        return place if counting else f"{self.numbers(values)}[{place}]"

    def bind(self, *columns: str) -> str:
        return self.call("cbind", *columns)

    def pick(self, matrix: str, columns: int | Sequence[int]) -> str:
        if isinstance(columns, int):
            return f"{matrix}[, {columns + 1}]"
        return f"{matrix}[, {self.numbers(j + 1 for j in columns)}, drop = FALSE]"

    def times(self, matrix: str, other: Floats) -> str:
        return f"({matrix} %*% matrix({self.numbers(other.T.ravel())}, {len(other)}))"

    def powers(self, code: str, pieces: Pieces) -> str:
        origins, lows, highs, powers = map(self.numbers, pieces[:4])
        return f't(pmin(pmax(outer(-{origins}, c({code}), "+"), {lows}), {highs})^{powers})'

    def fill(self, code: str, gaps: str, means: Sequence[float]) -> str:
        if len(means) == 1:
            return f"ifelse({gaps}, {self.literal(means[0])}, {code})"
        # The mask is recycled over the columns, as the means are repeated down them.
        filler = f"rep({self.numbers(means)}, each = sum({gaps}))"
        return f"replace(unclass({code})[, , drop = FALSE], {gaps}, {filler})"


def is_operand(code: str) -> bool:
    """Whether code is one name, call, group or subscript, with no operator outside brackets."""
    return bool(re.fullmatch(r"[\w.:]*(\(\)|\[\]|\.\w+)*", _outline(code)))


def is_term(code: str) -> bool:
    """Whether a formula reads code as one variable: it is a name or one call."""
    return bool(re.fullmatch(r"[\w.]+(::\w+)?(\(\))?", _outline(code)))


def bare(code: str) -> str:
    """Without parentheses around the whole."""
    return bare(code[1:-1]) if _outline(code) == "()" else code


def _outline(code: str) -> str:
    """Code with a letter for each quoted text, and nothing inside its outermost brackets."""
    kept, depth = [], 0
    for sign in _QUOTED.sub("q", code):
        depth -= sign in ")]"
        if not depth:
            kept.append(sign)
        depth += sign in "(["
    return "".join(kept)


def _escape(character: str) -> str:
    point = ord(character)
    return f"\\x{point:02x}" if point < 256 else f"\\U{point:08x}"
