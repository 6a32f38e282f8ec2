"""Read R's expression syntax into a tree. Nothing here evaluates anything."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from holiform.errors import FormulaError

MAX_DEPTH = 120


@dataclass(frozen=True)
class Name:
    """A column, or a value from `env`."""

    text: str


@dataclass(frozen=True)
class Constant:
    """A literal number, string, TRUE or FALSE."""

    value: float | str | bool


@dataclass(frozen=True)
class Dot:
    """Every column that the response does not use."""


@dataclass(frozen=True, eq=False)
class Call:
    """A function, an operator or a pair of parentheses. `keys` is empty or names each argument."""

    function: str
    args: tuple[Node, ...]
    keys: tuple[str, ...] = ()

    def named(self) -> list[tuple[str, Node]]:
        return list(zip(self.keys or [""] * len(self.args), self.args, strict=True))


Node = Name | Constant | Dot | Call

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
BINARY = {
    "~": 1,
    "|": 2,
    "&": 3,
    **dict.fromkeys(COMPARISONS, 5),
    **dict.fromkeys(("+", "-"), 6),
    **dict.fromkeys(("*", "/"), 7),
    **dict.fromkeys(("%%", "%/%", "%in%"), 8),
    ":": 9,
    "^": 11,
}
_UNARY = {"~": 1, "!": 4, "+": 10, "-": 10}
_PYTHON_OPERATORS = {"**": "^", "//": "%/%", "%": "%%"}
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_ESCAPES = {"n": "\n", "t": "\t", "r": "\r"}
_TOKEN = re.compile(
    r"""(?P<space>\s+)
      | (?P<package>(?:base|stats|splines|survival|mfp)::(?=[\w.]+\s*\())
      | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?)
      | (?P<name>(?:[\w.]|[^\x00-\x7f\s])+)
      | (?P<quoted>`(?:[^`\\]|\\.)*`)
      | (?P<string>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
      | (?P<sign>%in%|%/%|%%|\*\*|//|::|[<>=!]=|[-+*/^:~|&!<>=%,()\[\]{}])
      | (?P<other>.)""",
    re.VERBOSE | re.DOTALL,
)
_NAME_TIP = "Put backticks around a name that has spaces or signs, or starts with a digit."


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


def parse(text: str) -> Node:
    """The tree of one whole expression."""
    parser = _Parser(text)
    tree = parser.expression(0, 0)
    if parser.next.kind != "end":
        raise parser.unexpected()
    return tree


def walk(node: Node) -> Iterator[Node]:
    """Every node of a tree, left to right."""
    stack = [node]
    while stack:
        yield (node := stack.pop())
        if isinstance(node, Call):
            stack.extend(reversed(node.args))


def check_depth(node: Node) -> None:
    """Refuse a tree too deep for the recursive functions that read variables."""
    level = [node]
    for _ in range(MAX_DEPTH):
        level = [arg for item in level if isinstance(item, Call) for arg in item.args]
        if not level:
            return
    raise _too_deep()


def is_call(node: Node, *functions: str) -> bool:
    return isinstance(node, Call) and node.function in functions


def _too_deep() -> FormulaError:
    return FormulaError(
        f"The formula nests more than {MAX_DEPTH} operations. "
        "Compute that part as a column of the data."
    )


def _unquote(text: str) -> str:
    return re.sub(r"\\(.)", lambda m: _ESCAPES.get(m[1], m[1]), text[1:-1], flags=re.DOTALL)


class _Parser:
    """Precedence climbing. Chains such as a + b + c are read in a loop, so may be any length."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [
            _Token(str(m.lastgroup), _PYTHON_OPERATORS.get(m[0], m[0]), m.start())
            for m in _TOKEN.finditer(text)
            if m.lastgroup not in ("space", "package")
        ]
        self.tokens += [_Token("end", "", len(text))] * 2
        self.at = 0

    @property
    def next(self) -> _Token:
        return self.tokens[self.at]

    def accept(self, sign: str) -> bool:
        found = self.next.text == sign
        self.at += found
        return found

    def expression(self, floor: int, depth: int) -> Node:
        if depth > MAX_DEPTH:
            raise _too_deep()
        left = self.operand(depth + 1)
        while (power := BINARY.get(sign := self.next.text, 0)) > floor:
            self.at += 1
            right = self.expression(power - (sign == "^"), depth + 1)
            left = Call(sign, (left, right))
        return left

    def operand(self, depth: int) -> Node:
        kind, text, _ = self.next
        if kind in ("end", "other") or (kind == "sign" and text not in _UNARY | _CLOSERS):
            raise self.unexpected()
        self.at += 1
        if text in _UNARY:
            return Call(text, (self.expression(_UNARY[text], depth),))
        if text in _CLOSERS:
            group = self.arguments("c", _CLOSERS[text], depth)
            if text == "[" or len(group.args) != 1 or group.keys:
                return group
            return Call("(" if text == "(" else "I", group.args)
        if kind == "number":
            # R spells numbers with 15 digits, and a term's name must give its values exactly.
            if not math.isfinite(value := float(f"{float(text.rstrip('L')):.15g}")):
                raise FormulaError(f"The number {text[:30]} in the formula is too large.")
            return Constant(value)
        if kind == "string":
            return Constant(_unquote(text))
        if kind == "quoted":
            return Name(_unquote(text))
        if self.accept("("):
            return self.arguments(text, ")", depth)
        if text in ("TRUE", "FALSE"):
            return Constant(text == "TRUE")
        return Dot() if text == "." else Name(text)

    def arguments(self, function: str, closer: str, depth: int) -> Call:
        args, keys = [], []
        while not self.accept(closer):
            key = ""
            if self.next.kind == "name" and self.tokens[self.at + 1].text == "=":
                key = self.next.text
                self.at += 2
            keys.append(key)
            args.append(self.expression(BINARY["~"], depth))
            if not self.accept(",") and self.next.text != closer:
                raise self.unexpected(closer)
        return Call(function, tuple(args), tuple(keys) if any(keys) else ())

    def unexpected(self, closer: str = "") -> FormulaError:
        kind, text, start = self.next
        if kind == "end":
            problem = f"A closing {closer} is missing." if closer else "It ends too soon."
        elif text in ("`", '"', "'"):
            problem = f"This {text} is never closed."
        elif text == "::":
            problem = "Write the name without its package."
        elif text == "=":
            problem = "Write ~ between the response and the terms, and == to compare."
        else:
            problem = f"{text!r} is not expected here. {_NAME_TIP}"
        first = max(start - 40, 0)
        excerpt = re.sub(r"\s", " ", self.text[first : start + 30])
        return FormulaError(
            f"The formula cannot be read. {problem}\n  {excerpt}\n  {' ' * (start - first)}^"
        )
