"""A sample's small columns, with some of its large factors absorbed."""

from __future__ import annotations

import weakref
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from holiform.data.observations import Observations
from holiform.fitting.levels import Levels, treatment_coding
from holiform.fitting.loss import LikelihoodLoss, loss_of
from holiform.fitting.losses.absorbed import AbsorbedLoss
from holiform.fitting.sample import Sample
from holiform.fitting.subset import SubsetFit, standard_basis
from holiform.matrix.factors import FactorMatrix
from holiform.support.arrays import Floats, Ints, Subset

_parts: weakref.WeakKeyDictionary[Sample, dict[Subset, Sample]] = weakref.WeakKeyDictionary()


def can_absorb(sample: Sample) -> bool:
    family = sample.family
    plain = family.is_gaussian or type(sample.loss) is LikelihoodLoss
    fits = plain and sample.intercept and not family.link.is_positive
    return fits and isinstance(sample.matrix, FactorMatrix)


def within(sample: Sample, factors: Subset) -> Sample:
    """With these of its matrix's factors absorbed, and the others left out."""
    matrix, known = sample.matrix, _parts.setdefault(sample, {})
    assert isinstance(matrix, FactorMatrix)
    if factors not in known:
        part = replace(sample, values=matrix.small)
        if factors:
            loss = AbsorbedLoss.of(sample.loss, Levels([matrix.factors[f].codes for f in factors]))
            part = Within(matrix.small, loss, sample.threads, sample.sandwich)
        known[factors] = part
    return known[factors]


def all_coefficients(
    matrix: FactorMatrix, factors: Subset, fit: SubsetFit
) -> tuple[Any, Floats, tuple[int, ...]]:
    """Spell out a fit `within` some factors for an intercept and all of the matrix's columns.

    Gives the sparse map to their coefficients, their centres, and those that are aliased.
    """
    part, width = fit.sample, matrix.shape[1] + 1
    assert isinstance(part, Within)
    levels, own = part.loss.levels, (matrix.factors[f].columns for f in factors)
    spans, places = [range(x.start + 1, x.stop + 1) for x in own], 1 + matrix.places
    of_level = np.concatenate([np.r_[0, span] for span in spans])
    lost = np.setdiff1d(of_level, [0, *of_level[levels.kept]]).tolist()
    if fit.aliasing is not None:
        lost += places[fit.aliasing.columns[~fit.aliasing.kept]].tolist()
    count, centre = len(fit.columns), np.zeros(width)
    centre[places] = part.centre
    at = places[fit.columns], np.arange(count)
    slopes = sparse.csr_matrix((1 / part.length[fit.columns], at), (width, count))
    change = sparse.hstack([slopes, treatment_coding(spans, lost, width)]).tocsr()
    return change, centre, tuple(sorted(lost))


@dataclass(frozen=True, eq=False)
class _Spent(Observations):
    """Observations of which some degrees of freedom are already used."""

    spent: int = 0

    @cached_property
    def nobs(self) -> int:
        return int(self.counts.sum()) - self.spent


@dataclass(frozen=True, eq=False)
class Within(Sample):
    loss: AbsorbedLoss

    @property
    def absorbed(self) -> int:
        """The rank of the factors' columns, intercept aside."""
        return self.loss.levels.rank - 1

    @property
    def most_columns(self) -> int:
        return super().most_columns - self.absorbed

    @cached_property
    def residualised(self) -> Floats:
        """What the factors leave of each unit column: zeros, if that is under its tolerance."""
        rest = np.asfortranarray(self.loss.identified(standard_basis(self, np.arange(self.p))))
        rest[:, np.sqrt(self.w @ rest**2) <= self.tolerance] = 0.0
        return rest

    @cached_property
    def projected(self) -> Sample:
        """For least squares, an ordinary sample with the same deviances, slopes and t-tests.

        That is the theorem of Frisch, Waugh and Lovell.
        """
        observed, y = self.loss.observed, self.loss.identified(self.target[:, None])[:, 0]
        left = _Spent(y, observed.weights, frequencies=observed.frequencies, spent=self.absorbed)
        return Sample(self.residualised, loss_of(left, self.family), self.threads)

    def correlation_left(self, columns: Ints) -> Floats:
        """What the factors leave of `correlation_among`."""
        counts = self.loss.observed.counts
        basis = standard_basis(self.plain, columns)[:, : len(columns)]
        rest = self.loss.levels.weighted(counts).split(basis)[1]
        return (rest.T * counts) @ rest

    @property
    def null_fit(self) -> tuple[float, float]:
        return self.loss.plain.null_fit

    @property
    def has_dear_fits(self) -> bool:
        return True
