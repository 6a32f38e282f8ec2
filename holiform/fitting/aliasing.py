"""Columns that earlier columns explain, which a fit leaves out as R's `lm` does."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from holiform.fitting.qr import invert
from holiform.support.arrays import Floats, Ints

Mask = NDArray[np.bool_]


def independent(matrix: Floats, tolerance: Floats) -> tuple[Mask, Floats]:
    """Mark each column of which the marked ones before it leave more than its `tolerance`.

    Also gives an orthonormal basis of the marked columns, built in their order.
    """
    frame = np.empty((len(matrix), min(matrix.shape)), order="F")
    kept, rank = np.zeros(matrix.shape[1], bool), 0
    for place, rest in enumerate(matrix.T):
        for _ in range(2):  # the second pass removes the rounding of the first
            rest = rest - frame[:, :rank] @ (rest @ frame[:, :rank])
        if (length := np.sqrt(rest @ rest)) > tolerance[place]:
            frame[:, rank], kept[place] = rest / length, True
            rank += 1
    return kept, frame[:, :rank]


@dataclass(frozen=True, eq=False)
class Aliasing:
    """How some centred columns of unit length depend on each other."""

    columns: Ints
    kept: Mask
    coordinates: Floats
    """Every column in an orthonormal basis, in which those kept are an upper triangle."""
    tolerance: Floats

    @classmethod
    def of(cls, columns: Ints, factor: Floats, tolerance: Floats) -> Aliasing:
        """From any matrix with the columns' cross-products, such as their triangular factor."""
        kept, frame = independent(factor, tolerance)
        return cls(columns, kept, frame.T @ factor, tolerance)

    @cached_property
    def _inverse(self) -> Floats:
        return invert(np.triu(self.coordinates[:, self.kept]))

    @cached_property
    def combinations(self) -> Floats:
        """Each aliased column, as coefficients on the columns kept."""
        return self._inverse @ self.coordinates[:, ~self.kept]

    def rank_added(self, own: Ints, others: Ints) -> int:
        """The rank that the columns `own` add to `others`."""
        first, last = (np.flatnonzero(np.isin(self.columns, part)) for part in (others, own))
        order = np.r_[first, last]
        kept, _ = independent(self.coordinates[:, order], self.tolerance[order])
        return int(kept[len(first) :].sum())

    def contrasts(self, own: Ints) -> Floats:
        """Combinations of the kept coefficients that vanish if the other columns suffice.

        There is a row for each degree of freedom that `own` add to all the others. An aliased
        column of another term may restore part of what these span, and that part is not tested.
        """
        mine = np.isin(self.columns, own)
        rows = np.eye(len(self._inverse))[mine[self.kept]]
        if not len(rows):
            return rows
        # Coordinates, in an orthonormal basis, of what the other kept columns leave of these.
        whitened = linalg.solve_triangular(
            np.linalg.qr((rows @ self._inverse).T, mode="r"), rows, trans="T"
        )
        others = ~mine[~self.kept]
        _, restored = independent(
            whitened @ self.combinations[:, others], self.tolerance[~self.kept][others]
        )
        if not restored.shape[1]:
            return rows
        return np.linalg.qr(restored, mode="complete")[0][:, restored.shape[1] :].T @ whitened
