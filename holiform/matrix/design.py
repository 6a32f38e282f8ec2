"""A design: everything that a search needs to know about a formula and its data."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from holiform.data.columns import Column
from holiform.data.observations import Observations
from holiform.errors import OptionError
from holiform.formula.evaluate.environment import Environment, Mode
from holiform.formula.language.syntax import Name
from holiform.matrix.base import Matrix
from holiform.matrix.blueprint import Blueprint, keep_sources, learn_again, match_columns
from holiform.matrix.candidates import Candidate, Response
from holiform.matrix.disk import Disk
from holiform.matrix.encoders import Block, Encoder, reserve, whole_block
from holiform.matrix.factors import FactorMatrix
from holiform.matrix.lookup import Directory
from holiform.matrix.recipe import ColumnType, Recipe
from holiform.matrix.views import build_matrix
from holiform.support.arrays import Floats, Ints, Positions
from holiform.support.spelling import spell_name


@dataclass(frozen=True, eq=False)
class Model:
    """One subset, named and ordered as R would for its formula.

    `assign` gives each column's position in `terms`, or -1 for the intercept, and `candidates`
    each term's position in the design. `positions` are those of its columns, after any intercept.
    """

    terms: tuple[str, ...]
    formula: str
    columns: tuple[str, ...]
    X: Floats
    assign: tuple[int, ...]
    recipe: Recipe
    candidates: tuple[int, ...]
    positions: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Design:
    """The rows used, as numbers. `matrix` is unscaled, and has no intercept column.

    Each row stands for as many rows as its entry in `frequencies`, which is never zero. Of the
    `n_missing` rows that were dropped, `missing="fill"` would have kept `n_fillable`.
    """

    formula: str
    by: str
    response: Response
    matrix: Matrix
    columns: tuple[str, ...]
    candidates: tuple[Candidate, ...]
    intercept: bool
    weights: Floats | None
    weights_name: str | None
    offset: Floats | None
    rows: Positions
    index: pd.Index
    n_missing: int
    layout: Blueprint = field(repr=False)
    frequencies: Floats | None = None
    frequencies_name: str | None = None
    missing: str = "drop"
    n_fillable: int = 0
    strata: Ints | None = None
    """Each row's position in `layout.strata.levels`."""
    disk: Disk | None = None
    """Set if the data stay on disk. The rows here are then only examples of them."""

    @property
    def X(self) -> Floats:
        """The matrix as one Fortran-ordered array: a copy, if it shares the data's memory."""
        return self.matrix.dense()

    @cached_property
    def observations(self) -> Observations:
        """The response as a fit takes it, with each row's weight and offset."""
        response = self.response
        return Observations.of(
            response.values,
            self.weights,
            self.offset,
            self.frequencies,
            survival=response.kind == "survival",
            strata=self.strata,
            levels=response.levels,
        )

    def lookup(self, name: str) -> tuple[int, ...]:
        """The candidates that a term's or column's name stands for, however it is spelled."""
        return self._directory.find(name)

    def selected(self, terms: Iterable[str]) -> list[tuple[int, ...]]:
        """For each term of a model, its candidates in every coding, or the one form that it is."""
        return [self._directory.selected(term) for term in terms]

    @property
    def known_columns(self) -> Collection[str]:
        """The names of the columns, with any that only the design it was taken from has."""
        return self._directory.owner.keys()

    def term_names(self, names: Iterable[str]) -> tuple[str, ...]:
        """These names, with any that is a formula such as "a + b" or "a*b" split into its terms."""
        return tuple(term for name in names for term in self._directory.split(name))

    def check_offered(self, names: Iterable[str], aside: Iterable[str]) -> None:
        """Refuse a name that the dot has left out, since the column holds clusters or groups."""
        unread = {column for column in aside if column not in self._directory.sources}
        hidden = {text: spell_name(x) for x in unread for text in (x, spell_name(x))}
        for name in self.term_names(names):
            if name in hidden:
                raise OptionError(
                    f"include names {hidden[name]}, but the dot leaves out the columns of clusters "
                    f"and groups. Add it to the formula by name, as in ~ . + {hidden[name]}."
                )

    def model(self, subset: Iterable[int], rows: bool = True) -> Model:
        """The model that holds these candidates. Without `rows`, its `X` is empty and free."""
        chosen = tuple(c for c in sorted(set(map(int, subset))) if self.candidates[c].columns)
        encoders = self.layout.encoders
        blocks = []
        positions: list[int] = []
        mentioned: dict[int, int] = {}
        for c in chosen:
            own = self.candidates[c].columns
            block = self._origins[own[0]][0]
            if len(own) < len(block.parts):
                block = block._replace(parts=tuple(self._origins[j][1] for j in own))
            if self.by == "term":
                for i in block.variables:
                    mentioned.setdefault(i, len(mentioned))
                if len(block.variables) > 1:
                    block, own = _in_order_of_mention(block, own, mentioned)
            blocks.append(block)
            positions += own
        labels = [label for block in blocks for label in block.labels(encoders)]
        written = terms = [block.name(encoders) for block in blocks]
        if self.by == "column":
            written = [x if x == t else spell_name(x) for x, t in zip(labels, terms, strict=True)]
            terms = labels
        right = [*([] if self.intercept else ["0"]), *written] or ["1"]
        recipe = self.recipe(blocks, self.intercept)
        right += recipe.fixed_terms
        reserve(len(self.matrix) * rows, len(positions))
        X = np.ones((len(self.matrix) * rows, int(self.intercept) + len(positions)), order="F")
        for k, j in enumerate(positions if rows else (), self.intercept):
            X[:, k] = self.matrix.column(j)
        assign = [t for t, block in enumerate(blocks) for _ in block.parts]
        return Model(
            terms=tuple(terms),
            formula=f"{self.response.name} ~ {' + '.join(right)}",
            columns=tuple(["(Intercept)"] * self.intercept + labels),
            X=X,
            assign=tuple([-1] * self.intercept + assign),
            recipe=recipe,
            candidates=chosen,
            positions=tuple(positions),
        )

    def take(self, positions: Any, frequencies: Floats | None = None) -> Design:
        """The design on some of its rows, with nothing learned from the others.

        Candidates keep their positions and names. One that these rows cannot support has no
        columns. Any `frequencies` given, one for each position, replace the rows' own.
        """
        positions = np.arange(len(self.matrix))[positions]
        rows = self.environment("refit").take(positions)
        if frequencies is not None:
            rows = dataclasses.replace(rows, frequencies=np.asarray(frequencies, float))
        X, layout, kept = self._relearn(positions, rows)
        return self.narrowed(
            layout,
            kept,
            response=dataclasses.replace(self.response, values=self.response.values[positions]),
            matrix=X,
            weights=None if self.weights is None else self.weights[positions],
            offset=None if self.offset is None else self.offset[positions],
            rows=self.rows[positions],
            index=self.index[positions],
            frequencies=rows.frequencies,
            strata=None if self.strata is None else self.strata[positions],
        )

    def narrowed(self, layout: Blueprint, kept: list[int], **changes: Any) -> Design:
        """The design with only the columns `kept`, which `layout` makes, and other changes."""
        moved = {old: new for new, old in enumerate(kept)}
        candidates = self.candidates
        if kept != list(range(len(self.columns))):
            candidates = tuple(
                dataclasses.replace(c, columns=tuple(moved[j] for j in c.columns if j in moved))
                for c in candidates
            )
        columns = tuple([self.columns[j] for j in kept])
        part = dataclasses.replace(
            self, columns=columns, candidates=candidates, layout=layout, **changes
        )
        # Rules name the parent's terms, even those that these rows cannot support.
        vars(part)["_directory"] = self._directory
        return part

    def encode(self, parent: Design, positions: Any) -> Floats:
        return self.matrix_for(parent, positions).dense()

    def matrix_for(self, parent: Design, positions: Any) -> Matrix:
        """This design's columns for rows of the design that it was taken from.

        An unseen level counts as the baseline, and a value outside an automatic logarithm's
        domain as the least one seen.
        """
        positions = np.arange(len(parent.matrix))[positions]
        rows = parent.environment("validate").take(positions)
        values = {i: encoder.apply(rows) for i, encoder in self.layout.encoders.items()}
        return build_matrix(self.layout.blocks, self.layout.encoders, values, len(positions), False)

    def environment(self, mode: Mode = "validate") -> Environment:
        """The rows used, on which any of the design's encoders can be applied."""
        layout = self.layout
        columns, computed = _Sources(self), layout.computed or {}
        return Environment(columns, self.index, layout.outside, mode, self.frequencies, computed)

    def recipe(self, blocks: Sequence[Block], intercept: bool) -> Recipe:
        """How to build these of the design's blocks, and its offset, for new rows."""
        layout = self.layout
        encoders = {i: layout.encoders[i] for block in blocks for i in block.variables}
        return self._recipe(intercept, encoders, blocks, layout.offsets, layout.response)

    def response_recipe(self) -> Recipe:
        """How to build the response for new rows. A factor gets a column for every level."""
        assert self.layout.response is not None
        encoders = {0: self.layout.response}
        return self._recipe(False, encoders, [whole_block((0,), (True,), encoders)], [], None)

    def source(self, name: str) -> Column:
        """A column of the data, in the rows used."""
        kept = self.layout.sources[name]
        if not isinstance(kept, int):
            return kept
        return Column(
            "numeric", self.matrix.column(kept), storage=(self.layout.storage or {}).get(name, "")
        )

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

    def _recipe(
        self,
        intercept: bool,
        encoders: dict[int, Encoder],
        blocks: Sequence[Block],
        offsets: list[Encoder],
        response: Encoder | None,
    ) -> Recipe:
        read = [name for encoder in (*encoders.values(), *offsets) for name in encoder.sources]
        strata = self.layout.strata
        every = (*read, *(name for e in filter(None, (response, strata)) for name in e.sources))
        types = {name: ColumnType.of(self.source(name)) for name in every}
        kinds = {name: types[name].kind for name in read}
        outside, masked = self.layout.outside, self.layout.masked
        return Recipe.of(
            intercept, encoders, blocks, offsets, kinds, outside, types, response, masked, strata
        )

    def _relearn(
        self, positions: Positions, rows: Environment
    ) -> tuple[Matrix, Blueprint, list[int]]:
        """X and its blueprint for some rows, and the position here of each column that is kept."""
        layout, weights = self.layout, self.observations.w[positions]
        used = informative_rows(len(positions), weights, rows.frequencies)
        if not any(map(learns, layout.encoders.values())):
            encoders, blocks, kept = layout.encoders, layout.blocks, list(range(len(self.columns)))
            X = self.matrix.take(positions)
        else:
            encoders, values = learn_again(layout, rows, used)
            blocks, kept = match_columns(layout, encoders)
            X = build_matrix(blocks, encoders, values, len(positions), False)
        weighing = slice(None) if used.all() else used
        usable = [True] * X.shape[1]  # levels are learned from these rows, so their dummies vary
        for j in X.places.tolist() if isinstance(X, FactorMatrix) else range(X.shape[1]):
            usable[j] = not is_flat(X.column(j)[weighing], self.intercept)
        if not all(usable):
            blocks = keep_parts(blocks, usable)
            kept = [j for j, keep in zip(kept, usable, strict=True) if keep]
            X = X.keeping(usable)
        layout = dataclasses.replace(
            layout,
            encoders=encoders,
            blocks=blocks,
            sources=keep_sources(rows.columns, blocks, encoders),
            computed=dict(rows.computed) or None,
        )
        return X, layout, kept


