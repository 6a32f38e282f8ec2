"""The candidates' columns, however they are held: by column, by blocks of rows, or as products."""

from __future__ import annotations

import functools
import operator
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from holiform.support.arrays import Floats

_BLOCK_CELLS = 2**17


class Matrix(ABC):
    """A way to hold columns needs `shape`, `column` and `block`. The rest can be made of those.

    What these give may be a view of the matrix, so it must not be written to.
    """

    shape: tuple[int, int]

    @abstractmethod
    def column(self, j: int) -> Floats: ...

    @abstractmethod
    def block(self, rows: slice) -> Floats:
        """Adjacent rows, as an array."""

    def __len__(self) -> int:
        return self.shape[0]

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def nbytes(self) -> int:
        """The memory that it takes as an array."""
        return 8 * self.size

    def dense(self) -> Floats:
        """All of it as one array, which is a copy unless it is held as one."""
        return self.block(slice(None))

    def columns(self, columns: Any = None, rows: Any = slice(None)) -> Floats:
        """A new Fortran-ordered array of some columns, or all, in some rows, or all."""
        places = range(self.shape[1]) if columns is None else np.arange(self.shape[1])[columns]
        taken = np.empty((len(np.broadcast_to(0, len(self))[rows]), len(places)), order="F")
        for k, j in enumerate(places):
            taken[:, k] = self.column(j)[rows]
        return taken

    def times(self, coef: Floats) -> Floats:
        return np.concatenate([np.empty(0), *(self.block(rows) @ coef for rows in self._runs())])

    def keeping(self, marked: Sequence[bool]) -> Matrix:
        """With only the columns that are marked."""
        return DenseMatrix(self.columns(np.flatnonzero(marked)))

    def take(self, rows: Any) -> Matrix:
        """These rows, by position or by mask."""
        return DenseMatrix(self.columns(rows=rows))

    def sums(self, weights: Floats) -> Floats:
        """Each column's weighted sum."""
        total = np.zeros(self.shape[1])
        for rows in self._runs():
            total += weights[rows] @ self.block(rows)
        return total

    def centred_blocks(
        self,
        centre: Floats,
        last: Floats,
        weights: Floats | None,
        least_rows: int = 0,
        part: int = 0,
        parts: int = 1,
    ) -> Iterator[Floats]:
        """Rows of √weights·[matrix - centre, last] in cache-sized blocks, with no whole copy.

        Of every so many `parts`, it gives the blocks of one.
        """
        for rows in self._runs(least_rows, part, parts):
            block = np.empty((rows.stop - rows.start, self.shape[1] + 1), order="F")
            np.subtract(self.block(rows), centre, out=block[:, :-1])
            block[:, -1] = last[rows]
            if weights is not None:
                block *= np.sqrt(weights[rows])[:, None]
            yield block

    def cross_products(
        self, centre: Floats, last: Floats, weights: Floats | None, threads: int = 1
    ) -> Floats:
        """The Gram matrix of `centred_blocks`."""
        n, p = self.shape
        # The split depends on the data alone, so that rounding does not depend on the threads.
        parts = 8 if self.size > 32 * _BLOCK_CELLS and n > 8 * max(p, 1024) else 1

        def sum_part(part: int) -> Floats:
            blocks = self.centred_blocks(centre, last, weights, 0, part, parts)
            return functools.reduce(operator.iadd, (block.T @ block for block in blocks))

        if parts == 1:
            return sum_part(0)
        with ThreadPoolExecutor(threads) as pool:
            return functools.reduce(operator.iadd, pool.map(sum_part, range(parts)))

    def _runs(self, least_rows: int = 0, part: int = 0, parts: int = 1) -> Iterator[slice]:
        n, p = self.shape
        step = max(_BLOCK_CELLS // (p + 1), least_rows, 1024)
        return (slice(at, min(at + step, n)) for at in range(part * step, n, parts * step))


class DenseMatrix(Matrix):
    """One array."""

    def __init__(self, values: Floats) -> None:
        self._values = values
        self.shape = values.shape[0], values.shape[1]

    def column(self, j: int) -> Floats:
        return self._values[:, j]

    def block(self, rows: slice) -> Floats:
        return self._values[rows]

    def sums(self, weights: Floats) -> Floats:
        return weights @ self._values


def as_matrix(values: Matrix | Floats) -> Matrix:
    return values if isinstance(values, Matrix) else DenseMatrix(values)
