"""The numbers that a search works on, and the summaries of them that every engine needs."""

from __future__ import annotations

import functools
import operator
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from holiform.data.observations import Observations
from holiform.families.family import Family
from holiform.fitting.loss import Loss, loss_of
from holiform.support.arrays import Floats, Ints

RANK_TOLERANCE = 1e-7
"""A column is dependent when the others leave less than this share of its length, as in `lm`."""

_ROUNDING = 1e-13
_BLOCK_CELLS = 2**17


def _as_correlation(products: Floats) -> Floats:
    length = np.sqrt(np.diagonal(products))
    length = np.where(length > 0, length, 1.0)
    matrix = products / length / length[:, None]
    np.fill_diagonal(matrix, 1.0)
    return matrix


@dataclass(frozen=True, eq=False)
class Sample:
    """Candidate columns on their raw scale and their loss, on rows of positive weight."""

    X: Floats
    loss: Loss
    threads: int = 1

    @property
    def n(self) -> int:
        return self.X.shape[0]

    @property
    def p(self) -> int:
        return self.X.shape[1]

    @property
    def family(self) -> Family:
        return self.loss.family

    @property
    def intercept(self) -> bool:
        return self.loss.intercept

    @property
    def target(self) -> Floats:
        return self.loss.target

    @property
    def y(self) -> Floats:
        return self.loss.observed.y

    @property
    def w(self) -> Floats:
        return self.loss.observed.w

    @property
    def weights(self) -> Floats | None:
        return self.loss.observed.weights

    @property
    def offset(self) -> Floats | None:
        return self.loss.observed.offset

    @cached_property
    def centre(self) -> Floats:
        """Weighted column means, or zeros if there is no intercept to absorb them."""
        return self.w @ self.X / self.w.sum() if self.intercept else np.zeros(self.p)

    def blocks(self, least_rows: int = 0, part: int = 0, parts: int = 1) -> Iterator[Floats]:
        """Rows of √w·[X - centre, target] in cache-sized blocks; X is never copied whole."""
        step = max(_BLOCK_CELLS // (self.p + 1), least_rows, 1024)
        for start in range(part * step, self.n, parts * step):
            rows = slice(start, min(start + step, self.n))
            block = np.empty((rows.stop - start, self.p + 1), order="F")
            np.subtract(self.X[rows], self.centre, out=block[:, :-1])
            block[:, -1] = self.target[rows]
            if self.weights is not None:
                block *= np.sqrt(self.weights[rows])[:, None]
            yield block

    @cached_property
    def cross_products(self) -> Floats:
        """The Gram matrix of `blocks`; its last row and column belong to the response."""
        # The split depends on the data alone, so that rounding does not depend on the threads.
        parts = 8 if self.X.size > 32 * _BLOCK_CELLS and self.n > 8 * max(self.p, 1024) else 1

        def sum_part(part: int) -> Floats:
            products = (block.T @ block for block in self.blocks(0, part, parts))
            return functools.reduce(operator.iadd, products)

        if parts == 1:
            return sum_part(0)
        with ThreadPoolExecutor(self.threads) as threads:
            return functools.reduce(operator.iadd, threads.map(sum_part, range(parts)))

    @cached_property
    def length(self) -> Floats:
        """Weighted length of each centred column; one for a column of zeros."""
        length = np.sqrt(np.diagonal(self.cross_products)[:-1])
        return np.where(length > 0, length, 1.0)

    @cached_property
    def tolerance(self) -> Floats:
        """`RANK_TOLERANCE` for each column, raised where centring leaves only rounding error."""
        magnitude = np.abs(self.centre) * np.sqrt(self.w.sum()) / self.length
        return np.maximum(RANK_TOLERANCE, _ROUNDING * magnitude)

    @property
    def _plain(self) -> Sample:
        return self if self.intercept and self.weights is None else self._unweighted

    @cached_property
    def _unweighted(self) -> Sample:
        return Sample(self.X, loss_of(Observations(self.y), self.family), self.threads)

    @cached_property
    def deviation(self) -> Floats:
        """Standard deviations as R's `scale` takes them, the unit in which penalties are set."""
        plain = self._plain
        constant = (np.diagonal(plain.cross_products)[:-1] == 0) | (plain.tolerance >= 1)
        return np.where(constant, 1.0, plain.length / np.sqrt(max(self.n - 1, 1)))

    @cached_property
    def correlation(self) -> Floats:
        """Pearson correlations of the columns, unweighted."""
        return _as_correlation(self._plain.cross_products[:-1, :-1])

    def correlation_among(self, columns: Ints) -> Floats:
        """A block of `correlation`, without the cost of the rest."""
        if self._plain is self or "correlation" in vars(self):
            return _as_correlation(self._plain.cross_products[np.ix_(columns, columns)])
        return Sample(self.X[:, columns], self._unweighted.loss).correlation

    @property
    def null_fit(self) -> tuple[float, float]:
        return self.loss.null_fit

    @property
    def negligible(self) -> float:
        return self.loss.negligible
