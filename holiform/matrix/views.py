"""A model matrix that shares its plain columns with the data, for data too long to copy."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from holiform.data.tables import row_chunks
from holiform.matrix.base import DenseMatrix, Matrix
from holiform.matrix.encoders import Block, Encoder, assemble
from holiform.matrix.factors import Factor, FactorMatrix, large_blocks
from holiform.support.arrays import Floats

_MOST_COPIED = 2**24


class ColumnViews(Matrix):
    """Equally long vectors, each wherever it lies."""

    def __init__(self, columns: Sequence[Floats]) -> None:
        self._columns = list(columns)
        self.shape = len(columns[0]), len(columns)

    def column(self, j: int) -> Floats:
        return self._columns[j]

    def block(self, rows: slice) -> Floats:
        return np.array([column[rows] for column in self._columns]).T

    def sums(self, weights: Floats) -> Floats:
        sums = np.zeros(self.shape[1])
        for rows in row_chunks(self._columns, len(self)):
            sums += [weights[rows] @ column[rows] for column in self._columns]
        return sums


def build_matrix(
    blocks: Sequence[Block],
    encoders: Mapping[int, Encoder],
    values: Mapping[int, NDArray[Any]],
    n: int,
    shared: bool,
) -> Matrix:
    """The blocks' columns. If large and `shared`, the plain variables among them are not copied."""
    if large := large_blocks(blocks, encoders, n):
        ends = np.cumsum([0, *(len(block.parts) for block in blocks)]).tolist()
        codes = {b: np.array(values[blocks[b].variables[0]], np.int64) for b in large}
        factors = [Factor(range(ends[b], ends[b + 1]), codes[b]) for b in large]
        others = [block for b, block in enumerate(blocks) if b not in large]
        return FactorMatrix(build_matrix(others, encoders, values, n, shared), factors)
    if not shared or n < 100_000 or n * sum(len(b.parts) for b in blocks) <= _MOST_COPIED:
        return DenseMatrix(assemble(blocks, encoders, values, n))
    columns: list[Floats] = []
    for block in blocks:
        first = block.variables[0]
        plain = len(block.variables) == 1 and not encoders[first].levels
        if plain and values[first].ndim == 1 and values[first].dtype == np.float64:
            columns.append(values[first])
        else:
            columns.extend(assemble([block], encoders, values, n).T)
    return ColumnViews(columns)
