"""How to build a fitted model's columns for new rows."""

from __future__ import annotations

import dataclasses
import itertools
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from holiform.data import messy
from holiform.data.columns import LOGICAL_LEVELS, STORAGES, Column, as_days, as_factor, as_moments
from holiform.data.reading import is_zone
from holiform.data.tables import Table
from holiform.errors import DataError, DataWarning, FileFormatError, HoliformError, warn
from holiform.formula.evaluate.environment import Environment, Outside
from holiform.formula.evaluate.functions import FUNCTIONS
from holiform.formula.evaluate.own_functions import with_own_calls
from holiform.formula.language.deparse import spell
from holiform.formula.language.syntax import Call, is_call, walk
from holiform.formula.specials import strata_terms
from holiform.formula.variables import checked_env, find_function
from holiform.matrix import saved as fields
from holiform.matrix.encoders import Block, Encoder, assemble
from holiform.support.arrays import Floats, Ints
from holiform.support.spelling import spell_name

PYTHON_HELPERS = ("C", "I", "Q", "Helmert", "Poly", "Sum", "np")
"""What a formula for patsy or formulaic calls on. There, a column of such a name hides it."""


class ColumnType(NamedTuple):
    """What the fit saw of a column of the data, as a `Column` has it."""

    kind: str
    zone: str = ""
    storage: str = ""
    width: int = 1

    @classmethod
    def of(cls, column: Column) -> ColumnType:
        width = column.values.shape[1] if column.values.ndim == 2 else 1
        return cls(column.kind, column.zone, column.storage, width)

    def filled(self, n: int, value: float) -> Column:
        """A column of numbers of this type, with one value throughout."""
        shape = (n,) if self.width == 1 else (n, self.width)
        return Column(self.kind, np.full(shape, value), zone=self.zone)


