"""Least squares on the dummies of some factors, with no dense matrix of those dummies.

The largest factor's cross-products are a diagonal, and are eliminated at once. What that leaves of
the other factors' is factorised with pivoting, which also gives their exact rank.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack

from holiform.support import memory
from holiform.support.arrays import Floats, Ints

_DEPENDENT = 1e-10


class Levels:
    """Independent dummies that span a constant and some factors.

    They are all the levels of the largest factor, and then those of the others that add rank.
    """

    def __init__(self, codes: Sequence[Ints]) -> None:
        self.codes = tuple(codes)
        sizes = [int(own.max()) + 1 for own in codes]
        self.largest = int(np.argmax(sizes))
        self.starts = np.cumsum([0, *sizes])
        every = dummies(codes, self.starts)
        places = np.split(np.arange(self.starts[-1]), self.starts[1:-1])
        seen = np.asarray(every.sum(axis=0)).ravel() > 0
        first = places.pop(self.largest)
        first, others = first[seen[first]], np.concatenate([first[:0], *(x[1:] for x in places)])
        listed = np.r_[first, others[seen[others]]]
        pivots = Normal(_products(every[:, listed], None), len(first)).pivots
        self.kept = np.r_[first, listed[len(first) + np.sort(pivots)]]
        """Their places among all the levels of all the factors."""
        self.diagonal, self.matrix = len(first), every[:, self.kept].tocsr()

    @property
    def rank(self) -> int:
        return len(self.kept)

    def weighted(self, weights: Floats) -> Projection:
        return Projection(self, weights)


def dummies(codes: Sequence[Ints], starts: Ints) -> Any:
    """A sparse matrix with a column for every level of every factor."""
    places, rows = (np.column_stack(codes) + starts[:-1]).ravel(), np.arange(len(codes[0]) + 1)
    shape = len(codes[0]), int(starts[-1])
    return sparse.csr_matrix((np.ones(len(places)), places, rows * len(codes)), shape)


def treatment_coding(spans: Sequence[range], aliased: Sequence[int], width: int) -> Any:
    """The sparse map from the effects of `Levels` to coefficients, of which the intercept is first.

    `spans` say where each factor's lie. The largest factor's first level is the intercept.
    """
    largest, skipped = max(spans, key=len), set(aliased)
    others = [j for span in spans if span is not largest for j in span if j not in skipped]
    places = np.r_[0, largest, others].astype(np.int64)
    own = sparse.csr_matrix(
        (np.ones(len(places)), (places, range(len(places)))), (width, len(places))
    )
    count = len(largest)
    return own - sparse.csr_matrix((np.ones(count), (largest, np.zeros(count, int))), own.shape)


def _products(matrix: Any, weights: Floats | None) -> Any:
    return (matrix.T @ (matrix if weights is None else sparse.diags(weights) @ matrix)).tocsr()


class Normal:
    """Solves with sparse cross-products whose leading block is a diagonal."""

    def __init__(self, products: Any, diagonal: int) -> None:
        self.products, self.diagonal = products, diagonal
        sums, others = products.diagonal(), products.shape[0] - diagonal
        memory.require(
            24.0 * others**2,
            f"Absorbing {others:,} levels beside those of the largest factor",
            "Merge some levels, or offer fewer factors.",
        )
        self._first, self._scale = sums[:diagonal], sums[diagonal:] ** -0.5
        crossed = products[:diagonal, diagonal:] @ sparse.diags(self._scale, shape=(others, others))
        self._shares = (sparse.diags(1 / self._first) @ crossed).tocsr()
        self.pivots, self._lower = np.empty(0, np.int64), np.empty((0, 0))
        if others:
            rest = products[diagonal:, diagonal:].toarray() * self._scale * self._scale[:, None]
            rest -= (crossed.T @ self._shares).toarray()
            if rest.diagonal().max() > _DEPENDENT:
                lower, order, rank, _ = lapack.dpstrf(rest.T, _DEPENDENT, True, True)
                self.pivots, self._lower = order[:rank] - 1, np.asfortranarray(lower[:rank, :rank])

    def solve(self, right: Floats) -> Floats:
        """For a matrix of right sides. A level that has no pivot gets zero."""
        top, rest = right[: self.diagonal], np.zeros_like(right[self.diagonal :])
        if len(self.pivots):
            left = right[self.diagonal :] * self._scale[:, None] - self._shares.T @ top
            rest[self.pivots] = linalg.cho_solve(
                (self._lower, True), left[self.pivots], False, False
            )
        top = top / self._first[:, None] - self._shares @ rest
        return np.vstack([top, rest * self._scale[:, None]])

    def variances(self, combinations: Any) -> Floats:
        """The diagonal of C·products⁻¹·C', for a sparse C."""
        top = combinations[:, : self.diagonal]
        variances = top.multiply(top) @ (1 / self._first)
        if len(self.pivots):
            rest = combinations[:, self.diagonal :] @ sparse.diags(self._scale) - top @ self._shares
            rest, step = rest.tocsr()[:, self.pivots], 2**22 // len(self.pivots) + 1
            for at in range(0, len(variances), step):
                part = rest[at : at + step] @ self._inverse
                variances[at : at + step] += np.square(part).sum(axis=1)
        return np.asarray(variances)

    def root(self) -> Floats:
        """A dense square root of the inverse."""
        root = np.zeros((self.products.shape[0], self.diagonal + len(self.pivots)))
        np.fill_diagonal(root[: self.diagonal], self._first**-0.5)
        if len(self.pivots):
            root[: self.diagonal, self.diagonal :] = -self._shares[:, self.pivots] @ self._inverse
            scaled = self._scale[self.pivots, None] * self._inverse
            root[self.diagonal + self.pivots, self.diagonal :] = scaled
        return root

    @cached_property
    def _inverse(self) -> Floats:
        return np.ascontiguousarray(np.tril(lapack.dtrtri(self._lower, lower=True)[0]).T)


class Projection:
    """Weighted regression on some `Levels`."""

    def __init__(self, levels: Levels, weights: Floats) -> None:
        self._matrix, self._weights, self.rank = levels.matrix, weights, levels.rank
        self._weighted = (sparse.diags(weights) @ levels.matrix).T
        self.normal = Normal((self._weighted @ levels.matrix).tocsr(), levels.diagonal)

    def split(self, columns: Floats, passes: int = 2) -> tuple[Floats, Floats]:
        """Each column's coefficients on the levels, and what they leave of it."""
        effects, rest = np.zeros((self.rank, columns.shape[1])), np.array(columns, order="C")
        for _ in range(passes):  # a second pass removes the rounding of the first
            step = self.normal.solve(self._weighted @ rest)
            effects += step
            rest -= self._matrix @ step
        return effects, rest

    @cached_property
    def leverage(self) -> Floats:
        return self._weights * self.normal.variances(self._matrix)
