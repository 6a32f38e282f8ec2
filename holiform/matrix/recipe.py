"""How to build a fitted model's columns for new rows."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from holiform.data import messy
from holiform.data.columns import LOGICAL_LEVELS, Column, as_factor
from holiform.data.tables import Table
from holiform.errors import DataError, FileFormatError, HoliformError
from holiform.formula.evaluate.expressions import Outside, Scope
from holiform.formula.evaluate.functions import FUNCTIONS
from holiform.formula.language.syntax import Call, Name, check_depth, parse, walk
from holiform.formula.variables import checked_env, find_function
from holiform.matrix.encoders import Block, Encoder, fill
from holiform.support.arrays import Floats
from holiform.support.spelling import spell_name

_NUMBER_KINDS = ("numeric", "logical", "date")
_KINDS = (*_NUMBER_KINDS, "text", "factor", "ordered")
_CONTRASTS = ("", "contr.poly", "contr.sum", "contr.helmert")


@dataclass(frozen=True, eq=False)
class Recipe:
    """The selected terms, without any data. `kinds` has the type of each column that they read."""

    intercept: bool
    encoders: dict[int, Encoder]
    blocks: list[Block]
    offsets: list[Encoder]
    kinds: dict[str, str]
    outside: Outside

    @classmethod
    def of(
        cls,
        intercept: bool,
        encoders: Mapping[int, Encoder],
        blocks: Sequence[Block],
        offsets: list[Encoder],
        kinds: dict[str, str],
        outside: Outside,
    ) -> Recipe:
        """A recipe with its variables numbered from zero, and only what it uses of `outside`."""
        number = {i: k for k, i in enumerate(encoders)}
        nodes = [node for e in (*encoders.values(), *offsets) for node in walk(e.node)]
        names = {node.text for node in nodes if isinstance(node, Name)}
        calls = {node.function for node in nodes if isinstance(node, Call)}
        return cls(
            intercept,
            dict(enumerate(encoders.values())),
            [b._replace(variables=tuple(number[i] for i in b.variables)) for b in blocks],
            offsets,
            kinds,
            Outside(
                {name: x for name, x in outside.constants.items() if name in names},
                {name: f for name, f in outside.functions.items() if name in calls},
            ),
        )

    def matrix(self, newdata: Any) -> tuple[Floats, Floats | None, pd.Index]:
        """The model matrix, the offset and the row index. A row with a missing value is NaN."""
        table = Table(newdata, "newdata")
        for name, kind in self.kinds.items():
            table.add(name, _conformed(name, table[name], kind))
        complete = np.ones(table.n, bool)
        for missing in table.gaps(list(self.kinds)).values():
            complete &= ~missing
        rows = np.flatnonzero(complete)
        whole = len(rows) == table.n
        columns = {name: table[name] if whole else table[name].take(rows) for name in self.kinds}
        X, offset = self._build(Scope(columns, table.index[rows], self.outside, "predict"))
        if not whole:
            X = _spread(X, complete)
            offset = None if offset is None else _spread(offset, complete)
        return X, offset, table.index

    def r_terms(self) -> dict[str, Any]:
        """What R needs to rebuild these columns.

        Each of "columns" has its "name", its "term", and its "position" from 1 among that term's
        columns in the full model matrix. It is the product of its "parts": column "position" of
        each "variable", where a factor is coded by "contrast", or by all "levels" if that is null.
        """
        columns = []
        for block in self.blocks:
            own = [(self.encoders[i], f) for i, f in zip(block.variables, block.full, strict=True)]
            sizes = [encoder.size(full) for encoder, full in own]
            for name, part in zip(block.labels(self.encoders), block.parts, strict=True):
                columns.append(
                    {
                        "name": name,
                        "term": block.name(self.encoders),
                        "position": int(np.ravel_multi_index(part, sizes, order="F")) + 1,
                        "parts": [_r_part(*x, j) for x, j in zip(own, part, strict=True)],
                    }
                )
        offsets = [offset.name for offset in self.offsets]
        return {"intercept": self.intercept, "offsets": offsets, "columns": columns}

    def to_json(self) -> dict[str, Any]:
        """Plain JSON values. Of a function from `env`, only the name is kept."""
        saved = {
            "intercept": self.intercept,
            "columns": self.kinds,
            "variables": [_encoder_json(encoder) for encoder in self.encoders.values()],
            "terms": [block._asdict() for block in self.blocks],
            "offsets": [_encoder_json(encoder) for encoder in self.offsets],
            "constants": self.outside.constants,
            "functions": sorted(self.outside.functions),
        }
        return dict(json.loads(json.dumps(saved)))

    @classmethod
    def from_json(cls, obj: Any, env: Mapping[str, Any] | None = None) -> Recipe:
        """The recipe that `to_json` described. Expressions are parsed, never executed."""
        env = checked_env(env)
        try:
            functions = _list_of(str, obj["functions"])
            recipe = cls(
                _list_of(bool, [obj["intercept"]])[0],
                dict(enumerate(_read_encoder(x, obj) for x in _list_of(dict, obj["variables"]))),
                [_read_block(saved) for saved in _list_of(dict, obj["terms"])],
                [_read_encoder(saved, obj) for saved in _list_of(dict, obj["offsets"])],
                dict(obj["columns"]),
                Outside(dict(obj["constants"]), dict.fromkeys(functions)),
            )
            recipe._verify()
        except (HoliformError, LookupError, TypeError, ValueError, ArithmeticError) as error:
            raise FileFormatError(
                f"The saved formula is damaged ({type(error).__name__}: {error})."
            ) from error
        given = {name: find_function(name, env, modules=True) for name in functions}
        return dataclasses.replace(recipe, outside=Outside(recipe.outside.constants, given))

    def _build(self, scope: Scope) -> tuple[Floats, Floats | None]:
        n = len(scope.index)
        if not n:
            width = self.intercept + sum(len(block.parts) for block in self.blocks)
            return np.empty((0, width)), np.empty(0) if self.offsets else None
        values = {i: encoder.apply(scope) for i, encoder in self.encoders.items()}
        X = fill(self.blocks, self.encoders, values, n, self.intercept)
        if not self.offsets:
            return X, None
        return X, np.sum([offset.apply(scope).reshape(n) for offset in self.offsets], axis=0)

    def _verify(self) -> None:
        """Check a loaded recipe now, so that damage does not surface in `predict`."""
        _expect(all(kind in _KINDS for kind in self.kinds.values()), "a column's type")
        for values in self.outside.constants.values():
            _list_of((str, int, float), values)
        for block in self.blocks:
            for part in block.parts:
                for i, full, j in zip(block.variables, block.full, part, strict=True):
                    _expect(0 <= j < self.encoders[i].size(full), "a term's column")
        row = {
            name: Column(kind, np.ones(1))
            if kind in _NUMBER_KINDS
            else Column(kind, np.zeros(1, int), ("2000-01-01",))
            for name, kind in self.kinds.items()
        }
        scope = Scope(row, pd.RangeIndex(1), self.outside, "validate")
        for encoder in (*self.encoders.values(), *self.offsets):
            calls = {node.function for node in walk(encoder.node) if isinstance(node, Call)}
            _expect(calls <= {*FUNCTIONS, *self.outside.functions}, "a function")
            if calls.isdisjoint(self.outside.functions):
                _expect(encoder.apply(scope).size == max(encoder.width, 1), "a variable's width")
        _expect(all(offset.width == 1 for offset in self.offsets), "an offset")


def _conformed(name: str, column: Column, kind: str) -> Column:
    """A new column as the type that the fit saw."""
    if kind not in _NUMBER_KINDS:
        return as_factor(column)._replace(kind=kind)
    if column.kind == kind:
        return column
    present = ~column.missing()
    if not present.any():
        return Column(kind, np.full(len(present), np.nan))
    wrong = present
    if kind == "logical" and column.kind != "date":
        codes = column.recoded(LOGICAL_LEVELS).values if column.coded else column.values
        if not (wrong := present & (codes != 0) & (codes != 1)).any():
            return Column(kind, np.where(present, codes, np.nan))
    if kind == "numeric" and column.kind == "text":
        messy.check_numbers(name, column)
    raise DataError(
        f"Column {spell_name(name)} was {kind} in the fit, and in newdata it is {column.kind}, "
        f"with the value {column.shown(int(wrong.argmax()))}. Convert it to the same type."
    )


def _spread(values: Floats, complete: Any) -> Floats:
    out = np.full((len(complete), *values.shape[1:]), np.nan)
    out[complete] = values
    return out


def _r_part(encoder: Encoder, full: bool, j: int) -> dict[str, Any]:
    contrast = None if full or not encoder.levels else encoder.contrast or "contr.treatment"
    return {
        "variable": encoder.name,
        "position": j + 1,
        "levels": list(encoder.levels),
        "contrast": contrast,
    }


def _encoder_json(encoder: Encoder) -> dict[str, Any]:
    return {
        "expression": encoder.name,
        "type": encoder.kind,
        "width": encoder.width,
        "levels": encoder.levels,
        "contrast": encoder.contrast,
        "learned": encoder.learned,
    }


def _read_encoder(saved: Any, recipe: Any) -> Encoder:
    name, kind, contrast = _list_of(str, [saved[k] for k in ("expression", "type", "contrast")])
    levels, (width,) = _list_of(str, saved["levels"]), _list_of(int, [saved["width"]])
    node = parse(name)
    check_depth(node)
    names = list(dict.fromkeys(part.text for part in walk(node) if isinstance(part, Name)))
    sources = tuple(x for x in names if x not in recipe["constants"])
    _expect(bool(sources) and all(x in recipe["columns"] for x in sources), "a column's name")
    _expect(kind in _KINDS and contrast in _CONTRASTS, "a variable's type")
    _expect(len(set(levels)) == len(levels), "a factor's levels")
    _expect(bool(levels) == (kind not in ("numeric", "date")) == (width == 0), "a variable's width")
    learned = _list_of(dict, [saved["learned"]])[0]
    _expect(all(map(_is_learned, learned.values())), "a learned value")
    return Encoder(name, node, sources, kind, learned, width, levels, contrast)


def _is_learned(value: Any, depth: int = 0) -> bool:
    if isinstance(value, list):
        return depth < 2 and all(_is_learned(item, depth + 1) for item in value)
    return isinstance(value, str) or (isinstance(value, (int, float)) and np.isfinite(value))


def _read_block(saved: Any) -> Block:
    parts = tuple(_list_of(int, part) for part in _list_of(list, saved["parts"]))
    block = Block(_list_of(int, saved["variables"]), _list_of(bool, saved["full"]), parts)
    _expect(bool(block.variables and parts), "a term")
    return block


def _list_of(kind: Any, items: Any) -> tuple[Any, ...]:
    _expect(isinstance(items, list) and all(isinstance(x, kind) for x in items), "a field's type")
    return tuple(items)


def _expect(condition: bool, what: str) -> None:
    if not condition:
        raise ValueError(f"{what} is wrong")
