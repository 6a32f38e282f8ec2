"""The loss of a generalised linear model."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from holiform.fitting.losses.base import Loss, Optimum
from holiform.fitting.losses.descent import CONVERGED, MOST_STEPS, STILL_MOVING
from holiform.fitting.qr import invert, triangular_factor
from holiform.support.arrays import Floats

_ROWS_OF_A_COLUMN = 1000
_LEAST_THINNING = 8


class LikelihoodLoss(Loss):
    """A sum over rows of a convex function of the linear predictor, by Newton's method."""

    @cached_property
    def negligible(self) -> float:
        unit = self.family.distribution.deviance_unit(self.observed.y)
        return 1e-11 * float(np.sum(self.observed.w * unit)) + 1e-300

    def start(self, basis: Floats) -> Floats:
        """Coefficients that come near the mean response on every row, whatever the offset."""
        y, w, offset = self.observed.y, self.observed.w, self.observed.offset
        level = w @ y / w.sum()
        for edge, inward in zip(self.family.distribution.edges, (1, -1), strict=False):
            if (level - edge) * inward < 1e-10:  # a fold's response may be all zeros, or all ones
                level = edge + 1e-10 * inward
        wanted = np.full(len(y), self.family.predictor(np.asarray(level)))
        if offset is not None:
            wanted -= offset
        weighted = basis.T * w
        products = weighted @ basis
        coef = np.linalg.lstsq(products, weighted @ wanted, rcond=None)[0]
        if self.family.link.is_positive and (least := self.predictor(basis, coef).min()) <= 0:
            rise = self.family.predictor(np.asarray(level)) - least
            coef += rise * np.linalg.lstsq(products, weighted.sum(axis=1), rcond=None)[0]
        return coef

    @cached_property
    def null_fit(self) -> tuple[float, float]:
        """With no offset, an intercept gives every row the mean response."""
        y, w, edges = self.observed.y, self.observed.w, self.family.distribution.edges
        mean = float(w @ y / w.sum())
        on_edge = any(abs(mean - edge) < 1e-10 for edge in edges)
        is_plain = type(self) is LikelihoodLoss and self.observed.offset is None
        if on_edge or not (is_plain and self.intercept):
            return super().null_fit
        level = float(self.family.predictor(np.asarray(mean)))
        deviance = 2 * float(w @ self.family.curves(np.full(len(y), level), y)[0])
        return max(deviance, 0.0), level * float(np.sqrt(w.sum()))

    def pearson_squares(self, frame: Floats) -> float:
        pearson = self.row_statistics(frame, self.newton(frame).coef)[2]
        return float(pearson @ pearson)

    def newton(self, basis: Floats) -> Optimum:
        """The optimum on any independent columns, with step halving.

        Under separation the deviance still converges, to its infimum, while the linear predictor
        keeps moving; that is how separation is told.
        """
        family, y, w = self.family, self.observed.y, self.observed.w
        coef = self._head_start(basis)
        eta = self.predictor(basis, coef)
        loss, slope, curvature = family.curves(eta, y)
        value = float(w @ loss)
        for _ in range(MOST_STEPS):
            scale = np.sqrt(w * self._floored(curvature, 1e-10 * np.abs(slope)))
            factor = triangular_factor(basis, scale, -w * slope / scale)
            step = invert(factor[:-1, :-1]) @ factor[:-1, -1]
            decrement = float(factor[:-1, -1] @ factor[:-1, -1])
            move = basis @ step
            for share in 0.5 ** np.arange(60):
                trial = family.curves(eta + share * move, y)
                if (lower := float(w @ trial[0])) <= value + 1e-3 * self.negligible:
                    break
            else:
                break
            coef, eta, value = coef + share * step, eta + share * move, lower
            _, slope, curvature = trial
            if decrement <= CONVERGED * value + 1e-3 * self.negligible:
                break
        root = self._root(basis, family.information(eta))
        separated = family.distribution.edges and np.abs(move).max() > STILL_MOVING
        return Optimum(coef, root, max(2 * value, 0.0), bool(separated))

    def _head_start(self, basis: Floats) -> Floats:
        """On long data, the optimum of some of the rows, which spares about half the passes."""
        every = len(basis) // (_ROWS_OF_A_COLUMN * max(basis.shape[1], 10))
        if every < _LEAST_THINNING or basis.shape[1] <= self.free or self.family.link.is_positive:
            return self.start(basis)
        rows = np.sort(np.random.default_rng(0).choice(len(basis), len(basis) // every, False))
        some = replace(self, observed=self.observed.take(rows))
        with np.errstate(all="ignore"):
            optimum = some.fit(np.asfortranarray(basis[rows]), np.full(basis.shape[1], 1e-5))
            if optimum is None or optimum.separated:
                return self.start(basis)
            is_sound = 2 * self.value(basis, optimum.coef) < self.null_fit[0]
        return optimum.coef if is_sound else self.start(basis)

    def _root(self, basis: Floats, information: Floats) -> Floats:
        scale = np.sqrt(self.observed.w * self._floored(information))
        return invert(triangular_factor(basis, scale, scale)[:-1, :-1])

    def _fit_independent(self, basis: Floats, factor: Floats, root: Floats) -> Optimum:
        return self.newton(basis)