@dataclass(frozen=True, eq=False)
class Recipe:
    """The selected terms, without any data.

    `kinds` has the kind of each column that they read, and `types` all that is known of those
    and of the response's columns. `masked` lists the `PYTHON_HELPERS` that are columns of the
    data. A recipe from version 1 of the file format has no `types` and no `response`.
    The columns of any `strata` are in `types` alone, since the model matrix does not read them.
    """

    intercept: bool
    encoders: dict[int, Encoder]
    blocks: list[Block]
    offsets: list[Encoder]
    kinds: dict[str, str]
    outside: Outside
    types: dict[str, ColumnType] | None = None
    response: Encoder | None = None
    masked: tuple[str, ...] = ()
    strata: Encoder | None = None

    @classmethod
    def of(
        cls,
        intercept: bool,
        encoders: Mapping[int, Encoder],
        blocks: Sequence[Block],
        offsets: list[Encoder],
        kinds: dict[str, str],
        outside: Outside,
        types: dict[str, ColumnType] | None = None,
        response: Encoder | None = None,
        masked: tuple[str, ...] = (),
        strata: Encoder | None = None,
    ) -> Recipe:
        """A recipe with its variables numbered from zero, and only what it uses of `outside`."""
        number = {i: k for k, i in enumerate(encoders)}
        every = [*encoders.values(), *offsets, *filter(None, (response, strata))]
        return cls(
            intercept,
            dict(enumerate(encoders.values())),
            [b._replace(variables=tuple(number[i] for i in b.variables)) for b in blocks],
            offsets,
            kinds,
            outside.used_by(encoder.node for encoder in every),
            types,
            response,
            masked,
            strata,
        )

    def type_of(self, name: str) -> ColumnType:
        return self.types[name] if self.types else ColumnType(self.kinds[name])

    def matrix(self, newdata: Any) -> tuple[Floats, Floats | None, pd.Index]:
        """The model matrix, the offset and the row index.

        A row is NaN if it lacks a value that the recipe does not fill in.
        """
        encoders = [*self.encoders.values(), *self.offsets]
        rows = self._read(newdata, list(self.kinds), encoders)
        complete = ~rows.gaps(*(encoder.node for encoder in encoders if not encoder.filler))
        X, offset = self._build(rows.where(complete))
        if not complete.all():
            X = _spread(X, complete)
            offset = None if offset is None else _spread(offset, complete)
        return X, offset, rows.index

    def columns_for(self, columns: Mapping[str, Column]) -> Floats:
        """The model matrix for made-up rows of the fit's types. Nothing in them is refused."""
        n = len(next(iter(columns.values())).values)
        rows = Environment(columns, pd.RangeIndex(n), self.outside, "validate")
        values = {i: encoder.apply(rows) for i, encoder in self.encoders.items()}
        return assemble(self.blocks, self.encoders, values, n, self.intercept)

    def strata_of(self, newdata: Any) -> Ints:
        """Each row's position in `strata.levels`, or -1 where it is missing."""
        assert self.strata is not None
        rows = self._read(newdata, list(self.strata.sources), [self.strata])
        codes, complete = np.full(len(rows), -1), ~rows.gaps(self.strata.node)
        if complete.any():
            codes[complete] = self.strata.apply(rows.where(complete))
        return codes

    @property
    def fixed_terms(self) -> list[str]:
        """What every model's formula ends with: the offsets and the strata."""
        strata = strata_terms(self.strata.node) if self.strata else []
        return [*(offset.name for offset in self.offsets), *map(spell, strata)]

    def term_by_term(self) -> Recipe:
        """The same columns, with a block for each term of the formula: two for a `sum`."""
        encoders, blocks = {i: e for i, e in self.encoders.items() if not e.sum}, []
        numbers = itertools.count(len(self.encoders))
        for block in self.blocks:
            if not (encoder := self.encoders[block.variables[0]]).sum:
                blocks.append(block)
                continue
            for start, summand in enumerate(encoder.summands):
                own = [(j - start,) for (j,) in block.parts if 0 <= j - start < summand.size(False)]
                if own:
                    encoders[i := next(numbers)] = summand
                    blocks.append(Block((i,), (False,), tuple(own)))
        return dataclasses.replace(self, encoders=encoders, blocks=blocks)

    def r_terms(self) -> dict[str, Any]:
        """What R needs to rebuild these columns.

        Each of "columns" has its "name", its "term", and its "position" from 1 among that term's
        columns in the full model matrix. It is the product of its "parts": column "position" of
        each "variable", where a factor is coded by "contrast", or by all "levels" if that is null.
        A part's "fill" is null unless missing values are filled in. Then it has the "values" that
        stand for them, which are a number for each column or one level, and whether the variable
        ends with an "indicator" column or level for them. Any "strata" are listed as terms.
        """
        columns, recipe = [], self.term_by_term()
        encoders = recipe.encoders
        for block in recipe.blocks:
            own = [(encoders[i], f) for i, f in zip(block.variables, block.full, strict=True)]
            sizes = [encoder.size(full) for encoder, full in own]
            for name, part in zip(block.labels(encoders), block.parts, strict=True):
                columns.append(
                    {
                        "name": name,
                        "term": block.name(encoders),
                        "position": int(np.ravel_multi_index(part, sizes, order="F")) + 1,
                        "parts": [_r_part(*x, j) for x, j in zip(own, part, strict=True)],
                    }
                )
        offsets = [offset.name for offset in self.offsets]
        terms = {"intercept": self.intercept, "offsets": offsets, "columns": columns}
        return terms | ({"strata": self.fixed_terms[len(offsets) :]} if self.strata else {})

    def to_json(self) -> dict[str, Any]:
        """Plain JSON values. Of a function from `env`, only the name is kept."""
        saved: dict[str, Any] = {
            "intercept": self.intercept,
            "columns": self.kinds,
            "variables": [fields.write_encoder(encoder) for encoder in self.encoders.values()],
            "terms": [block._asdict() for block in self.blocks],
            "offsets": [fields.write_encoder(encoder) for encoder in self.offsets],
            "constants": self.outside.constants,
            "functions": sorted(self.outside.functions),
        }
        optional = {
            "types": {name: seen._asdict() for name, seen in (self.types or {}).items()},
            "response": self.response and fields.write_encoder(self.response),
            "masked": self.masked,
            "sequential": self.outside.sequential,
            "learned": self.outside.learned,
            "strata": self.strata and fields.write_encoder(self.strata),
        }
        saved |= {key: value for key, value in optional.items() if value}
        return dict(json.loads(json.dumps(saved)))

    @classmethod
    def from_json(cls, obj: Any, env: Mapping[str, Any] | None = None) -> Recipe:
        """The recipe that `to_json` described. Expressions are parsed, never executed."""
        env = checked_env(env)
        try:
            functions = fields.list_of(str, obj["functions"])
            types = {name: _read_type(x) for name, x in fields.mapping(obj, "types").items()}
            constants, known = dict(obj["constants"]), types or obj["columns"]

            def encoders(items: Any) -> list[Encoder]:
                return [
                    fields.read_encoder(x, known, constants) for x in fields.list_of(dict, items)
                ]

            recipe = cls(
                fields.list_of(bool, [obj["intercept"]])[0],
                dict(enumerate(encoders(obj["variables"]))),
                [fields.read_block(saved) for saved in fields.list_of(dict, obj["terms"])],
                encoders(obj["offsets"]),
                dict(obj["columns"]),
                Outside(
                    constants,
                    dict.fromkeys(functions),
                    fields.mapping(obj, "sequential"),
                    fields.learned(fields.mapping(obj, "learned")),
                ),
                types or None,
                encoders([obj["response"]])[0] if "response" in obj else None,
                fields.list_of(str, obj.get("masked", [])),
                encoders([obj["strata"]])[0] if "strata" in obj else None,
            )
            recipe._verify()
        except (HoliformError, LookupError, TypeError, ValueError, ArithmeticError) as error:
            raise FileFormatError(
                f"The saved formula is damaged ({type(error).__name__}: {error})."
            ) from error
        given = {name: find_function(name, env, modules=True) for name in functions}
        return dataclasses.replace(
            recipe, outside=dataclasses.replace(recipe.outside, functions=given)
        )

    def _read(self, newdata: Any, names: list[str], encoders: Sequence[Encoder]) -> Environment:
        """These columns of new rows, in the fit's types and ready for these encoders."""
        table = Table(newdata, "newdata")
        for name in names:
            seen = self.type_of(name)
            table.add(name, _conformed(name, table.read(name, zoned=bool(seen.zone)), seen))
        table.gaps(names)  # refuses infinity
        columns = {name: table[name] for name in names}
        rows = Environment(columns, table.index, self.outside, "predict")
        for encoder in encoders:
            rows = with_own_calls(encoder.node, rows)
        return rows

    def _build(self, rows: Environment) -> tuple[Floats, Floats | None]:
        n = len(rows)
        if not n:
            width = self.intercept + sum(len(block.parts) for block in self.blocks)
            return np.empty((0, width)), np.empty(0) if self.offsets else None
        for encoder in self.encoders.values():
            _warn_of_guesses(encoder, rows)
        values = {i: encoder.apply(rows) for i, encoder in self.encoders.items()}
        X = assemble(self.blocks, self.encoders, values, n, self.intercept)
        if not self.offsets:
            return X, None
        return X, np.sum([offset.apply(rows).reshape(n) for offset in self.offsets], axis=0)

    def _verify(self) -> None:
        """Check a loaded recipe now, so that damage does not surface in `predict`."""
        for name, kind in self.kinds.items():
            fields.expect(
                kind in fields.KINDS and kind == self.type_of(name).kind, "a column's type"
            )
        fields.list_of(bool, list(self.outside.sequential.values()))
        for values in self.outside.constants.values():
            fields.list_of((str, int, float), values)
        for block in self.blocks:
            for part in block.parts:
                for i, full, j in zip(block.variables, block.full, part, strict=True):
                    fields.expect(0 <= j < self.encoders[i].size(full), "a term's column")
        row = {
            name: self.type_of(name).filled(1, 1.0)
            if kind in fields.NUMBER_KINDS
            else Column(kind, np.zeros(1, int), ("2000-01-01",))
            for name, kind in self.kinds.items()
        }
        rows = Environment(row, pd.RangeIndex(1), self.outside, "validate")
        for encoder in (*self.encoders.values(), *self.offsets):
            calls = {node.function for node in walk(encoder.node) if isinstance(node, Call)}
            fields.expect(calls <= {*FUNCTIONS, *self.outside.functions}, "a function")
            fields.expect(self.kinds.keys() >= set(encoder.sources), "a column's name")
            if calls.isdisjoint(self.outside.functions):
                size = 1 if encoder.levels else encoder.size(False)
                fields.expect(encoder.apply(rows).size == size, "a variable's width")
        fields.expect(
            all(offset.width == 1 and not offset.filler for offset in self.offsets), "an offset"
        )
        if strata := self.strata:
            fields.expect(is_call(strata.node, "strata") and bool(strata.levels), "the strata")


