"""The reference fit of one subset, by QR. Every verdict that matters rests on it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from holiform.fitting.sample import Sample
from holiform.support.arrays import Floats, Ints

_MOST_STEPS = 200
_CONVERGED = 1e-14
_STILL_MOVING = 5e-3
_QR_ROWS = 4096


@dataclass(frozen=True, eq=False)
class Estimate:
    """An unpenalised fit on `basis`: the centred unit-length columns, then any intercept."""

    sample: Sample
    columns: Ints
    basis: Floats
    coef: Floats
    root: Floats
    """Inverse of the triangular factor of the information, so that covariance ∝ root·root'."""
    deviance: float
    separated: bool = False

    @property
    def df_resid(self) -> int:
        return self.sample.n - len(self.coef)

    @cached_property
    def eta(self) -> Floats:
        """The linear predictor, offset included."""
        if self.sample.family.is_gaussian:
            return self.sample.y - self._errors
        return linear_predictor(self.sample, self.basis, self.coef)

    @cached_property
    def _errors(self) -> Floats:
        slopes = len(self.columns)
        return self.sample.target - self.basis[:, :slopes] @ self.coef[:slopes]

    @cached_property
    def working_weights(self) -> Floats:
        sample = self.sample
        if sample.family.is_gaussian:
            return sample.w
        return sample.w * np.maximum(sample.family.information(self.eta), 1e-300)

    @cached_property
    def pearson(self) -> Floats:
        """Residuals scaled to have equal variance if the model holds."""
        sample = self.sample
        if sample.family.is_gaussian:
            return self._errors if sample.weights is None else self._errors * np.sqrt(sample.w)
        slope = sample.family.curves(self.eta, sample.y)[1]
        return -sample.w * slope / np.sqrt(self.working_weights)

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

    @cached_property
    def covariance(self) -> Floats:
        return self.dispersion * (self.root @ self.root.T)


def standard_basis(sample: Sample, columns: Ints) -> Floats:
    """The columns centred and of unit weighted length, followed by any intercept."""
    count = len(columns)
    basis = np.empty((sample.n, count + sample.intercept), order="F")
    slopes = basis[:, :count]
    for place, column in enumerate(columns):
        np.subtract(sample.X[:, column], sample.centre[column], out=slopes[:, place])
    if sample.intercept:
        total = sample.w.sum()
        if (np.abs(sample.centre[columns]) * np.sqrt(total) > 100 * sample.length[columns]).any():
            slopes -= sample.w @ slopes / total  # what rounding left of a large mean
        basis[:, count] = 1 / np.sqrt(total)
    slopes /= sample.length[columns]
    return basis


def to_raw_scale(sample: Sample, columns: Ints, coef: Floats) -> tuple[Floats, Floats]:
    """The map from `standard_basis` to the data's scale, intercept first, and `coef` under it."""
    count = len(columns)
    change = np.diag(1 / sample.length[columns])
    if not sample.intercept:
        return change, change @ coef
    top = np.append(-sample.centre[columns] @ change, 1 / np.sqrt(sample.w.sum()))
    change = np.vstack([top, np.column_stack([change, np.zeros(count)])])
    return change, change @ coef


def linear_predictor(sample: Sample, basis: Floats, coef: Floats) -> Floats:
    eta = basis @ coef
    return eta if sample.offset is None else eta + sample.offset


def triangular_factor(basis: Floats, scale: Floats | None, last: Floats) -> Floats:
    """The square R of [scale·basis, last], a block of rows at a time."""
    rows, width = basis.shape[0], basis.shape[1] + 1
    factor = np.zeros((width, width))
    step = max(_QR_ROWS, 4 * width)
    for start in range(0, rows, step):
        part = slice(start, min(start + step, rows))
        block = np.empty((width + part.stop - start, width), order="F")
        block[-width:] = factor
        block[:-width, :-1] = basis[part] if scale is None else basis[part] * scale[part, None]
        block[:-width, -1] = last[part]
        factor = np.triu(lapack.dgeqrf(block, lwork=32 * width, overwrite_a=True)[0][:width])
    return factor


