"""A pickled fit of data on disk, which reads them again when it needs its rows."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

from holiform.data.columns import Column
from holiform.data.lazy import Changed, as_lazy
from holiform.engines.base import Clock
from holiform.errors import HoliformWarning
from holiform.inference.selected import selected_subset
from holiform.matrix import Design, Model
from holiform.options import Options
from holiform.results.call import FitCall
from holiform.results.parts import names_read
from holiform.results.rows import ModelRows
from holiform.results.sources import Restored, Stored
from holiform.streaming.entry import read_on_disk


def restored(parts: Stored, call: FitCall) -> Restored:
    """The source of an unpickled fit. No file is opened for it."""
    on_disk = parts.rows is None and as_lazy(call.arguments["data"]) is not None
    return (Reopened if on_disk else Restored)(**vars(parts), call=call)


@dataclass(frozen=True, eq=False)
class Reopened(Restored):
    def __post_init__(self) -> None:
        del vars(self)["rows"], vars(self)["variables"]  # which uncovers the properties

    @cached_property
    def _read(self) -> tuple[Design, Options]:
        with warnings.catch_warnings():  # `fit` has given them
            warnings.simplefilter("ignore", HoliformWarning)
            found = read_on_disk(self.call.arguments, Clock())
        if found is None or not self._fits(*found):
            raise Changed("The data differ from those that this model was fitted to.")
        return found

    def _fits(self, design: Design, options: Options) -> bool:
        sample, estimates = options.problem(design).sample, self.estimates
        same = math.isclose(sample.null_fit[0], estimates.null_deviance, rel_tol=1e-6)
        return same and sample.nobs == estimates.nobs

    @cached_property
    def design(self) -> Design:
        return self._read[0]

    @cached_property
    def options(self) -> Options:
        return self._read[1]

    @property
    def on_disk(self) -> bool:
        return True

    @cached_property
    def _model(self) -> Model:
        design, options = self._read
        return design.model(selected_subset(self, options.problem(design)), rows=False)

    @property
    def _disk(self) -> Any:
        return self.design.disk

    @cached_property  # type: ignore[misc]
    def rows(self) -> ModelRows:
        return cast("ModelRows", self._disk.rows(self.design, self._model))

    @cached_property  # type: ignore[misc]
    def variables(self) -> Mapping[str, Column]:
        return dict(self._disk.variables(names_read(self.recipe)))

    def row_blocks(self) -> Iterator[ModelRows]:
        return iter(self._disk.row_blocks(self.design, self._model))
