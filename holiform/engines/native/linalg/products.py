"""A symmetric matrix of inner products: held whole, or for wide data as the columns behind it."""

from __future__ import annotations

import weakref
from dataclasses import dataclass

import numpy as np

from holiform.engines.native.compiled.lanes import aligned, zeros
from holiform.engines.native.linalg.factor import Factor, new_factor
from holiform.fitting.sample import Sample
from holiform.support.arrays import Floats, Ints

_unit_columns: weakref.WeakKeyDictionary[Sample, Floats] = weakref.WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Products:
    values: Floats
    """The matrix; or with a `length`, the vectors whose products it holds, one in each row."""
    order: int
    length: int = 0

    def diagonal(self) -> Floats:
        values = self.values[: self.order]
        return np.einsum("ij,ij->i", values, values) if self.length else np.diagonal(values)

    def rows(self, columns: Ints) -> Floats:
        if self.length:
            return (self.values[: self.order] @ self.values[columns].T).T
        return self.values[columns, : self.order]

    def block(self, columns: Ints) -> Floats:
        if self.length:
            vectors = self.values[columns]
            return vectors @ vectors.T
        return self.values[np.ix_(columns, columns)]

    def times(self, columns: Ints, coef: Floats) -> Floats:
        """`coef @ rows(columns)`, at the cost of one row."""
        if self.length:
            return self.values[: self.order] @ (coef @ self.values[columns])
        return coef @ self.rows(columns)

    def factor(self, shift: Floats, rhs: Floats, floor: float, most: int) -> Factor:
        factor = new_factor(self.values, shift, rhs, floor, most)
        factor.length = self.length
        return factor


def unit_columns(sample: Sample) -> Floats:
    """A row for each of the sample's centred and weighted columns, and then for its response.

    All have unit length, unless they are zero.
    """
    if (held := _unit_columns.get(sample)) is None:
        held = zeros(sample.p + 1, sample.n)
        vectors = held[:, : sample.n]
        for j, centre in enumerate(sample.centre):
            np.subtract(sample.matrix.column(j), centre, out=vectors[j])
        vectors[-1] = sample.target
        if sample.weights is not None:
            vectors *= np.sqrt(sample.weights)
        vectors /= np.append(sample.length, np.sqrt(sample.squares[-1]) or 1.0)[:, None]
        _unit_columns[sample] = held
    return held


def correlations(sample: Sample) -> Products:
    """`Sample.correlation`, for the kernels."""
    if sample.is_wide:
        return Products(unit_columns(sample.plain), sample.p, sample.n)
    return Products(aligned(sample.correlation), sample.p)
