"""What every member of a fit is read from."""

from __future__ import annotations

from typing import Protocol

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


def rows_of(parts: Parts) -> ModelRows:
    if (rows := parts.rows) is None:
        raise OptionError(
            "This needs the rows that the model was fitted to, and it was saved with "
            "rows=False. It can still print its summary and predict for new data."
        )
    return rows
