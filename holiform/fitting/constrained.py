"""The fit of one subset under linear limits on its coefficients."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from holiform.fitting.losses.base import Loss
from holiform.fitting.losses.descent import CONVERGED, STILL_MOVING
from holiform.fitting.penalty import Penalty
from holiform.fitting.programme import Kinks, combination, implied, solve
from holiform.fitting.qr import invert, triangular_factor
from holiform.fitting.sample import Sample
from holiform.fitting.subset import SubsetFit, standard_basis, to_raw_scale
from holiform.support.arrays import Floats, Ints

INTERCEPT = -1
"""Its place among the columns of a `Restriction`."""
_MOST_STEPS = 500


class Restriction(NamedTuple):
    """lower ≤ Σ weight·coefficient ≤ upper, on the data's scale. An absent column counts as 0."""

    label: str
    columns: tuple[int, ...]
    weights: tuple[float, ...]
    lower: float
    upper: float
    is_bound: bool = False
    """Whether it is on one column, and lapses when that column is absent."""

    @property
    def allows_zero(self) -> bool:
        return self.lower <= 0 <= self.upper

    def text(self, lower: bool = True, upper: bool = True) -> str:
        """In words, with these of its sides."""
        if self.lower == self.upper:
            return f"{self.label} = {self.lower:.7g}"
        if not (upper and self.upper < math.inf):
            return f"{self.label} >= {self.lower:.7g}"
        left = f"{self.lower:.7g} <= " if lower and self.lower > -math.inf else ""
        return f"{left}{self.label} <= {self.upper:.7g}"


def as_kinks(
    restrictions: Sequence[Restriction], columns: Sequence[int], size: int
) -> tuple[Kinks, list[str]] | None:
    """The limits on `size` coefficients, of which the first are these columns', each in words.

    None if one of them cannot do without the columns that are absent.
    """
    places, rows, sides, texts = {column: t for t, column in enumerate(columns)}, [], [], []
    for limit in restrictions:
        if places.keys().isdisjoint(limit.columns):
            if limit.is_bound or limit.allows_zero:
                continue
            return None
        row = np.zeros(size)
        for column, weight in zip(limit.columns, limit.weights, strict=True):
            if column in places:
                row[places[column]] = weight
        own = [(limit.lower, 0.0, math.inf), (limit.upper, -math.inf, 0.0)]
        for side in [(limit.lower, -math.inf, math.inf)] if limit.lower == limit.upper else own:
            if math.isfinite(side[0]):
                rows.append(row)
                sides.append(side)
                texts.append(limit.text(lower=side[2] > 0, upper=side[1] < 0))
    return Kinks(np.reshape(rows, (len(rows), size)), *np.reshape(sides, (-1, 3)).T), texts


def _kinks_of(
    restrictions: Sequence[Restriction], sample: Sample, columns: Ints
) -> tuple[Kinks, list[str]] | None:
    """For the coefficients in the order of `to_raw_scale`."""
    listed = [INTERCEPT] * sample.intercept + columns.tolist()
    return as_kinks(restrictions, listed, len(columns) + sample.loss.free)


@dataclass(frozen=True, eq=False)
class Binding:
    """Independent limits that a fit meets exactly: rows·b = targets, for b of `to_raw_scale`."""

    rows: Floats
    targets: Floats
    texts: tuple[str, ...]

    @cached_property
    def involved(self) -> Ints:
        return np.flatnonzero(self.rows.any(axis=0))

    @cached_property
    def fixed(self) -> dict[int, float]:
        """The coefficients that are left no freedom, by position."""
        unit = np.eye(self.rows.shape[1])
        found = {t: combination(self.rows, unit[t]) for t in self.involved.tolist()}
        values = {t: implied(w, self.targets) for t, w in found.items() if w is not None}
        for row, target in zip(self.rows, self.targets.tolist(), strict=True):
            if len(own := np.flatnonzero(row)) == 1:  # a bound is met with no rounding at all
                values[own.item()] = target / row.item(own.item()) + 0.0
        return values

    def testable(self, contrasts: Floats) -> Floats | None:
        """The combinations of some contrasts that stay free; None if they cannot all be zero."""
        rows = self.rows / np.linalg.norm(self.rows, axis=1, keepdims=True)
        frame = np.linalg.qr(contrasts.T)[0].T
        left, values, _ = np.linalg.svd(frame @ linalg.null_space(rows))
        free, directions = int((values > 1e-11).sum()), left.T @ frame
        for held in directions[free:]:
            weights = combination(self.rows, np.where(np.abs(held) > 1e-11, held, 0.0))
            if weights is None or implied(weights, self.targets):
                return None
        return contrasts if free == len(contrasts) else directions[:free]


