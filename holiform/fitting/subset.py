"""The reference fit of one subset, by QR. Every verdict that matters rests on it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, singledispatch

import numpy as np

from holiform.families.family import Family
from holiform.fitting.aliasing import Aliasing
from holiform.fitting.covariance import Covariance, classical
from holiform.fitting.losses.absorbed import AbsorbedLoss
from holiform.fitting.losses.joint import JointLoss
from holiform.fitting.qr import triangular_factor
from holiform.fitting.sample import Sample
from holiform.fitting.sandwich import Sandwich, Scores
from holiform.support.arrays import Floats, Ints

_MOST_KEPT = 4


@dataclass(frozen=True, eq=False)
class SubsetFit:
    """An unpenalised fit on `basis`: the centred unit-length columns, then any intercept."""

    sample: Sample
    columns: Ints
    basis: Floats
    coef: Floats
    root: Floats
    """A square root of the inverse information, so that covariance ∝ root·root'."""
    deviance: float
    separated: bool = False
    aliasing: Aliasing | None = None
    """Set if some of the columns asked for were aliased, and so are not among `columns`."""

    @property
    def df_resid(self) -> int:
        return self.sample.nobs - self.root.shape[1] - self.sample.loss.effects

    @cached_property
    def family(self) -> Family:
        """The sample's family, at this fit's θ if it has one."""
        return self.sample.loss.family_at(self.basis, self.coef)

    @property
    def fitted(self) -> Floats:
        """Each row's mean; or its relative risk, or its probability of each class."""
        return self.sample.loss.fitted(self.basis, self.coef)

    def without(self, columns: Ints) -> SubsetFit | None:
        """The fit of all the other columns asked for, of which fewer may now be aliased."""
        asked = self.columns if self.aliasing is None else self.aliasing.columns
        return estimate_kept(self.sample, asked[~np.isin(asked, columns)])

    @cached_property
    def _rows(self) -> tuple[Floats, Floats, Floats]:
        return self.sample.loss.row_statistics(self.basis, self.coef)

    @property
    def eta(self) -> Floats:
        """The linear predictor, offset included."""
        if not self.sample.family.is_glm:
            return self.sample.loss.predictor(self.basis, self.coef)
        return self._rows[0]

    @property
    def working_weights(self) -> Floats:
        return self._rows[1]

    @property
    def pearson(self) -> Floats:
        """For each row, the signed root of its share of Pearson's χ²."""
        return self._rows[2]

    @property
    def residuals(self) -> Floats:
        """That of one observation of each row, scaled to equal variance if the model holds."""
        counts = self.sample.frequencies
        return self.pearson if counts is None else self.pearson / np.sqrt(counts)

    @property
    def pearson_squares(self) -> float:
        return float(self.pearson @ self.pearson)

    @cached_property
    def dispersion(self) -> float:
        """The scale of the covariance. Its floor keeps rounding error from looking significant."""
        if self.sample.family.fixed_dispersion:
            return 1.0
        squares = self.deviance if self.sample.family.is_gaussian else self.pearson_squares
        return max(squares / self.df_resid, self.sample.negligible)

    @property
    def classical(self) -> Covariance:
        return classical(self.root, self.dispersion, self.sample.family, self.df_resid)

    def covariance(self, sandwich: Sandwich | None = None) -> Covariance:
        """Of `coef`, by this sandwich or the sample's, and failing both the classical one."""
        if (sandwich := sandwich or self.sample.sandwich) is None:
            return self.classical
        loss, counts = self.sample.loss, self.sample.loss.observed.counts
        sandwich.check(loss.family)
        absorbed = None
        if isinstance(loss, JointLoss):
            frame = loss.scores(self.basis, self.coef) @ self.root / np.sqrt(counts)[:, None]
            errors = np.ones(len(counts))
        elif isinstance(loss, AbsorbedLoss):
            frame = loss.combine(self.basis, self.root) * self.working_weights[:, None] ** 0.5
            errors, absorbed = self.residuals, loss.levels.weighted(self.working_weights)
        else:
            frame = self.basis @ self.root * self.working_weights[:, None] ** 0.5
            errors = self.residuals
        linear = loss.family.is_gaussian
        return sandwich.covariance(Scores(self.classical, frame, errors, counts, linear, absorbed))


def standard_basis(sample: Sample, columns: Ints) -> Floats:
    """The columns centred and of unit weighted length, followed by any intercept."""
    count = len(columns)
    basis = np.empty((sample.n, count + sample.intercept), order="F")
    slopes = basis[:, :count]
    for place, column in enumerate(columns):
        np.subtract(sample.matrix.column(column), sample.centre[column], out=slopes[:, place])
    if sample.loss.centred:
        total = sample.w.sum()
        if (np.abs(sample.centre[columns]) * np.sqrt(total) > 100 * sample.length[columns]).any():
            slopes -= sample.w @ slopes / total  # what rounding left of a large mean
        basis[:, count:] = 1 / np.sqrt(total)
    slopes /= sample.length[columns]
    return basis


def to_raw_scale(sample: Sample, columns: Ints, coef: Floats) -> tuple[Floats, Floats]:
    """The map from `standard_basis` to the data's scale and R's order, and `coef` under it."""
    change = sample.loss.raw_scale(sample.centre[columns], sample.length[columns])
    return change, change @ coef


@singledispatch
def estimate(sample: Sample, columns: Ints) -> SubsetFit | None:
    """Fit these columns; None if they are dependent, or too many for the rows.

    A sample whose rows are on disk registers its own way.
    """
    if len(columns) > sample.most_columns:
        return None
    basis, key = standard_basis(sample, columns), np.asarray(columns, np.int64).tobytes()
    optimum = sample.optima.pop(key, None) or sample.loss.fit(basis, sample.tolerance[columns])
    if optimum is not None and sample.has_dear_fits:
        sample.optima[key] = optimum
        for old in list(sample.optima)[:-_MOST_KEPT]:
            sample.optima.pop(old, None)
    return None if optimum is None else SubsetFit(sample, columns, basis, *optimum)


def find_aliasing(sample: Sample, columns: Ints) -> Aliasing:
    """Which of these columns any intercept and the earlier ones explain."""
    slopes = sample.loss.identified(standard_basis(sample, columns)[:, : len(columns)])
    scale = None if sample.weights is None else np.sqrt(sample.weights)
    factor = triangular_factor(slopes, scale, np.zeros(sample.n))[:-1, :-1]
    return Aliasing.of(columns, factor, sample.tolerance[columns])


def estimate_aliased(sample: Sample, aliasing: Aliasing) -> SubsetFit | None:
    """Fit the columns that are kept."""
    fit = estimate(sample, aliasing.columns[aliasing.kept])
    return fit and replace(fit, aliasing=aliasing)


def estimate_kept(sample: Sample, columns: Ints) -> SubsetFit | None:
    """Fit these columns as `lm` does, leaving out each that the earlier ones explain."""
    return estimate(sample, columns) or estimate_aliased(sample, find_aliasing(sample, columns))
