"""The triangular factor of many rows, and a few rows that have the same means and products."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from holiform.data.observations import Observations
from holiform.errors import DataError
from holiform.streaming.limits import NeedsRows
from holiform.support.arrays import Floats

_ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class Factor:
    """R of √w·[1, columns - origin], over rows that stand for `nobs` observations.

    No product is ever squared, so a fit keeps the digits that a QR of all the rows would give.
    """

    origin: Floats
    """Near each column's values, so that a large mean costs no digits."""
    triangle: Floats
    nobs: int

    @classmethod
    def of(cls, origin: Floats, X: Floats, last: Floats, observed: Observations) -> Factor:
        """Of the columns of `X` and then `last`, under the weights of `observed`."""
        block = np.empty((len(X), len(origin) + 1), order="F")
        block[:, 0], block[:, -1] = 1.0, last - origin[-1]
        np.subtract(X, origin[:-1], out=block[:, 1:-1])
        if observed.is_weighted:
            block *= np.sqrt(observed.w)[:, None]
        return cls(origin, triangle_of(block), observed.nobs)

    def merged(self, other: Factor) -> Factor:
        stacked = np.vstack([self.triangle, other.triangle])
        return Factor(self.origin, triangle_of(stacked), self.nobs + other.nobs)

    def among(self, kept: list[int]) -> Factor:
        """That of some of the columns of `X`, and the last."""
        places = np.r_[kept, len(self.origin) - 1].astype(int)
        triangle = triangle_of(self.triangle[:, np.r_[0, places + 1]])
        return Factor(self.origin[places], triangle, self.nobs)

    @property
    def weight(self) -> float:
        return float(self.triangle[0, 0] ** 2)

    @property
    def mean(self) -> Floats:
        return np.asarray(self.origin + self.triangle[0, 1:] / self.triangle[0, 0])

    @property
    def deviations(self) -> Floats:
        """The factor of the centred columns, with zeros where only rounding varies."""
        rest = self.triangle[1:, 1:]
        flat = np.hypot.reduce(rest, axis=0) <= _ROUNDING * np.abs(self.triangle[0, 1:])
        return np.where(flat, 0.0, rest)

    def flat(self, intercept: bool) -> NDArray[np.bool_]:
        """Which columns of `X` add nothing: they are zero, or constant beside an intercept."""
        return (~self.deviations.any(axis=0) & (intercept | (self.mean == 0)))[:-1]

    def stand_in(self, weighted: bool) -> tuple[Floats, Observations]:
        """Columns and observations with the weight, `nobs`, means and products of all the rows.

        One row lies at the means, and counts for nearly every observation. Each row of the factor
        gives two more, to either side. They lie far out and count for a small fraction, so that
        adding a large mean rounds off none of their digits. That fraction is a power of two with
        which the frequencies still add up exactly.
        """
        if not np.isfinite(self.triangle).all():
            raise DataError("The products of some columns overflow. Rescale their variables.")
        if not self.nobs:
            raise NeedsRows("A fold of so few rows")
        outer = 2 * len(self.origin)
        prior = self.weight / self.nobs if weighted else 1.0
        fraction = 2.0 ** min(self.nobs.bit_length() - 52, 0)
        spread = self.deviations / np.sqrt(2 * prior * fraction)
        rows = self.mean + np.vstack([np.zeros(len(spread)), spread, -spread])
        frequencies = np.r_[self.nobs - outer * fraction, np.full(outer, fraction)]
        weights = np.full(len(rows), prior) if weighted else None
        observed = Observations(rows[:, -1].copy(), weights, frequencies=frequencies)
        return np.asfortranarray(rows[:, :-1]), observed


def triangle_of(block: Floats) -> Floats:
    """The square R of a matrix, which may be overwritten."""
    width = block.shape[1]
    triangle = np.zeros((width, width))
    if len(block):
        # Its panels are recursive, which suits a tall matrix far better than dgeqrf's.
        packed = lapack.dgeqrt(min(32, *block.shape), block, overwrite_a=True)[0][:width]
        triangle[: len(packed)] = np.triu(packed)
    return triangle
