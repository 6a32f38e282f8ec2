"""The loss of the multinomial logit model."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from holiform.fitting.losses.base import Derivatives
from holiform.fitting.losses.joint import ClassLoss
from holiform.support.arrays import Floats, Ints


class MultinomialLoss(ClassLoss):
    """A column has a coefficient, and a row a linear predictor, for each class but the first."""

    @property
    def width(self) -> int:
        return len(self.classes) - 1

    def names(self, columns: Sequence[str]) -> list[str]:
        own = super().names(columns)
        return [f"{label}:{name}" for label in self.labels[1:] for name in own]

    def raw_scale(self, centre: Floats, length: Floats) -> Floats:
        one = super().raw_scale(centre, length)
        by_class = np.arange(len(one) * self.width).reshape(len(one), self.width).T.ravel()
        return np.kron(one, np.eye(self.width))[by_class].astype(float)

    def start(self, basis: Floats) -> Floats:
        """The coefficients that come nearest to the log odds of the classes."""
        weighted = basis.T * self.observed.w
        constant = np.linalg.lstsq(weighted @ basis, weighted.sum(axis=1), rcond=None)[0]
        return np.outer(constant, np.log(self.totals[1:] / self.totals[0])).ravel()

    def probabilities(self, eta: Floats, coef: Floats) -> Floats:
        return np.exp(_log_probabilities(eta))

    def derivatives(self, basis: Floats, coef: Floats) -> Derivatives:
        logs, w = _log_probabilities(self.predictor(basis, coef)), self.observed.w
        chances, count = np.exp(logs[:, 1:]), basis.shape[1]
        hessian = np.empty((count, self.width, count, self.width))
        for a, b in itertools.combinations_with_replacement(range(self.width), 2):
            curvature = w * chances[:, a] * ((a == b) - chances[:, b])
            hessian[:, a, :, b] = hessian[:, b, :, a] = (basis.T * curvature) @ basis
        value = -float(w @ logs[np.arange(len(w)), self.codes])
        gradient = -basis.T @ self._errors(chances)
        return value, gradient.ravel(), hessian.reshape(len(coef), len(coef))

    def scores(self, basis: Floats, coef: Floats) -> Floats:
        errors = self._errors(self.fitted(basis, coef)[:, 1:])
        return (basis[:, :, None] * errors[:, None, :]).reshape(len(basis), len(coef))

    def is_monotone(self, x: Floats) -> bool:
        """It is, if some classes lie wholly at or below a value, and the rest at or above it."""
        least, greatest = self._ranges(x)
        order = np.lexsort((greatest, least))
        apart = np.maximum.accumulate(greatest[order])[:-1] <= least[order][1:]
        return bool(apart.any() and least.min() < greatest.max())

    def _errors(self, chances: Floats) -> Floats:
        hits = self.codes[:, None] == np.arange(1, len(self.classes))
        return self.observed.w[:, None] * (hits - chances)

    def _linear(self, basis: Floats, coef: Floats) -> Floats:
        return basis @ coef.reshape(basis.shape[1], self.width)

    def _surprise(self, eta: Floats, coef: Floats, codes: Ints) -> Floats:
        return -_log_probabilities(eta)[np.arange(len(codes)), codes]


def _log_probabilities(eta: Floats) -> Floats:
    logits = np.zeros((len(eta), eta.shape[1] + 1), order="F")
    logits[:, 1:] = eta
    logits -= logits.max(axis=1, keepdims=True)
    return logits - np.log(np.exp(logits).sum(axis=1, keepdims=True))
