"""A design: everything that a search needs to know about a formula and its data."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from holiform.data.columns import Column
from holiform.errors import DataError
from holiform.formula.evaluate.expressions import Mode, Outside, Scope
from holiform.formula.language.syntax import Name
from holiform.formula.variables import Variable
from holiform.matrix.candidates import Candidate, Response
from holiform.matrix.encoders import Block, Encoder, fill, learn, whole_block
from holiform.matrix.lookup import Directory
from holiform.matrix.recipe import Recipe
from holiform.support.arrays import Floats, Positions
from holiform.support.spelling import spell_name


@dataclass(frozen=True, eq=False)
class Layout:
    """How the columns of a design's X were made.

    `blocks` lie side by side in X. `sources` holds each column of the data that is used: its
    position in X if it is there unchanged, and otherwise a copy.
    """

    variables: dict[int, Variable]
    encoders: dict[int, Encoder]
    blocks: list[Block]
    offsets: list[Encoder]
    outside: Outside
    sources: dict[str, Column | int]
    missing: dict[str, int]


@dataclass(frozen=True, eq=False)
class Model:
    """One subset, named and ordered as R would for its formula.

    `assign` gives each column's position in `terms`, or -1 for the intercept, and `candidates`
    each term's position in the design.
    """

    terms: tuple[str, ...]
    formula: str
    columns: tuple[str, ...]
    X: Floats
    assign: tuple[int, ...]
    recipe: Recipe
    candidates: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Design:
    """The rows used, as numbers. `X` is Fortran-ordered, unscaled, and has no intercept column."""

    formula: str
    by: str
    response: Response
    X: Floats
    columns: tuple[str, ...]
    candidates: tuple[Candidate, ...]
    intercept: bool
    weights: Floats | None
    weights_name: str | None
    offset: Floats | None
    rows: Positions
    index: pd.Index
    n_missing: int
    layout: Layout = field(repr=False)

    def lookup(self, name: str) -> tuple[int, ...]:
        """The candidates that a term's or column's name stands for, however it is spelled."""
        return self._directory.find(name)

    def model(self, subset: Iterable[int]) -> Model:
        """The model that holds these candidates."""
        chosen = tuple(c for c in sorted(set(map(int, subset))) if self.candidates[c].columns)
        encoders = self.layout.encoders
        blocks = []
        positions: list[int] = []
        mentioned: dict[int, int] = {}
        for c in chosen:
            own = self.candidates[c].columns
            block = self._origins[own[0]][0]._replace(parts=tuple(self._origins[j][1] for j in own))
            if self.by == "term":
                for i in block.variables:
                    mentioned.setdefault(i, len(mentioned))
                block, own = _in_order_of_mention(block, own, mentioned)
            blocks.append(block)
            positions += own
        labels = [label for block in blocks for label in block.labels(encoders)]
        written = terms = [block.name(encoders) for block in blocks]
        if self.by == "column":
            written = [x if x == t else spell_name(x) for x, t in zip(labels, terms, strict=True)]
            terms = labels
        right = [*([] if self.intercept else ["0"]), *written] or ["1"]
        right += [offset.name for offset in self.layout.offsets]
        X = np.ones((len(self.X), int(self.intercept) + len(positions)), order="F")
        for k, j in enumerate(positions, self.intercept):
            X[:, k] = self.X[:, j]
        assign = [t for t, block in enumerate(blocks) for _ in block.parts]
        return Model(
            terms=tuple(terms),
            formula=f"{self.response.name} ~ {' + '.join(right)}",
            columns=tuple(["(Intercept)"] * self.intercept + labels),
            X=X,
            assign=tuple([-1] * self.intercept + assign),
            recipe=self._recipe(blocks),
            candidates=chosen,
        )

    def take(self, positions: Any) -> Design:
        """The design on some of its rows, with nothing learned from the others.

        Candidates keep their positions and names. One that these rows cannot support has no
        columns.
        """
        positions = np.arange(len(self.X))[positions]
        X, layout, kept = self._relearn(positions)
        moved = {old: new for new, old in enumerate(kept)}
        candidates = self.candidates
        if kept != list(range(len(self.columns))):
            candidates = tuple(
                dataclasses.replace(c, columns=tuple(moved[j] for j in c.columns if j in moved))
                for c in candidates
            )
        taken = dataclasses.replace(
            self,
            response=dataclasses.replace(self.response, values=self.response.values[positions]),
            X=X,
            columns=tuple([self.columns[j] for j in kept]),
            candidates=candidates,
            weights=None if self.weights is None else self.weights[positions],
            offset=None if self.offset is None else self.offset[positions],
            rows=self.rows[positions],
            index=self.index[positions],
            layout=layout,
        )
        # Rules name the parent's terms, even those that these rows cannot support.
        vars(taken)["_directory"] = self._directory
        return taken

    def encode(self, parent: Design, positions: Any) -> Floats:
        """This design's columns for rows of the design that it was taken from.

        An unseen level counts as the baseline, and a value outside an automatic logarithm's
        domain as the least one seen.
        """
        positions = np.arange(len(parent.X))[positions]
        scope = parent._scope(positions, "validate")
        values = {i: encoder.apply(scope) for i, encoder in self.layout.encoders.items()}
        return fill(self.layout.blocks, self.layout.encoders, values, len(positions))

    def source(self, name: str) -> Column:
        """A column of the data, in the rows used."""
        kept = self.layout.sources[name]
        return Column("numeric", self.X[:, kept]) if isinstance(kept, int) else kept

    @cached_property
    def _origins(self) -> list[tuple[Block, tuple[int, ...]]]:
        return [(block, part) for block in self.layout.blocks for part in block.parts]

    @cached_property
    def _directory(self) -> Directory:
        layout = self.layout
        terms = {
            c: self._origins[candidate.columns[0]][0].variables
            for c, candidate in enumerate(self.candidates)
            if candidate.columns
        }
        return Directory(self.candidates, self.columns, terms, layout.variables, layout.encoders)

    def _recipe(self, blocks: list[Block]) -> Recipe:
        layout = self.layout
        encoders = {i: layout.encoders[i] for block in blocks for i in block.variables}
        sources = [name for e in (*encoders.values(), *layout.offsets) for name in e.sources]
        kinds = {name: self.source(name).kind for name in sources}
        return Recipe.of(self.intercept, encoders, blocks, layout.offsets, kinds, layout.outside)

    def _scope(self, positions: Positions, mode: Mode) -> Scope:
        rows = _Rows(self, positions)
        return Scope(rows, self.index[positions], self.layout.outside, mode)

    def _relearn(self, positions: Positions) -> tuple[Floats, Layout, list[int]]:
        """X and its layout for some rows, and the position here of each column that is kept."""
        layout, scope = self.layout, self._scope(positions, "refit")
        if all(isinstance(e.node, Name) and not e.levels for e in layout.encoders.values()):
            encoders, blocks, kept = layout.encoders, layout.blocks, list(range(len(self.columns)))
            X = np.array([self.X[:, j][positions] for j in range(len(self.columns))]).T
            X = X.reshape(len(positions), len(self.columns))
        else:
            encoders, values = {}, {}
            for i, variable in layout.variables.items():
                try:
                    encoders[i], values[i] = learn(variable, scope)
                except DataError:
                    continue  # Too few distinct values here for this basis: its terms sit out.
            blocks, kept = _match_columns(layout, encoders)
            X = fill(blocks, encoders, values, len(positions))
        usable = [not is_flat(column, self.intercept) for column in X.T]
        if not all(usable):
            flags = iter(usable)
            blocks = [b._replace(parts=tuple([p for p in b.parts if next(flags)])) for b in blocks]
            blocks = [block for block in blocks if block.parts]
            kept = [j for j, keep in zip(kept, usable, strict=True) if keep]
            X = np.asfortranarray(X[:, usable])
        sources = keep_sources(scope.columns, blocks, encoders)
        return (
            X,
            dataclasses.replace(layout, encoders=encoders, blocks=blocks, sources=sources),
            kept,
        )


class _Rows(Mapping[str, Column]):
    """Some rows of a design's source columns, gathered only when asked for."""

    def __init__(self, design: Design, positions: Positions) -> None:
        self.design, self.positions = design, positions

    def __getitem__(self, name: str) -> Column:
        return self.design.source(name).take(self.positions)

    def __contains__(self, name: object) -> bool:
        return name in self.design.layout.sources

    def __iter__(self) -> Any:
        return iter(self.design.layout.sources)

    def __len__(self) -> int:
        return len(self.design.layout.sources)


