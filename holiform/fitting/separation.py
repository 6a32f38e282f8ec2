"""Which columns separate the data, so that the likelihood has no maximum.

Give each row a side: -1 if its response is on the lower edge of the mean's range, 1 on the upper
edge, and 0 inside. Columns separate if some combination η of them is not zero everywhere, yet is
zero on every inner row and elsewhere zero or of the row's sign (Albert and Anderson, 1984). The
loss then falls for ever along η. Weights and offsets play no part.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from holiform.matrix.base import Matrix
from holiform.support.arrays import Floats, Ints, Subset

_ROWS_OF_A_SIDE = 200
_NEWTON_STEPS = 10
_SLACK = 1e-8
_CLEARLY = 1e-6


class Separation:
    """Answers, and remembers, questions about one sample's columns."""

    def __init__(
        self, matrix: Matrix, y: Floats, edges: tuple[float, ...], intercept: bool
    ) -> None:
        self._columns, self._intercept = matrix, intercept
        self._side = np.zeros(len(y))
        for edge, sign in zip(edges, (-1, 1), strict=False):
            self._side[y == edge] = sign
        self._few = _some_of_each_side(self._side)
        self._answers: dict[tuple[Subset, Subset], bool] = {}
        self._open: dict[Subset, Ints] = {}

    def is_added(self, own: Subset, base: Subset) -> bool:
        """Whether the columns `own` separate rows that `base` and any intercept do not."""
        if (own, base) not in self._answers:
            self._answers[own, base] = bool(own) and self._is_added(own, base)
        return self._answers[own, base]

    def _is_added(self, own: Subset, base: Subset) -> bool:
        few, side = self._few, self._side
        if not side[few].any():
            return False
        if self._intercept and not base and len(own) == 1:
            x = self._columns.column(own[0])
            return not _overlap(x[few], side[few]) and _has_threshold(x, side)
        if _has_maximum(self._matrix(few, base + own), side[few]):
            return False
        rows = self._open_rows(base)
        return bool(_separated(self._matrix(rows, base + own), side[rows]).any())

    def _open_rows(self, columns: Subset) -> Ints:
        """The rows that these columns cannot separate."""
        if columns in self._open:
            return self._open[columns]
        rows = np.arange(len(self._side))
        if not _has_maximum(self._matrix(self._few, columns), self._side[self._few]):
            while (found := _separated(self._matrix(rows, columns), self._side[rows])).any():
                rows = rows[~found]
            self._open = {columns: rows}  # forced terms are the base of one question after another
        return rows

    def _matrix(self, rows: Ints, columns: Subset) -> Floats:
        """Columns of a typical size of one, whatever their outliers, in rows of length one."""
        matrix = np.ones((len(rows), len(columns) + self._intercept), order="F")
        if not len(rows):
            return matrix
        for place, column in enumerate(columns):
            x = self._columns.column(column)[rows]
            x = x - _middle(x) if self._intercept else x
            matrix[:, place] = x / _middle(np.abs(x[x != 0])) if x.any() else 0.0
        length = np.hypot.reduce(matrix, axis=1, initial=0, keepdims=True)
        return matrix / np.where(length > 0, length, 1.0)


def _middle(x: Floats) -> float:
    some = np.sort(x[:: len(x) // 1000 + 1])
    return float(some[len(some) // 2])


def _some_of_each_side(side: Floats) -> Ints:
    groups = (np.flatnonzero(side == sign) for sign in (-1, 0, 1))
    return np.concatenate([rows[:: len(rows) // _ROWS_OF_A_SIDE + 1] for rows in groups])


def _overlap(x: Floats, side: Floats) -> bool:
    """Whether no threshold has the lower rows on one side and the upper rows on the other."""
    low, high = x[side <= 0], x[side >= 0]
    return not (len(low) and len(high)) or (low.max() > high.min() and high.max() > low.min())


def _has_threshold(x: Floats, side: Floats) -> bool:
    return not _overlap(x, side) and bool(x.min() < x.max())


def _has_maximum(matrix: Floats, side: Floats) -> bool:
    """True only if neither these rows, nor any that include them, can be separated.

    By Stiemke's lemma, that holds if independent columns are orthogonal to some vector with the
    sign of each edge row. Newton's method on exp(-side·η) offers one at every step: its normal
    equations say that side·weight·(1 - side·move) is orthogonal to the columns.
    """
    if not matrix.shape[1]:
        return True
    eta = np.zeros(len(side))
    for _ in range(_NEWTON_STEPS):
        weight = np.exp(np.minimum(-side * eta, 50))
        values, vectors = np.linalg.eigh((matrix.T * weight) @ matrix)
        if not values[0] > 1e-9 * values[-1]:
            return False
        pull = np.where(side == 0, -eta, side * weight) @ matrix
        move = matrix @ (vectors @ (pull @ vectors / values))
        if (side * move).max() < 0.9:
            return True
        eta += move
    return False


def _separated(matrix: Floats, side: Floats) -> NDArray[np.bool_]:
    """The rows that one separating combination moves; none if there is no such combination.

    A linear programme maximises the sum of side·η over all rows, under the constraints of only
    some. Rows that its answer violates are added until there are none.
    """
    from scipy import optimize

    none = np.zeros(len(side), bool)
    if not side.any() or not matrix.shape[1]:
        return none
    rows, gain = _some_of_each_side(side), side @ matrix
    while True:
        edge, inner = rows[side[rows] != 0], rows[side[rows] == 0]
        signed = np.unique(matrix[edge] * side[edge, None], axis=0)
        best = optimize.linprog(
            -gain,
            -signed,
            np.zeros(len(signed)),
            matrix[inner],
            np.zeros(len(inner)),
            bounds=(-1, 1),
            options={"primal_feasibility_tolerance": _SLACK / 10},
        )
        if not best.success or -best.fun < _CLEARLY:
            return none
        eta = matrix @ best.x
        excess = np.where(side == 0, np.abs(eta), -side * eta)
        excess[rows] = 0
        if not len(violated := np.flatnonzero(excess > _SLACK)):
            return side * eta > _CLEARLY
        worst_first = violated[np.argsort(-excess[violated], kind="stable")]
        rows = np.r_[rows, worst_first[:: len(violated) // _ROWS_OF_A_SIDE + 1]]
