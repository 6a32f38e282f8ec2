"""The loss of a linear model or GLM that also has an effect for every level of some factors."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from holiform.fitting.levels import Levels, Projection
from holiform.fitting.losses.base import Loss, Optimum
from holiform.fitting.losses.descent import CONVERGED, MOST_STEPS, STILL_MOVING
from holiform.fitting.qr import invert, triangular_factor
from holiform.support.arrays import Floats, Ints

_NEAR_EDGE = 1e-13


@dataclass(frozen=True, eq=False)
class AbsorbedLoss(Loss):
    """The effects are the `free` coefficients, and take the place of an intercept.

    A root has a column for each slope only. It gives the whole covariance of the slopes, but of the
    effects just the part that comes from not knowing the slopes.
    """

    plain: Loss = field(kw_only=True)
    """The loss with an intercept in place of the effects."""
    levels: Levels = field(kw_only=True)

    @classmethod
    def of(cls, plain: Loss, levels: Levels) -> AbsorbedLoss:
        return cls(plain.observed, plain.family, False, plain=plain, levels=levels)

    @property
    def centred(self) -> bool:
        return True

    @property
    def free(self) -> int:
        return self.levels.rank

    @property
    def effects(self) -> int:
        return self.levels.rank

    @cached_property
    def negligible(self) -> float:
        return self.plain.negligible

    @cached_property
    def projection(self) -> Projection:
        return self.levels.weighted(self.observed.w)

    def identified(self, columns: Floats) -> Floats:
        return self.projection.split(columns)[1]

    def combine(self, basis: Floats, coef: Floats) -> Floats:
        """The columns and the levels times a vector, or a matrix, of coefficients."""
        count = basis.shape[1]
        return np.asarray(basis @ coef[:count] + self.levels.matrix @ coef[count:])

    def predictor(self, basis: Floats, coef: Floats) -> Floats:
        return self.observed.plus_offset(self.combine(basis, coef))

    def start(self, basis: Floats) -> Floats:
        """No slopes, and effects that come near each level's mean response."""
        y, w, codes = self.observed.y, self.observed.w, self.levels.codes[self.levels.largest]
        mean, edges = float(w @ y / w.sum()), self.family.distribution.edges
        mu = (np.bincount(codes, w * y) + w.mean() * mean) / (np.bincount(codes, w) + w.mean())
        # Newton's method would take thirty steps to bring a pure level near its edge.
        mu = np.where(pure_rows(codes, y, edges), y, mu[codes])
        for edge, inward in zip(edges, (1, -1), strict=False):
            mu = np.where((mu - edge) * inward < _NEAR_EDGE, edge + inward * _NEAR_EDGE, mu)
        wanted = self.family.predictor(mu) - self.observed.plus_offset(np.zeros(len(y)))
        return np.r_[np.zeros(basis.shape[1]), self.projection.split(wanted[:, None])[0][:, 0]]

    def regress(
        self, basis: Floats, response: Floats, weights: Floats | None = None, passes: int = 2
    ) -> Optimum:
        """Least squares on the basis and the levels, with these weights or the prior ones."""
        projection = self.projection if weights is None else self.levels.weighted(weights)
        effects, rest = projection.split(np.column_stack([basis, response]), passes)
        scale = np.sqrt(self.observed.w if weights is None else weights)
        factor = triangular_factor(rest[:, :-1], scale, scale * rest[:, -1])
        root = invert(factor[:-1, :-1])
        slopes = root @ factor[:-1, -1]
        coef = np.r_[slopes, effects[:, -1] - effects[:, :-1] @ slopes]
        return Optimum(coef, np.vstack([root, -effects[:, :-1] @ root]), float(factor[-1, -1] ** 2))

    def fit(self, basis: Floats, tolerance: Floats) -> Optimum | None:
        with np.errstate(over="ignore", invalid="ignore"):
            linear = self.regress(basis, self.target)
            inflation = np.sqrt(np.square(linear.root[: len(tolerance)]).sum(axis=1))
            if not (inflation * tolerance < 1).all():
                return None
        if not self.family.is_gaussian:
            return self._newton(basis)
        w, first = self.observed.w, basis.shape[1]
        mean = w @ self.observed.y_less_offset / w.sum()
        linear.coef[first : first + self.levels.diagonal] += mean
        return linear

    def _fit_independent(self, basis: Floats, factor: Floats, root: Floats) -> Optimum:
        raise NotImplementedError("The effects need the columns from which nothing is taken.")

    def _newton(self, basis: Floats) -> Optimum:
        family, y, w = self.family, self.observed.y, self.observed.w
        coef = self.start(basis)
        eta = self.predictor(basis, coef)
        loss, slope, curvature = family.curves(eta, y)
        value, slack = float(w @ loss), 1e-3 * self.negligible
        for _ in range(MOST_STEPS):
            curvature = self._floored(curvature, 1e-10 * np.abs(slope))
            step = self.regress(basis, -slope / curvature, w * curvature, passes=1).coef
            move = self.combine(basis, step)
            decrement = -float((w * slope) @ move)
            for share in 0.5 ** np.arange(60):
                trial = family.curves(eta + share * move, y)
                if (lower := float(w @ trial[0])) <= value + slack:
                    break
            else:
                break
            coef, eta, value = coef + share * step, eta + share * move, lower
            _, slope, curvature = trial
            if decrement <= CONVERGED * value + slack:
                break
        root = self.regress(basis, eta, w * self._floored(family.information(eta))).root
        separated = family.distribution.edges and np.abs(move).max() > STILL_MOVING
        return Optimum(coef, root, max(2 * value, 0.0), bool(separated))


def pure_rows(codes: Ints, y: Floats, edges: tuple[float, ...]) -> NDArray[np.bool_]:
    """Marks the rows of each level whose responses are all on one of these edges."""
    marked = np.zeros(len(y), bool)
    for edge in edges:
        marked |= (np.bincount(codes, y != edge) == 0)[codes]
    return marked