def constrain(
    fit: SubsetFit, restrictions: Sequence[Restriction]
) -> tuple[SubsetFit, Binding | None] | None:
    """The best fit of the same columns within the limits, and those that bind; None if none is.

    Its covariance takes the limits that bind for equalities, so `root` has a column fewer for each.
    """
    sample, columns = fit.sample, fit.columns
    if (posed := _kinks_of(restrictions, sample, columns)) is None:
        return None
    (kinks, texts), (change, raw) = posed, to_raw_scale(sample, columns, fit.coef)
    gaps, equal = kinks.targets - kinks.rows @ raw, (kinks.least < 0) & (kinks.most > 0)
    if not (equal | np.where(gaps > 0, kinks.most > 0, (kinks.least < 0) & (gaps < 0))).any():
        return fit, None
    if sample.family.is_gaussian:
        if (solved := solve(raw, change @ fit.root, kinks)) is None:
            return None
        z, held = solved
        fit = replace(fit, coef=fit.coef + fit.root @ z, deviance=fit.deviance + float(z @ z))
    else:
        start = sample.loss.start(fit.basis) if fit.separated else fit.coef
        if (found := _minimise(sample, columns, fit.basis, start, kinks, Penalty())) is None:
            return None
        held, separated = found.held, fit.separated and found.is_moving
        fit = replace(fit, coef=found.coef, root=found.root, deviance=max(found.objective, 0.0))
        fit = replace(fit, root=_information_root(fit), separated=separated)
    for row in np.flatnonzero(equal).tolist():  # one that the data happen to meet binds too
        if combination(kinks.rows[held], kinks.rows[row]) is None:
            held.append(row)
    if not (held := sorted(held)):
        return fit, None
    binding = Binding(kinks.rows[held], kinks.targets[held], tuple(texts[row] for row in held))
    return _within(fit, binding, change), binding


def _within(fit: SubsetFit, binding: Binding, change: Floats) -> SubsetFit:
    """The fit with no variance across the binding limits, and no rounding in what they fix."""
    frame = np.linalg.qr((binding.rows @ change @ fit.root).T, mode="complete")[0]
    coef, root = fit.coef.copy(), fit.root @ frame[:, len(binding.rows) :]
    for position, value in binding.fixed.items():
        if (place := position - fit.sample.intercept) >= 0:
            coef[place], root[place] = value * fit.sample.length[fit.columns[place]], 0.0
    return replace(fit, coef=coef, root=root)


def _information_root(fit: SubsetFit) -> Floats:
    """A GLM's standard errors come from the expected Hessian, and not from the last step's."""
    if not fit.sample.family.is_glm:
        return fit.root
    scale = np.sqrt(np.maximum(fit.working_weights, 1e-25 * fit.working_weights.max()))
    return invert(triangular_factor(fit.basis, scale, scale)[:-1, :-1])


def fit_constrained(
    sample: Sample, columns: Ints, penalty: Penalty, restrictions: Sequence[Restriction]
) -> tuple[float, Floats] | None:
    """What `fit_penalised` gives, but within the limits; None if no coefficients are."""
    if (posed := _kinks_of(restrictions, sample, columns)) is None:
        return None
    basis = standard_basis(sample, columns)
    found = _minimise(sample, columns, basis, sample.loss.start(basis), posed[0], penalty)
    if found is None:
        return None
    kinks, coef = found.kinks, found.coef
    for row in found.held:  # so that a coefficient on its bound, or at zero, is exactly there
        (positions,) = np.nonzero(kinks.rows[row])
        if len(positions) == 1 and (place := positions[0] - sample.intercept) >= 0:
            value = kinks.targets[row] / kinks.rows[row, positions[0]]
            coef[place] = value * sample.length[columns[place]]
    return found.objective, coef


