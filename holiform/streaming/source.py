"""The rows of a design, where they lie: what every later pass starts from."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from holiform.data.observations import Observations
from holiform.matrix.design import keep_parts
from holiform.streaming.compressed import Compressed
from holiform.streaming.passes import Job, Passes
from holiform.streaming.reader import Batch, Coder, Reader
from holiform.support.arrays import Floats, Ints

Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class Source:
    passes: Passes
    reader: Reader
    coder: Coder
    compressed: Compressed
    examples: Batch

    def job(
        self,
        purpose: str,
        columns: Ints,
        function: Callable[[Floats, Observations], Result],
        merge: Callable[[Result, Result], Result],
    ) -> Job[Result]:
        """A pass over the rows of positive weight, and these columns in this order."""
        coder, order = self.coding(columns)
        scan = functools.partial(_coded, coder, order, function)
        return self.reader.job(purpose, coder.names, scan, merge, coder.width)

    def coding(self, columns: Ints) -> tuple[Coder, Ints | None]:
        """A coder of only these columns, and any order in which to take what it gives."""
        whole, (ascending, order) = self.coder, np.unique(columns, return_inverse=True)
        blocks = keep_parts(whole.blocks, np.isin(np.arange(whole.width), ascending).tolist())
        encoders = {i: whole.encoders[i] for block in blocks for i in block.variables}
        coder = Coder(encoders, blocks, whole.response, whole.offsets)
        return coder, None if np.array_equal(ascending, columns) else order


def _coded(
    coder: Coder,
    order: Ints | None,
    function: Callable[[Floats, Observations], Result],
    batch: Batch,
) -> Result:
    X, observed = coder.code(batch.counted())
    return function(X if order is None else X[:, order], observed)
