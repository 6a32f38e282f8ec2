"""A pickled fit of data on disk, which reads them again when it needs its rows."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from holiform.data.lazy import Changed, as_lazy
from holiform.engines.base import Clock
from holiform.errors import HoliformWarning
from holiform.inference.selected import selected_subset
from holiform.matrix import Design
from holiform.options import Options
from holiform.results.call import FitCall
from holiform.results.rows import ModelRows
from holiform.results.sources import Restored, Stored
from holiform.streaming.entry import read_on_disk


def restored(parts: Stored, call: FitCall) -> Restored:
    """The source of an unpickled fit. No file is opened for it."""
    on_disk = parts.rows is None and as_lazy(call.arguments["data"]) is not None
    return (Reopened if on_disk else Restored)(**vars(parts), call=call)


@dataclass(frozen=True, eq=False)
class Reopened(Restored):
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

    def row_blocks(self) -> Iterator[ModelRows]:
        design, options = self._read
        assert design.disk is not None
        model = design.model(selected_subset(self, options.problem(design)), rows=False)
        return design.disk.row_blocks(design, model)