class _Found(NamedTuple):
    coef: Floats
    root: Floats
    objective: float
    kinks: Kinks
    held: list[int]
    is_moving: bool


def _minimise(
    sample: Sample, columns: Ints, basis: Floats, start: Floats, limits: Kinks, penalty: Penalty
) -> _Found | None:
    loss, change = sample.loss, to_raw_scale(sample, columns, start)[0]
    lasso, ridge = (loss.per_coefficient(part[columns]) for part in penalty.per_column(sample))
    shrunk = np.flatnonzero(lasso)
    weights = lasso[shrunk] * sample.length[columns[shrunk]]
    rows = np.eye(len(start))[shrunk + int(sample.intercept)]
    kinks = limits.joined(Kinks(rows, np.zeros(len(rows)), -weights, weights))
    newton = partial(_newton, basis, change, kinks, lasso, ridge)
    if (first := newton(loss, start)) is None:
        return None
    seen = [first]

    def again(own: Loss, coef: Floats) -> tuple[float, Floats]:
        """For a loss that has several minima in its θ, and so asks for fits at other values."""
        known = own is loss and coef is first.coef
        seen.append(first if known else newton(own, coef) or first._replace(objective=math.inf))
        return seen[-1].objective, seen[-1].coef

    objective, coef = loss.minimised(basis, again, first.coef)
    best = min(seen, key=lambda found: np.abs(found.coef - coef).sum())
    return best._replace(objective=objective, coef=coef)


def _newton(
    basis: Floats,
    change: Floats,
    kinks: Kinks,
    lasso: Floats,
    ridge: Floats,
    loss: Loss,
    coef: Floats,
) -> _Found | None:
    """Newton's method, in which each step solves the quadratic model within the limits.

    The start need not be within them. Until a whole step has been taken the loss may rise, and a
    step is shortened only where the model is far out, as it is beyond the edge of a link's domain.
    """

    def evaluate(coef: Floats) -> tuple[float, Floats, Floats]:
        with np.errstate(all="ignore"):
            value, gradient, hessian = loss.derivatives(basis, coef)
        value += float(lasso @ np.abs(coef) + ridge @ coef**2 / 2)
        return value, gradient + ridge * coef, hessian + np.diag(ridge)

    (value, gradient, hessian), inside, noise = evaluate(coef), False, 1e-3 * loss.negligible
    for _ in range(_MOST_STEPS):
        root = _inverse_root(hessian)
        free = coef - root @ (gradient @ root)
        if (solved := solve(change @ free, change @ root, kinks)) is None:
            return None
        step, held = free + root @ solved[0] - coef, solved[1]
        curved = float(step @ hessian @ step)
        ceiling = value + noise if inside else 10 * (value + abs(gradient @ step) + curved) + noise
        for share in 0.5 ** np.arange(60):
            if (trial := evaluate(coef + share * step))[0] <= ceiling:
                break
        else:
            break
        coef, gain, (value, gradient, hessian) = coef + share * step, value - trial[0], trial
        if inside and (curved <= CONVERGED * value + noise or (gain <= 0 and share < 1)):
            break
        inside = inside or share == 1
    if not inside:
        return None
    move = np.abs(loss.predictor(basis, coef + step) - loss.predictor(basis, coef))
    is_moving = bool(move.max(initial=0) > STILL_MOVING)
    return _Found(coef, _inverse_root(hessian), 2 * value, kinks, held, is_moving)


def _inverse_root(hessian: Floats) -> Floats:
    """The floor keeps it finite along a direction in which the loss has gone flat."""
    diagonal = np.diagonal(hessian)
    unit = 1 / np.sqrt(np.maximum(diagonal, 1e-20 * diagonal.max(initial=0) + 1e-280))
    values, vectors = np.linalg.eigh(hessian * unit * unit[:, None])
    return unit[:, None] * vectors / np.sqrt(np.maximum(values, 1e-15))
