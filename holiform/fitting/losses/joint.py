"""What the losses of classes and of times to an event have in common."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property

import numpy as np
from scipy import linalg

from holiform.data.observations import Observations
from holiform.fitting.losses.base import Derivatives, Loss, Optimum
from holiform.fitting.losses.descent import descend
from holiform.support.arrays import Floats, Ints

_UNBOUNDED = 1e6
"""A standard error so large is that of a fit whose slope vanished in rounding on its way out."""


class JointLoss(Loss):
    """A convex loss in which a row's share depends on more than its own one linear predictor."""

    @cached_property
    def negligible(self) -> float:
        return 1e-11 * float(self.observed.w.sum()) + 1e-300

    @abstractmethod
    def value(self, basis: Floats, coef: Floats) -> float: ...

    @abstractmethod
    def derivatives(self, basis: Floats, coef: Floats) -> Derivatives: ...

    @abstractmethod
    def scores(self, basis: Floats, coef: Floats) -> Floats:
        """Each row's share of the gradient of the log-likelihood."""

    @abstractmethod
    def is_monotone(self, x: Floats) -> bool:
        """Whether the likelihood of this one column, with any intercept, rises for ever."""

    def _fit_independent(self, basis: Floats, factor: Floats, root: Floats) -> Optimum:
        """On orthonormal columns, so that forming the Hessian loses no digits."""
        frame, change = basis @ root, np.kron(root, np.eye(self.width))
        start = self.start(frame)
        thresholds = np.eye(len(start) - len(change))
        scale = linalg.block_diag(np.eye(len(change)), thresholds / np.sqrt(self.observed.w.sum()))
        coef, spread, deviance, separated = descend(self, frame, start, scale)
        separated |= bool(np.abs(spread).max(initial=0) > _UNBOUNDED)
        change = linalg.block_diag(change, thresholds)
        return Optimum(change @ coef, change @ spread, deviance, separated)


class ClassLoss(JointLoss):
    """Minus the log of the probability of each row's class. Only classes that occur count."""

    @cached_property
    def classes(self) -> Ints:
        """Their positions among the response's levels."""
        return np.unique(self.observed.y).astype(np.int64)

    @cached_property
    def codes(self) -> Ints:
        """Each row's position in `classes`."""
        return np.searchsorted(self.classes, self.observed.y)

    @cached_property
    def labels(self) -> list[str]:
        levels = self.observed.levels
        return [str(code) if levels is None else levels[code] for code in self.classes]

    @cached_property
    def totals(self) -> Floats:
        """The weight of each class."""
        return np.bincount(self.codes, self.observed.w).astype(float)

    @property
    def effective_nobs(self) -> float:
        """`polr` and `multinom` take weights for counts of cases."""
        return max(float(self.observed.w.sum()), 1.0)

    @abstractmethod
    def probabilities(self, eta: Floats, coef: Floats) -> Floats:
        """Of each class, in a column of its own."""

    @abstractmethod
    def _surprise(self, eta: Floats, coef: Floats, codes: Ints) -> Floats:
        """Minus the log of the probability of these classes."""

    @abstractmethod
    def _linear(self, basis: Floats, coef: Floats) -> Floats:
        """The linear predictor before any offset."""

    def predictor(self, basis: Floats, coef: Floats) -> Floats:
        return self.observed.plus_offset(self._linear(basis, coef))

    def value(self, basis: Floats, coef: Floats) -> float:
        surprise = self._surprise(self.predictor(basis, coef), coef, self.codes)
        return float(self.observed.w @ surprise)

    def fitted(self, basis: Floats, coef: Floats) -> Floats:
        return self.probabilities(self.predictor(basis, coef), coef)

    def held_out(self, basis: Floats, coef: Floats, held: Observations, rows: Floats) -> Floats:
        """A class that the fit never saw surprises every model alike, so it counts for nothing."""
        seen = np.isin(held.y, self.classes)
        codes = np.searchsorted(self.classes, held.y) * seen
        eta = held.plus_offset(self._linear(rows, coef))
        return np.where(seen, 2 * held.w * self._surprise(eta, coef, codes), 0.0)

    def _ranges(self, x: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest value in each class."""
        order, firsts = self._by_class
        return np.minimum.reduceat(x[order], firsts), np.maximum.reduceat(x[order], firsts)

    @cached_property
    def _by_class(self) -> tuple[Ints, Ints]:
        order = np.argsort(self.codes, kind="stable")
        return order, np.searchsorted(self.codes[order], np.arange(len(self.classes)))
