"""A model matrix that shares its plain columns with the data, for data too long to copy."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from holiform.data.tables import row_chunks
from holiform.matrix.encoders import Block, Encoder, assemble
from holiform.support.arrays import Floats

_MOST_COPIED = 2**24


class Columns:
    """Equally long vectors that read like a matrix, in the ways that the package reads one.

    Taking rows gives a real array, and so does any NumPy function, at the price of a copy.
    """

    __array_ufunc__ = None  # so that `weights @ columns` comes here

    def __init__(self, columns: Sequence[Floats]) -> None:
        self._columns = list(columns)
        self.shape = len(columns[0]), len(columns)
        self.size = self.shape[0] * self.shape[1]
        self.nbytes = 8 * self.size

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Floats:
        rows, wanted = key if isinstance(key, tuple) else (key, slice(None))
        if isinstance(wanted, int | np.integer):
            return self._columns[wanted][rows]
        if not isinstance(rows, slice):
            rows = np.ravel(rows)
        places = np.arange(self.shape[1])[wanted].ravel()
        return np.array([self._columns[j][rows] for j in places]).T

    def __array__(self, dtype: Any = None, copy: Any = None) -> Floats:
        return self[:]

    @property
    def T(self) -> Floats:
        return self[:].T

    def __rmatmul__(self, weights: Floats) -> Floats:
        sums = np.zeros(self.shape[1])
        for rows in row_chunks(self._columns, len(self)):
            sums += [weights[rows] @ column[rows] for column in self._columns]
        return sums


def borrow(
    blocks: Sequence[Block],
    encoders: Mapping[int, Encoder],
    values: Mapping[int, NDArray[Any]],
    n: int,
) -> Floats:
    """What `assemble` gives, but if that is large, without copying the plain variables."""
    if n < 100_000 or n * sum(len(block.parts) for block in blocks) <= _MOST_COPIED:
        return assemble(blocks, encoders, values, n)
    columns: list[Floats] = []
    for block in blocks:
        first = block.variables[0]
        plain = len(block.variables) == 1 and not encoders[first].levels
        if plain and values[first].ndim == 1 and values[first].dtype == np.float64:
            columns.append(values[first])
        else:
            columns.extend(assemble([block], encoders, values, n).T)
    return cast(Floats, Columns(columns))
