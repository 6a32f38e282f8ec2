"""Read the name of a model matrix's column, such as `gb` or `poly(x, 2)1`, as a formula's term."""

from __future__ import annotations

import re

from holiform.data.columns import LOGICAL_LEVELS, Column
from holiform.errors import FormulaError
from holiform.formula.language.syntax import Call, Name, Node, parse
from holiform.formula.variables import Namespace, Variable
from holiform.support.spelling import spell_name

_LONGEST = 500
_CONTRAST = re.compile(r"\.[LQC]|\^\d+")


def variables_of_column(label: str, names: Namespace) -> list[Variable] | None:
    """The variables whose product the column is, each with the `suffix` that picks its part."""
    if len(label) > _LONGEST:
        return None
    # A level may hold a colon itself, so each part reaches to the first colon that ends one.
    found, start = [], 0
    for end in (*(m.start() for m in re.finditer(":", label)), len(label)):
        if variable := _variable(label[start:end], names):
            found.append(variable)
            start = end + 1
    return found if start > len(label) and any(x.suffix for x in found) else None


def _variable(label: str, names: Namespace) -> Variable | None:
    table = names.table
    starts = [(x, name) for name in table.names for x in {name, spell_name(name)}]
    for start, name in sorted((x for x in starts if label.startswith(x[0])), reverse=True):
        suffix = _unbracketed(label[len(start) :])
        if not suffix or _has_column(table[name], suffix):
            return names.variable(Name(name))._replace(suffix=suffix)
    for end in (m.end() for m in re.finditer(r"\)", label)):
        try:
            node: Node = parse(label[:end])
            if isinstance(node, Call) and node.function[0].isalpha():
                variable = names.variable(names.translate(node))
                return variable._replace(suffix=_unbracketed(label[end:]))
        except FormulaError:
            continue
    return None


def _unbracketed(suffix: str) -> str:
    return suffix[1:-1] if re.fullmatch(r"\[[^,]+\]", suffix) else suffix


def _has_column(column: Column, suffix: str) -> bool:
    return (
        suffix in (*column.levels, "(missing)")
        or (column.kind == "logical" and suffix in LOGICAL_LEVELS)
        or (column.kind == "ordered" and bool(_CONTRAST.fullmatch(suffix)))
        or (column.values.ndim == 2 and suffix.isdigit())
    )
