"""The parts of a recipe as JSON values. Reading raises a built-in error for any damage."""

from __future__ import annotations

from collections.abc import Container
from typing import Any

import numpy as np

from holiform.formula.language.syntax import Call, Name, check_depth, is_call, parse, walk
from holiform.matrix.encoders import Block, Encoder

NUMBER_KINDS = ("numeric", "logical", "date")
KINDS = (*NUMBER_KINDS, "text", "factor", "ordered")
_CONTRASTS = ("", "contr.poly", "contr.sum", "contr.helmert")


def write_encoder(encoder: Encoder) -> dict[str, Any]:
    optional = {
        "fill": encoder.filler,
        "indicator": encoder.indicator,
        "bracketed": encoder.bracketed,
        "sum": encoder.sum,
    }
    return {
        "expression": encoder.name,
        "type": encoder.kind,
        "width": encoder.width,
        "levels": encoder.levels,
        "contrast": encoder.contrast,
        "learned": encoder.learned,
        **{key: value for key, value in optional.items() if value},
    }


def read_encoder(saved: Any, columns: Container[str], constants: Container[str]) -> Encoder:
    name, kind, contrast = list_of(str, [saved[k] for k in ("expression", "type", "contrast")])
    levels, (width,) = list_of(str, saved["levels"]), list_of(int, [saved["width"]])
    node = parse(name)
    check_depth(node)
    if is_sum := list_of(bool, [saved.get("sum", False)])[0]:
        expect(is_call(node, "+") and width == 2, "a sum of terms")
        assert isinstance(node, Call)
        node = Call("cbind", node.args)
    names = list(dict.fromkeys(part.text for part in walk(node) if isinstance(part, Name)))
    sources = tuple(x for x in names if x not in constants)
    expect(bool(sources) and all(x in columns for x in sources), "a column's name")
    expect(kind in KINDS and contrast in _CONTRASTS, "a variable's type")
    expect(len(set(levels)) == len(levels), "a factor's levels")
    expect(bool(levels) == (kind not in ("numeric", "date")) == (width == 0), "a variable's width")
    filler = list_of((int, float), saved.get("fill", []))
    indicator, bracketed = list_of(bool, [saved.get(k, False) for k in ("indicator", "bracketed")])
    if "fill" in saved or indicator:
        expect(len(filler) == max(width, 1) and _is_learned(list(filler)), "a fill")
        expect(not levels or filler[0] in range(len(levels)), "a factor's fill")
    encoder = Encoder(name, node, sources, kind, learned(saved["learned"]), width, levels, contrast)
    return encoder._replace(filler=filler, indicator=indicator, bracketed=bracketed, sum=is_sum)


def mapping(saved: Any, key: str) -> dict[str, Any]:
    """An object that may be absent."""
    return dict(list_of(dict, [saved.get(key, {})])[0])


def learned(saved: Any) -> dict[str, Any]:
    expect(isinstance(saved, dict) and all(map(_is_learned, saved.values())), "a learned value")
    return dict(saved)


def _is_learned(value: Any, depth: int = 0) -> bool:
    if isinstance(value, list):
        return depth < 2 and all(_is_learned(item, depth + 1) for item in value)
    return isinstance(value, str) or (isinstance(value, (int, float)) and np.isfinite(value))


def read_block(saved: Any) -> Block:
    parts = tuple(list_of(int, part) for part in list_of(list, saved["parts"]))
    block = Block(list_of(int, saved["variables"]), list_of(bool, saved["full"]), parts)
    expect(bool(block.variables and parts), "a term")
    return block


def list_of(kind: Any, items: Any) -> tuple[Any, ...]:
    expect(isinstance(items, list) and all(isinstance(x, kind) for x in items), "a field's type")
    return tuple(items)


def expect(condition: bool, what: str) -> None:
    if not condition:
        raise ValueError(f"{what} is wrong")