def _conformed(name: str, column: Column, seen: ColumnType) -> Column:
    """A new column as the type that the fit saw."""
    kind, present = seen.kind, ~column.missing()
    if (width := ColumnType.of(column).width) != seen.width and present.any():
        raise DataError(
            f"{spell_name(name)} had {seen.width} column{'s' * (seen.width > 1)} in the fit, and "
            f"in newdata it has {width}."
        )
    if kind not in fields.NUMBER_KINDS:
        return as_factor(column)._replace(kind=kind)
    if not present.any():
        return seen.filled(len(present), np.nan)
    if column.kind == kind:
        return _in_zone(name, column, seen.zone) if seen.zone else column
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


def _in_zone(name: str, times: Column, zone: str) -> Column:
    """Times in the zone of the fit. Those that have no zone are read on its clock."""
    if times.zone:
        return times._replace(zone=zone)
    moments = as_moments(times.values).tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    if (unclear := moments.isna() & ~times.missing()).any():
        raise DataError(
            f"Column {spell_name(name)} has no time zone in newdata, and in {zone}, the zone of "
            f"the fit, clocks skip or repeat {as_moments(times.values)[unclear][0]}. "
            "Give it a zone."
        )
    return Column("date", as_days(moments.tz_convert(None)), zone=zone)


