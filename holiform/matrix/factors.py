"""A model matrix in which a factor of many levels is one column of codes, not its dummies."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from holiform.matrix.base import Matrix
from holiform.matrix.encoders import CODES, Block, Encoder, reserve
from holiform.support.arrays import Floats, Ints

MANY_LEVELS = 100
_QUICK = 5e8
"""Rows × columns² up to which dummies cost too little to be worth sparing."""


class Factor(NamedTuple):
    """The dummies of every level but the first."""

    columns: range
    codes: Ints


def has_many_levels(block: Block, encoders: Mapping[int, Encoder], least: int = 0) -> bool:
    """Whether this is all of one large factor, by treatment contrasts."""
    encoder = encoders[block.variables[0]]
    if (
        len(block.variables) > 1
        or len(encoder.levels) < (least or MANY_LEVELS + 1)
        or encoder.contrast
    ):
        return False
    return not block.full[0] and block.parts == tuple((j,) for j in range(encoder.size(False)))


def large_spans(
    blocks: Sequence[Block], encoders: Mapping[int, Encoder], start: int, least: int = 0
) -> Iterator[tuple[Block, range]]:
    """Each large factor and the positions of its columns, when the first block is at `start`."""
    for block in blocks:
        span = range(start, start := start + len(block.parts))
        if has_many_levels(block, encoders, least):
            yield block, span


def large_blocks(blocks: Sequence[Block], encoders: Mapping[int, Encoder], n: int) -> list[int]:
    """The positions of the blocks that are better held as codes."""
    if n * sum(len(block.parts) for block in blocks) ** 2 <= _QUICK:
        return []
    return [b for b, block in enumerate(blocks) if has_many_levels(block, encoders)]


def with_codes(blocks: Sequence[Block], spans: Sequence[range]) -> list[Block]:
    """The blocks, with one column of codes for each that lies at a span, after an intercept."""
    starts, coded = np.cumsum([1, *(len(b.parts) for b in blocks)]), {x.start for x in spans}
    pairs = zip(blocks, starts.tolist(), strict=False)
    return [b._replace(parts=((CODES,),)) if start in coded else b for b, start in pairs]


class FactorMatrix(Matrix):
    def __init__(self, small: Matrix, factors: Sequence[Factor]) -> None:
        self.small, self.factors = small, tuple(factors)
        self.shape = len(small), small.shape[1] + sum(len(f.columns) for f in factors)
        is_small = np.ones(self.shape[1], bool)
        for factor in factors:
            is_small[factor.columns.start : factor.columns.stop] = False
        self.places = np.flatnonzero(is_small)
        """Where the columns of `small` lie."""

    def column(self, j: int) -> Floats:
        for factor in self.factors:
            if int(j) in factor.columns:
                return (factor.codes == j - factor.columns.start + 1).astype(float)
        return self.small.column(int(np.searchsorted(self.places, j)))

    def block(self, rows: slice) -> Floats:
        small = self.small.block(rows)
        reserve(len(small), self.shape[1])
        block = np.zeros((len(small), self.shape[1]), order="F")
        block[:, self.places] = small
        for factor in self.factors:
            (at,) = np.nonzero(codes := factor.codes[rows])
            block[at, factor.columns.start - 1 + codes[at]] = 1.0
        return block

    def columns(self, columns: Any = None, rows: Any = slice(None)) -> Floats:
        if columns is None:
            return self.take(rows).dense()
        reserve(len(self.factors[0].codes[rows]), len(np.arange(self.shape[1])[columns]))
        return super().columns(columns, rows)

    def take(self, rows: Any) -> FactorMatrix:
        factors = [factor._replace(codes=factor.codes[rows]) for factor in self.factors]
        return FactorMatrix(self.small.take(rows), factors)

    def keeping(self, marked: Sequence[bool]) -> Matrix:
        kept = np.array(marked)
        if kept.sum() - kept[self.places].sum() < self.shape[1] - len(self.places):
            return super().keeping(marked)
        starts = np.cumsum(np.r_[0, kept]).tolist()
        factors = [
            Factor(range(starts[x.start], starts[x.stop]), codes) for x, codes in self.factors
        ]
        return FactorMatrix(self.small.keeping(kept[self.places].tolist()), factors)

    def sums(self, weights: Floats) -> Floats:
        sums = np.empty(self.shape[1])
        sums[self.places] = self.small.sums(weights)
        for columns, codes in self.factors:
            sums[columns.start : columns.stop] = np.bincount(codes, weights, len(columns) + 1)[1:]
        return sums

    def dummies(self) -> Any:
        """The matrix with zeros for its small columns, as a sparse one."""
        total = sparse.csr_matrix(self.shape)
        for columns, codes in self.factors:
            (rows,) = np.nonzero(codes)
            at = rows, columns.start - 1 + codes[rows]
            total += sparse.csr_matrix((np.ones(len(rows)), at), self.shape)
        return total

    def times(self, coef: Floats) -> Floats:
        return np.asarray(self.small.times(coef[self.places]) + self.dummies() @ coef)
