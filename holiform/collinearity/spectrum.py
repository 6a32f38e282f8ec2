"""Near-dependencies among columns: what counts as one, and how a basis of them is chosen.

A set of columns is related if its correlation matrix has an eigenvalue under `eps`. Eigenvalues
interlace, so every superset of a related set is related, and the minimal ones say it all.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special
from scipy.linalg import lapack

from holiform.support.arrays import Floats, Ints, Subset

_FALSE_ALARMS = 0.01
"""How many sets of one size, as close as a reported one, independent columns may be expected to
hold."""
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Dependency:
    """A minimal related set, with the least eigenvalue and its unit eigenvector."""

    support: Subset
    eigenvalue: float
    vector: Floats


class Spectrum:
    """The correlation matrix of some columns, split at `eps`."""

    def __init__(self, columns: Floats, eps: float) -> None:
        """`columns` are centred and of unit length."""
        self.eps, (self.n, self.p) = eps, columns.shape
        self.correlation = columns.T @ columns
        if self.n < self.p:
            _, singular, rows = np.linalg.svd(columns, full_matrices=False)
            values, vectors = singular**2, rows.T
        else:
            values, vectors = np.linalg.eigh(self.correlation)
        self.root = (vectors * np.sqrt(np.maximum(values, 0))).T
        """root'root is the correlation matrix, in no more rows than the data have."""
        self.values, self.vectors = values[values >= eps], vectors[:, values >= eps]
        """The large eigenvalues and their vectors. The small eigenspace is what these leave."""
        self.dimension = self.p - len(self.values)
        """Of the small eigenspace: the most independent relations that there can be."""

    @cached_property
    def small(self) -> Floats:
        """An orthonormal basis of the small eigenspace."""
        return np.linalg.qr(self.vectors, mode="complete")[0][:, len(self.values) :]

    def shifted(self, columns: Ints) -> Floats:
        """A matrix that is positive definite unless these columns are related."""
        return self.correlation[np.ix_(columns, columns)] - self.eps * np.eye(len(columns))

    def minimal_within(self, order: Ints) -> Subset | None:
        """A minimal related set among the earliest of these columns; None if they are unrelated.

        Cholesky's factorisation breaks down at the first column that makes a relation. From there
        the shifted matrix has one negative eigenvalue, and keeps it without column j exactly if
        entry jj of its inverse, a ratio of determinants, is positive. The least missed goes first.
        """
        matrix = self.shifted(order)
        if not (count := lapack.dpotrf(matrix)[1]):
            return None
        columns = order[:count]
        inverse = np.linalg.inv(matrix[:count, :count] - 1e-3 * _ROUNDING * np.eye(count))
        while len(spare := np.flatnonzero(np.diagonal(inverse)[:-1] > 0)):
            j = spare[np.argmin(inverse[spare, -1] ** 2 / inverse[spare, spare])]
            kept = np.arange(len(columns)) != j
            inverse = (inverse - np.outer(inverse[j], inverse[j] / inverse[j, j]))[kept][:, kept]
            columns = columns[kept]
        return tuple(sorted(columns.tolist()))

    def left_out(self, order: Ints) -> list[int]:
        """The columns that must be skipped, taking these in order, to keep the rest unrelated."""
        schur, skipped = self.shifted(order), []
        while len(order) and (count := (done := lapack.dpotrf(schur, lower=True))[1]):
            skipped.append(int(order[count - 1]))
            order, taken = order[count:], slice(count - 1)
            part = np.linalg.solve(np.tril(done[0][taken, taken]), schur[taken, count:])
            schur = schur[count:, count:] - part.T @ part
        return skipped

    def confirm(self, supports: Ints) -> list[Dependency]:
        """Those of these sets, one in each row, that are related, minimal and not due to chance."""
        values, vectors = np.linalg.eigh(
            self.correlation[supports[:, :, None], supports[:, None, :]]
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            needed = (vectors**2 / (values[:, None, :] - self.eps)).sum(axis=2) < 0
        minimal = (values[:, 0] < self.eps) & (values[:, 1] >= self.eps) & needed.all(axis=1)
        inflation = (vectors**2 / np.maximum(values[:, None, :], _ROUNDING)).sum(axis=2)
        kept = minimal & self.beyond_chance(supports.shape[1], 1 / inflation.max(axis=1))
        return [
            Dependency(tuple(supports[i].tolist()), max(float(values[i, 0]), 0), vectors[i, :, 0])
            for i in np.flatnonzero(kept)
        ]

    def beyond_chance(self, size: int, unexplained: Floats) -> np.ndarray:
        """Whether a regression of one column on size - 1 others is too good for unrelated columns.

        Its 1 - R² then has a beta distribution, and there are size·C(p, size) such regressions.
        Without this, any n columns would be a relation, and so would many somewhat smaller sets.
        """
        if size >= self.n:
            return np.zeros(unexplained.shape, bool)
        chance = special.betainc((self.n - size) / 2, (size - 1) / 2, np.minimum(unexplained, 1))
        ways = math.log(size * math.comb(self.p, size))
        with np.errstate(divide="ignore"):
            return np.log(chance) + ways < math.log(_FALSE_ALARMS)


def independent(spectrum: Spectrum, candidates: Iterable[Dependency]) -> list[Dependency]:
    """A basis: smallest support first, then closest, each adding to the small eigenspace's span.

    Two minimal parts of one noisy relation differ by about their own misfit, and count as one.
    """
    chosen: list[Dependency] = []
    span = np.empty((spectrum.dimension, spectrum.p))
    misfit = np.zeros(spectrum.p)

    def rank(found: Dependency) -> tuple[int, float, Subset]:
        return len(found.support), round(found.eigenvalue, 11), found.support

    for found in sorted(candidates, key=rank):
        if len(chosen) == spectrum.dimension:
            break
        support, earlier = list(found.support), span[: len(chosen)]
        large, known = found.vector @ spectrum.vectors[support], earlier[:, support] @ found.vector
        new = 1 - large @ large - known @ known
        if new > min(4 * (found.eigenvalue + misfit[support].max()), 0.1) + 1e-10:
            direction = -spectrum.vectors @ large - known @ earlier
            direction[support] += found.vector
            span[len(chosen)] = direction / np.linalg.norm(direction)
            misfit[support] = np.maximum(misfit[support], found.eigenvalue)
            chosen.append(found)
    return chosen
