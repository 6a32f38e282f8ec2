"""The numbers that a search works on, and the summaries of them that every engine needs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from holiform.data.observations import Observations
from holiform.families.family import Family, find_family
from holiform.fitting.loss import Loss, loss_of
from holiform.fitting.losses.base import Optimum
from holiform.fitting.losses.joint import JointLoss
from holiform.fitting.monotone import Monotone
from holiform.fitting.sandwich import Sandwich
from holiform.fitting.separation import Separation
from holiform.matrix.base import Matrix, as_matrix
from holiform.support.arrays import Floats, Ints, Subset

RANK_TOLERANCE = 1e-7
"""A column is dependent when the others leave less than this share of its length, as in `lm`."""

_ROUNDING = 1e-13
_WIDE = 4000
_DEAR_ROWS = 50_000


def _as_correlation(products: Floats) -> Floats:
    length = np.sqrt(np.diagonal(products))
    length = np.where(length > 0, length, 1.0)
    matrix = products / length / length[:, None]
    np.fill_diagonal(matrix, 1.0)
    return matrix


@dataclass(frozen=True, eq=False)
class Sample:
    """Candidate columns on their raw scale and their loss, on rows of positive weight."""

    values: Matrix | Floats
    loss: Loss
    threads: int = 1
    sandwich: Sandwich | None = None
    """The covariance of its fits, if that is not the classical one."""

    @cached_property
    def matrix(self) -> Matrix:
        return as_matrix(self.values)

    @property
    def X(self) -> Floats:
        """The columns as one array: a copy, if they share the data's memory."""
        return self.matrix.dense()

    @property
    def n(self) -> int:
        """The number of rows."""
        return self.matrix.shape[0]

    @property
    def nobs(self) -> int:
        """The number of observations, from which degrees of freedom and criteria are counted."""
        return self.loss.observed.nobs

    @property
    def most_columns(self) -> int:
        """The greatest rank of a fit, intercept aside. To estimate a dispersion takes one less."""
        return min(self.n, self.nobs - (not self.family.fixed_dispersion)) - self.loss.centred

    @property
    def p(self) -> int:
        return self.matrix.shape[1]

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
        """`w`, or None if there are neither prior weights nor frequencies."""
        return self.w if self.loss.observed.is_weighted else None

    @property
    def frequencies(self) -> Floats | None:
        return self.loss.observed.frequencies

    @property
    def offset(self) -> Floats | None:
        return self.loss.observed.offset

    @cached_property
    def centre(self) -> Floats:
        """Weighted column means, or zeros if there is no intercept to absorb them."""
        return self.matrix.sums(self.w) / self.w.sum() if self.loss.centred else np.zeros(self.p)

    def blocks(self, least_rows: int = 0) -> Iterator[Floats]:
        """Rows of √w·[X - centre, target] in cache-sized blocks; X is never copied whole."""
        return self.matrix.centred_blocks(self.centre, self.target, self.weights, least_rows)

    @cached_property
    def cross_products(self) -> Floats:
        """The Gram matrix of `blocks`; its last row and column belong to the response."""
        return self.matrix.cross_products(self.centre, self.target, self.weights, self.threads)

    @property
    def is_wide(self) -> bool:
        """Whether the columns so outnumber the rows that no p × p matrix should be formed."""
        return self.p > max(_WIDE, 2 * self.n)

    @cached_property
    def squares(self) -> Floats:
        """The diagonal of `cross_products`."""
        if not self.is_wide:
            return np.diagonal(self.cross_products)
        columns = (self.matrix.column(j) - centre for j, centre in enumerate(self.centre))
        return np.array([*(self.w @ column**2 for column in columns), self.w @ self.target**2])

    @cached_property
    def length(self) -> Floats:
        """Weighted length of each centred column; one for a column of zeros."""
        length = np.sqrt(self.squares[:-1])
        return np.where(length > 0, length, 1.0)

    @cached_property
    def tolerance(self) -> Floats:
        """`RANK_TOLERANCE` for each column, raised where centring leaves only rounding error."""
        magnitude = np.abs(self.centre) * np.sqrt(self.w.sum()) / self.length
        return np.maximum(RANK_TOLERANCE, _ROUNDING * magnitude)

    @property
    def identified(self) -> Sample:
        """The sample of `Loss.identified` columns, in the units of these. Ranks are its ranks."""
        return self if self.loss.observed.time is None else self._identified

    @cached_property
    def _identified(self) -> Sample:
        seen = Sample(self.loss.identified(self.X - self.centre), self.loss, self.threads)
        vars(seen).update(centre=np.zeros(self.p), length=self.length, tolerance=self.tolerance)
        return seen

    @property
    def plain(self) -> Sample:
        """The sample with centred columns and no prior weights."""
        is_plain = self.loss.centred and self.loss.observed.weights is None
        return self if is_plain else self._unweighted

    @cached_property
    def _unweighted(self) -> Sample:
        plain = Observations(self.y, frequencies=self.frequencies)
        return Sample(self.matrix, loss_of(plain, find_family("gaussian")), self.threads)

    @cached_property
    def deviation(self) -> Floats:
        """Standard deviations as R's `scale` takes them, the unit in which penalties are set."""
        plain = self.plain
        constant = (plain.squares[:-1] == 0) | (plain.tolerance >= 1)
        return np.where(constant, 1.0, plain.length / np.sqrt(max(self.nobs - 1, 1)))

    @cached_property
    def correlation(self) -> Floats:
        """Pearson correlations of the columns, with frequencies but no prior weights."""
        return _as_correlation(self.plain.cross_products[:-1, :-1])

    def correlation_among(self, columns: Ints) -> Floats:
        """A block of `correlation`, without the cost of the rest."""
        if (self.plain is self and not self.is_wide) or "correlation" in vars(self):
            return _as_correlation(self.plain.cross_products[np.ix_(columns, columns)])
        return Sample(self.matrix.columns(columns), self._unweighted.loss).correlation

    @property
    def has_dear_fits(self) -> bool:
        """Whether a fit is worth keeping, since a selection asks for its winner's several times."""
        return self.n >= _DEAR_ROWS

    @cached_property
    def optima(self) -> dict[bytes, Optimum]:
        """Recent fits by their columns, which `subset.estimate` keeps if they are dear."""
        return {}

    @cached_property
    def separation(self) -> Separation | Monotone:
        if isinstance(self.loss, JointLoss):
            return Monotone(self.matrix, self.loss)
        return Separation(self.matrix, self.y, self.family.distribution.edges, self.intercept)

    @property
    def can_separate(self) -> bool:
        """Whether some columns might leave the likelihood without a maximum."""
        return bool(self.family.distribution.edges) or not self.family.is_glm

    def separates(self, own: Subset, base: Subset) -> bool:
        """Whether the columns `own` separate rows that the columns `base` do not."""
        return self.can_separate and self.separation.is_added(own, base)

    @property
    def null_fit(self) -> tuple[float, float]:
        return self.loss.null_fit

    @property
    def negligible(self) -> float:
        return self.loss.negligible
