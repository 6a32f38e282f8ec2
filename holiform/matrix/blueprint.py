"""How a design's columns were made, and how they are made again on other rows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from holiform.data.columns import Column
from holiform.errors import DataError
from holiform.formula.evaluate.environment import Environment, Outside
from holiform.formula.language.syntax import Name
from holiform.formula.variables import Variable
from holiform.matrix.encoders import Block, Encoder, learn, whole_block


@dataclass(frozen=True, eq=False)
class Blueprint:
    """How the columns of a design's matrix were made.

    `blocks` lie side by side in it. `sources` holds each column of the data that is used: its
    position in the matrix if there unchanged, and otherwise a copy. `computed` holds the values
    of calls to the user's functions, and `missing` how many rows of the data lack each variable.
    `masked` is as in a `Recipe`, and `storage` is that of each `Column` that has one.
    """

    variables: dict[int, Variable]
    encoders: dict[int, Encoder]
    blocks: list[Block]
    offsets: list[Encoder]
    outside: Outside
    sources: dict[str, Column | int]
    missing: dict[str, int]
    response: Encoder | None = None
    computed: dict[str, Column] | None = None
    masked: tuple[str, ...] = ()
    storage: dict[str, str] | None = None
    strata: Encoder | None = None


def keep_sources(
    columns: Mapping[str, Column],
    blocks: Sequence[Block],
    encoders: Mapping[int, Encoder],
) -> dict[str, Column | int]:
    """The data's columns for a `Blueprint`, sharing no memory with the caller."""
    in_x, start = {}, 0
    for block in blocks:
        encoder = encoders[block.variables[0]]
        plain = encoder.kind == "numeric" and encoder.size(False) == 1
        if plain and len(block.variables) == 1 and type(encoder.node) is Name:
            in_x[encoder.node.text] = start
        start += len(block.parts)
    # X holds doubles, and the levels of factor(x) are spelled by the type that x came in.
    for encoder in encoders.values():
        for name in encoder.sources if encoder.levels else ():
            in_x.pop(name, None)
    return {name: in_x[name] if name in in_x else _copied(columns[name]) for name in columns}


def learn_again(
    parent: Blueprint, rows: Environment, used: NDArray[np.bool_]
) -> tuple[dict[int, Encoder], dict[int, NDArray[Any]]]:
    """Encoders learned from the `used` rows, and their values in all."""
    encoders, values, learning = {}, {}, rows.where(used)
    for i, variable in parent.variables.items() if used.any() else ():
        if (old := parent.encoders.get(i)) is None:
            continue
        try:
            encoder, values[i] = learn(variable, learning, bool(old.filler))
        except DataError:
            continue  # Too few distinct values here for this basis: its terms sit out.
        encoders[i] = encoder._replace(contrast=old.contrast, bracketed=old.bracketed)
        if learning is not rows:
            values[i] = encoder.apply(rows.in_mode("validate"))
    return encoders, values


def match_columns(
    parent: Blueprint, encoders: Mapping[int, Encoder]
) -> tuple[list[Block], list[int]]:
    """The parent's blocks under new encoders, and the parent's position of each column left."""

    def key(block: Block, part: tuple[int, ...], of: Mapping[int, Encoder]) -> tuple[Any, ...]:
        return tuple(
            of[i].suffix(full, j)
            for i, full, j in zip(block.variables, block.full, part, strict=True)
        )

    blocks, start = [], 0
    kept: list[int] = []
    for old in parent.blocks:
        own = range(start, start := start + len(old.parts))
        if not all(i in encoders for i in old.variables):
            continue
        if all(_same_columns(encoders[i], parent.encoders[i]) for i in old.variables):
            blocks.append(old)
            kept += own
            continue
        new = whole_block(old.variables, old.full, encoders)
        available = {key(new, part, encoders): part for part in new.parts}
        found = {j: key(old, part, parent.encoders) for j, part in zip(own, old.parts, strict=True)}
        if parts := {j: available[x] for j, x in found.items() if x in available}:
            blocks.append(new._replace(parts=tuple(parts.values())))
            kept += parts
    return blocks, kept


def _same_columns(a: Encoder, b: Encoder) -> bool:
    return a.levels == b.levels and a.indicator == b.indicator


def _copied(column: Column) -> Column:
    return column._replace(values=column.values.copy())
