"""Covariances that allow for unequal variances, clusters or autocorrelation.

Each equals the default of its function in R's sandwich package: `vcovHC`, `vcovCL`, and `NeweyWest`
without prewhitening.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from holiform.families.family import Family
from holiform.fitting.covariance import Covariance
from holiform.fitting.levels import Projection
from holiform.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Scores:
    """What a sandwich needs of a fit, with a row for each row of positive weight.

    Where a score is not a column times a residual, `frame` holds it whole, and `residuals` are one.
    """

    usual: Covariance
    frame: Floats
    """The columns times the roots of the working weights, made orthonormal by `usual.root`."""
    residuals: Floats
    """Pearson's, for one observation of each row."""
    counts: Floats
    least_squares: bool
    absorbed: Projection | None = None
    """The levels that are fitted beside the frame's columns, under the working weights."""
    fit: Scores | None = None
    """The fit's own scores, if `frame` is not the fit's."""

    @property
    def totals(self) -> Floats:
        """Each row's score, summed over its observations."""
        return self.frame * (self.residuals * np.sqrt(self.counts))[:, None]

    @property
    def nobs(self) -> float:
        return float(self.counts.sum())

    @property
    def df_resid(self) -> float:
        if self.fit is not None:
            return self.fit.df_resid
        return max(
            self.nobs - self.frame.shape[1] - (self.absorbed.rank if self.absorbed else 0), 1.0
        )

    @cached_property
    def leverage(self) -> Floats:
        """That of one observation of each row."""
        if self.fit is not None:
            return self.fit.leverage
        own = np.square(self.frame).sum(axis=1)
        return (own + self.absorbed.leverage if self.absorbed else own) / self.counts


class Sandwich(ABC):
    @property
    @abstractmethod
    def title(self) -> str:
        """How the summary describes the standard errors."""

    @abstractmethod
    def _meat(self, scores: Scores) -> Floats:
        """The covariance of the sum of the scores."""

    def check(self, family: Family) -> None:
        """Raise `OptionError` if it is not defined for this family."""
        return

    def take(self, rows: Any) -> Sandwich:
        """The same for these rows, by position or by mask."""
        return self

    def standard_errors(self, scores: Scores, influences: Floats) -> Floats:
        """Of estimates that each move by a column of `influences` times the weighted errors."""
        variances = np.diagonal(self._meat(replace(scores, frame=influences, fit=scores)))
        return np.sqrt(np.where(variances < 0, np.nan, variances))

    def covariance(self, scores: Scores) -> Covariance:
        values, vectors = np.linalg.eigh(self._meat(scores))
        negative = values < -1e-12 * np.abs(values).max(initial=0)
        root = scores.usual.root @ (vectors * np.sqrt(np.abs(values)))
        signs = np.where(negative, -1.0, 1.0) if negative.any() else None
        return Covariance(root, 1.0, scores.usual.df, signs)


@dataclass(frozen=True)
class Heteroskedastic(Sandwich):
    """MacKinnon and White's HC0 to HC3."""

    order: int

    @property
    def title(self) -> str:
        return f"robust to unequal variances (HC{self.order})"

    def check(self, family: Family) -> None:
        if self.order > 1:
            family.require_glm(f"HC{self.order}", 'Use vcov="HC0" or vcov="HC1".')

    def _meat(self, scores: Scores) -> Floats:
        errors = scores.residuals
        if self.order == 1:
            errors = errors * np.sqrt(scores.nobs / scores.df_resid)
        elif self.order > 1:
            rest = 1 - scores.leverage
            inflated = errors / np.maximum(rest, 1e-9) ** ((self.order - 1) / 2)
            # A row of leverage one has no residual, so what rests on it is not significant.
            errors = np.where(rest > 1e-9, inflated, 1e4 * scores.usual.scale**0.5)
        weighted = scores.frame * errors[:, None]
        return weighted.T @ weighted


@dataclass(frozen=True, eq=False)
class Clustered(Sandwich):
    """One way, or two ways as by Cameron, Gelbach and Miller, which need not be definite."""

    names: tuple[str, ...]
    labels: Ints
    """A column of codes for each name, with -1 for a missing label."""

    @property
    def title(self) -> str:
        ways = zip(self.names, self.sizes, strict=True)
        return "clustered by " + " and ".join(f"{name} ({size:,} clusters)" for name, size in ways)

    @property
    def sizes(self) -> list[int]:
        """The number of clusters of each way."""
        return [members.shape[0] for members in self._members[: len(self.names)]]

    def take(self, rows: Any) -> Clustered:
        return replace(self, labels=self.labels[rows])

    @cached_property
    def _members(self) -> list[Any]:
        """Matrices that sum the rows of each cluster: for each way, then for their crossing."""
        ways = list(self.labels.T)
        if len(ways) == 2:
            ways.append(ways[0] * (ways[1].max() + 1) + ways[1])
        codes = (np.unique(way, return_inverse=True)[1] for way in ways)
        return [sparse.csr_matrix((np.ones(len(x)), (x, np.arange(len(x))))) for x in codes]

    def _meat(self, scores: Scores) -> Floats:
        totals, meat = scores.totals, np.zeros(2 * scores.frame.shape[1:])
        for members, sign in zip(self._members, (1, 1, -1), strict=False):
            sums = members @ totals
            meat += sign * len(sums) / max(len(sums) - 1, 1) * (sums.T @ sums)
        return meat * (scores.nobs - 1) / scores.df_resid if scores.least_squares else meat


@dataclass(frozen=True)
class NeweyWest(Sandwich):
    lags: int

    @property
    def title(self) -> str:
        return f"robust to autocorrelation (Newey-West, {self.lags} lag{'s' * (self.lags != 1)})"

    def _meat(self, scores: Scores) -> Floats:
        """Sums over every window of lags + 1 rows have Bartlett's weights in their products."""
        window = self.lags + 1
        running = np.pad(scores.totals, ((window, self.lags), (0, 0))).cumsum(axis=0)
        sums = running[window:] - running[:-window]
        return sums.T @ sums / window