def keep_sources(
    columns: Mapping[str, Column], blocks: Sequence[Block], encoders: Mapping[int, Encoder]
) -> dict[str, Column | int]:
    """The data's columns for a `Layout`, sharing no memory with the caller."""
    in_x, start = {}, 0
    for block in blocks:
        encoder = encoders[block.variables[0]]
        if len(block.variables) == 1 and encoder.kind == "numeric" and type(encoder.node) is Name:
            in_x[encoder.node.text] = start
        start += len(block.parts)
    # X holds doubles, and the levels of factor(x) are spelled by the type that x came in.
    for encoder in encoders.values():
        for name in encoder.sources if encoder.levels else ():
            in_x.pop(name, None)
    return {name: in_x[name] if name in in_x else _copied(columns[name]) for name in columns}


def is_flat(column: Floats, intercept: bool) -> bool:
    """Whether a column adds nothing: it is zero, or constant beside an intercept."""
    level = column[0] if intercept and len(column) else 0.0
    return not len(column) or not (column[-1] != level or (column != level).any())


def _copied(column: Column) -> Column:
    return column._replace(values=column.values.copy())


def _in_order_of_mention(
    block: Block, columns: tuple[int, ...], mentioned: Mapping[int, int]
) -> tuple[Block, tuple[int, ...]]:
    """R orders the variables of an interaction as the whole formula first mentions them."""
    order = sorted(range(len(block.variables)), key=lambda k: mentioned[block.variables[k]])

    def arranged(items: tuple[Any, ...]) -> tuple[Any, ...]:
        return tuple(items[k] for k in order)

    pairs = sorted(zip(map(arranged, block.parts), columns, strict=True), key=lambda x: x[0][::-1])
    parts, columns = zip(*pairs, strict=True)
    return Block(arranged(block.variables), arranged(block.full), parts), columns


def _match_columns(
    parent: Layout, encoders: Mapping[int, Encoder]
) -> tuple[list[Block], list[int]]:
    """The parent's blocks under new encoders, and the parent's position of each column left."""

    def key(block: Block, part: tuple[int, ...], of: Mapping[int, Encoder]) -> tuple[Any, ...]:
        return tuple(
            of[i].label(full, j) if of[i].levels else j
            for i, full, j in zip(block.variables, block.full, part, strict=True)
        )

    blocks, start = [], 0
    kept: list[int] = []
    for old in parent.blocks:
        own = range(start, start := start + len(old.parts))
        if not all(i in encoders for i in old.variables):
            continue
        if all(encoders[i].levels == parent.encoders[i].levels for i in old.variables):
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
