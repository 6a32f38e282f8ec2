"""The loss of a cumulative link model. It is convex, since the link's density is log-concave."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from holiform.families.links import ProbabilityLink
from holiform.fitting.losses.base import Derivatives
from holiform.fitting.losses.joint import ClassLoss
from holiform.support.arrays import Floats, Ints


class _Interval(NamedTuple):
    """-log(F(upper) - F(lower)) for each row, and its derivatives in the two ends."""

    loss: Floats
    slopes: Floats
    """In the lower end, and in the upper."""
    curvatures: Floats
    mixed: Floats


class OrdinalLoss(ClassLoss):
    """The free coefficients are the thresholds between the classes."""

    @property
    def free(self) -> int:
        return len(self.classes) - 1

    def names(self, columns: Sequence[str]) -> list[str]:
        return [*columns, *map("|".join, itertools.pairwise(self.labels))]

    def raw_scale(self, centre: Floats, length: Floats) -> Floats:
        change = np.diag(np.r_[1 / length, np.ones(self.free)])
        change[len(length) :, : len(length)] = centre / length
        return change

    def start(self, basis: Floats) -> Floats:
        w, offset = self.observed.w, self.observed.offset
        thresholds = self.family.predictor(np.cumsum(self.totals)[:-1] / self.totals.sum())
        shift = 0.0 if offset is None else w @ offset / w.sum()
        return np.r_[np.zeros(basis.shape[1]), thresholds + shift]

    def probabilities(self, eta: Floats, coef: Floats) -> Floats:
        each = (np.full(len(eta), code) for code in range(len(self.classes)))
        return np.exp(-np.column_stack([self._surprise(eta, coef, codes) for codes in each]))

    def derivatives(self, basis: Floats, coef: Floats) -> Derivatives:
        if not self._is_ordered(coef):
            return math.inf, np.zeros(len(coef)), np.eye(len(coef))
        rows, w = self._interval(self.predictor(basis, coef), coef, self.codes), self.observed.w
        slopes, curvatures, mixed = w * rows.slopes, w * rows.curvatures, w * rows.mixed
        count, sums = basis.shape[1], self._by_threshold
        hessian = np.empty((len(coef), len(coef)))
        hessian[:count, :count] = (basis.T * (curvatures.sum(axis=0) + 2 * mixed)) @ basis
        for place, x in enumerate(basis.T):
            hessian[place, count:] = hessian[count:, place] = -sums(x * (curvatures + mixed))
        between = np.diag(np.bincount(self.codes, mixed)[1:-1], 1)
        hessian[count:, count:] = np.diag(sums(curvatures)) + between + between.T
        return float(w @ rows.loss), np.r_[-slopes.sum(axis=0) @ basis, sums(slopes)], hessian

    def scores(self, basis: Floats, coef: Floats) -> Floats:
        rows = self._interval(self.predictor(basis, coef), coef, self.codes)
        slopes, every = self.observed.w * rows.slopes, np.arange(len(basis))
        ends = np.zeros((len(basis), self.free + 2))
        ends[every, self.codes], ends[every, self.codes + 1] = -slopes
        return np.column_stack([basis * slopes.sum(axis=0)[:, None], ends[:, 1:-1]])

    def is_monotone(self, x: Floats) -> bool:
        """It is, if the column sorts the classes, up or down."""
        least, greatest = self._ranges(x)
        in_order = (greatest[:-1] <= least[1:]).all() or (least[:-1] >= greatest[1:]).all()
        return bool(in_order and least.min() < greatest.max())

    def _by_threshold(self, ends: Floats) -> Floats:
        """For each threshold, the sum over the rows whose lower or upper end it is."""
        lower, upper = (np.bincount(self.codes, end).astype(float) for end in ends)
        return lower[1:] + upper[:-1]

    def _linear(self, basis: Floats, coef: Floats) -> Floats:
        return basis @ coef[: basis.shape[1]]

    def _is_ordered(self, coef: Floats) -> bool:
        return bool((np.diff(coef[len(coef) - self.free :]) > 0).all())

    def _surprise(self, eta: Floats, coef: Floats, codes: Ints) -> Floats:
        if not self.free or not self._is_ordered(coef):
            return np.full(len(eta), np.inf if self.free else 0.0)
        return self._interval(eta, coef, codes).loss

    def _interval(self, eta: Floats, coef: Floats, codes: Ints) -> _Interval:
        """An interval above zero is reflected below it, where F keeps its digits."""
        link = self.family.link
        assert isinstance(link, ProbabilityLink)
        cuts = np.r_[-np.inf, coef[len(coef) - self.free :], np.inf]
        lower, upper = cuts[codes] - eta, cuts[codes + 1] - eta
        flip = lower > -upper
        far, near = np.where(flip, -upper, lower), np.where(flip, -lower, upper)
        bounded = np.isfinite(far)
        a, a1, a2 = link.tails(near)[0]
        b, b1, b2 = link.tails(np.where(bounded, far, near))[0]
        # With a = -log F(near) and b = -log F(far), the loss is a - log(1 - exp(a - b)).
        inside = np.where(bounded, np.maximum(-np.expm1(np.minimum(a - b, 0)), 1e-100), 1.0)
        odds = np.where(bounded, np.exp(np.minimum(a - b, 0)) / inside, 0.0)
        spread = odds * (1 + odds)
        slopes = np.array([-odds * b1, (1 + odds) * a1])
        curvatures = np.array([spread * b1**2 - odds * b2, spread * a1**2 + (1 + odds) * a2])
        return _Interval(
            a - np.log(inside),
            np.where(flip, -slopes[::-1], slopes),
            np.where(flip, curvatures[::-1], curvatures),
            -spread * a1 * b1,
        )
