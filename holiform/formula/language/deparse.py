"""Write an expression as R does."""

from __future__ import annotations

from holiform.formula.language.syntax import BINARY, Call, Constant, Dot, Name, Node
from holiform.support.spelling import quote, spell_name, spell_number

_TIGHT = ("/", "^", ":", "%%", "%/%")


def spell(node: Node) -> str:
    """The text that R's `deparse` gives for an expression."""
    if isinstance(node, Name):
        return spell_name(node.text)
    if isinstance(node, Dot):
        return "."
    if isinstance(node, Constant):
        if isinstance(node.value, str):
            return quote(node.value, '"')
        if isinstance(node.value, bool):
            return str(node.value).upper()
        return spell_number(node.value)
    return _spell_call(node)


def _spell_call(node: Call) -> str:
    function, parts = node.function, list(map(spell, node.args))
    if function == "(":
        return f"({parts[0]})"
    if function in BINARY or function == "!":
        if len(parts) == 1:
            return function + parts[0]
        return (function if function in _TIGHT else f" {function} ").join(parts)
    if node.keys:
        parts = [f"{k} = {part}" if k else part for k, part in zip(node.keys, parts, strict=True)]
    return f"{function}({', '.join(parts)})"