def estimate(sample: Sample, columns: Ints) -> Estimate | None:
    """Fit these columns; None if they are dependent or leave no residual degree of freedom."""
    if len(columns) + sample.intercept >= sample.n:
        return None
    basis = standard_basis(sample, columns)
    scale = None if sample.weights is None else np.sqrt(sample.weights)
    target = sample.target if scale is None else scale * sample.target
    factor = triangular_factor(basis, scale, target)
    root = _invert(factor[:-1, :-1])
    with np.errstate(over="ignore", invalid="ignore"):
        # Row j of the inverse has length 1 / (what the other columns leave of column j).
        inflation = np.sqrt(np.square(root[: len(columns)]).sum(axis=1))
        if not (inflation * sample.tolerance[columns] < 1).all():
            return None
    if not sample.family.is_gaussian:
        return maximise_likelihood(sample, columns, basis)
    coef = root @ factor[:-1, -1]
    if sample.intercept:
        y = sample.y if sample.offset is None else sample.y - sample.offset
        coef[-1] = sample.w @ y / np.sqrt(sample.w.sum())
    return Estimate(sample, columns, basis, coef, root, float(factor[-1, -1] ** 2))


def _invert(triangle: Floats) -> Floats:
    if not len(triangle):
        return triangle
    inverse, failed = lapack.dtrtri(triangle)
    return np.full_like(triangle, np.inf) if failed else inverse


def starting_point(sample: Sample, basis: Floats) -> Floats:
    """Coefficients that come near the mean response on every row, whatever the offset."""
    level = sample.w @ sample.y / sample.w.sum()
    if sample.family.distribution != "gamma":  # a fold's response may be all zeros, or all ones
        level = np.clip(
            level, 1e-10, 1 - 1e-10 if sample.family.distribution == "binomial" else None
        )
    wanted = np.full(sample.n, sample.family.predictor(np.asarray(level)))
    if sample.offset is not None:
        wanted -= sample.offset
    weighted = basis.T * sample.w
    return np.linalg.lstsq(weighted @ basis, weighted @ wanted, rcond=None)[0]


def maximise_likelihood(sample: Sample, columns: Ints, basis: Floats) -> Estimate:
    """Newton's method with step halving.

    Under separation the deviance still converges, to its infimum, while the linear predictor
    keeps moving; that is how separation is told.
    """
    family, w = sample.family, sample.w
    coef = starting_point(sample, basis)
    eta = linear_predictor(sample, basis, coef)
    loss, slope, curvature = family.curves(eta, sample.y)
    value = float(w @ loss)
    for _ in range(_MOST_STEPS):
        # The floor keeps the step finite where a row's loss has gone flat or straight.
        scale = np.sqrt(w * np.maximum(curvature, 1e-10 * np.abs(slope) + 1e-25))
        factor = triangular_factor(basis, scale, -w * slope / scale)
        step = _invert(factor[:-1, :-1]) @ factor[:-1, -1]
        decrement = float(factor[:-1, -1] @ factor[:-1, -1])
        move = basis @ step
        for share in 0.5 ** np.arange(60):
            trial = family.curves(eta + share * move, sample.y)
            if (lower := float(w @ trial[0])) <= value + 1e-3 * sample.negligible:
                break
        else:
            break
        coef, eta, value = coef + share * step, eta + share * move, lower
        _, slope, curvature = trial
        if decrement <= _CONVERGED * value + 1e-3 * sample.negligible:
            break
    scale = np.sqrt(w * np.maximum(family.information(eta), 1e-25))
    root = _invert(triangular_factor(basis, scale, scale)[:-1, :-1])
    separated = family.distribution != "gamma" and np.abs(move).max() > _STILL_MOVING
    return Estimate(sample, columns, basis, coef, root, max(2 * value, 0.0), bool(separated))