class _Sources(Mapping[str, Column]):
    """A design's columns of the data, by name."""

    def __init__(self, design: Design) -> None:
        self.design = design

    def __getitem__(self, name: str) -> Column:
        return self.design.source(name)

    def __contains__(self, name: object) -> bool:
        return name in self.design.layout.sources

    def __iter__(self) -> Iterator[str]:
        return iter(self.design.layout.sources)

    def __len__(self) -> int:
        return len(self.design.layout.sources)


def informative_rows(n: int, *weights: Floats | None) -> NDArray[np.bool_]:
    """The rows in which every kind of weight is positive."""
    marked = np.ones(n, bool)
    for values in weights:
        if values is not None:
            marked &= values > 0
    return marked


def keep_parts(blocks: Sequence[Block], usable: Iterable[bool]) -> list[Block]:
    """The blocks with only the columns that are marked."""
    flags = iter(usable)
    blocks = [b._replace(parts=tuple([p for p in b.parts if next(flags)])) for b in blocks]
    return [block for block in blocks if block.parts]


def learns(encoder: Encoder) -> bool:
    return not isinstance(encoder.node, Name) or bool(encoder.levels or encoder.filler)


def is_flat(column: Floats, intercept: bool) -> bool:
    """Whether a column adds nothing: it is zero, or constant beside an intercept."""
    level = column[0] if intercept and len(column) else 0.0
    return not len(column) or not (column[-1] != level or (column != level).any())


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