def _warn_of_guesses(encoder: Encoder, rows: Environment) -> None:
    if (
        encoder.levels
        and encoder.filler
        and not encoder.indicator
        and rows.gaps(encoder.node).any()
    ):
        warn(
            f"{encoder.name} was never missing in the fit, so its commonest level, "
            f"{encoder.levels[int(encoder.filler[0])]!r}, stands in where it is missing now.",
            DataWarning,
        )


def _spread(values: Floats, complete: Any) -> Floats:
    out = np.full((len(complete), *values.shape[1:]), np.nan)
    out[complete] = values
    return out


def _r_part(encoder: Encoder, full: bool, j: int) -> dict[str, Any]:
    contrast = None if full or not encoder.levels else encoder.contrast or "contr.treatment"
    values = [encoder.levels[int(x)] if encoder.levels else x for x in encoder.filler]
    return {
        "variable": encoder.name,
        "position": j + 1,
        "levels": list(encoder.levels),
        "contrast": contrast,
        "fill": {"values": values, "indicator": encoder.indicator} if values else None,
    }


def _read_type(saved: Any) -> ColumnType:
    seen = ColumnType(**saved)
    fields.list_of(str, [seen.kind, seen.zone, seen.storage])
    fields.expect(seen.kind in fields.KINDS and seen.storage in STORAGES, "a column's type")
    fields.expect(not seen.zone or is_zone(seen.zone), "a time zone")
    fields.expect(type(seen.width) is int and 0 < seen.width <= 10**6, "a column's width")
    return seen
