"""What every member of a fit is read from."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Protocol

from holiform.data.columns import Column
from holiform.errors import OptionError
from holiform.matrix import Recipe
from holiform.results.estimates import Estimates
from holiform.results.record import Record
from holiform.results.rows import ModelRows


class Parts(Protocol):
    """Those of a search, which works each out when it is first read, or of a file."""

    @property
    def record(self) -> Record: ...

    @property
    def estimates(self) -> Estimates: ...

    @property
    def recipe(self) -> Recipe: ...

    @property
    def rows(self) -> ModelRows | None: ...

    @property
    def variables(self) -> Mapping[str, Column] | None:
        """Those of `names_read`, in the same rows."""

    def row_blocks(self) -> Iterator[ModelRows]:
        """The rows, in several parts if they are on disk."""


def rows_of(parts: Parts) -> ModelRows:
    if (rows := parts.rows) is None:
        raise OptionError(
            "This needs the rows that the model was fitted to, and it was saved with "
            "rows=False or from data on disk. It can still print its summary and predict for new "
            "data."
        )
    return rows


def names_read(recipe: Recipe) -> list[str]:
    """The columns of the data that the selected terms read."""
    return list(dict.fromkeys(x for encoder in recipe.encoders.values() for x in encoder.sources))
