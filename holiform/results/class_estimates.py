"""The estimates of models that give each class a probability."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from holiform.results.converged import JointEstimates
from holiform.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False, kw_only=True)
class ClassEstimates(JointEstimates, ABC):
    """A row has a predictor for each class but one."""

    classes: tuple[str, ...]
    """Those that have rows of positive weight, in order."""
    total_weight: float
    """What R takes for the number of observations."""

    @staticmethod
    @abstractmethod
    def layout(columns: int, intercept: bool, classes: int) -> Ints:
        """The `sources` of such a model."""

    @property
    def sources(self) -> Ints:
        return self.layout(len(self.columns), self.intercept, len(self.classes))

    @property
    def free(self) -> int:
        return (len(self.classes) - 1) * self.intercept

    @abstractmethod
    def predictors(self, X: Floats, offset: Floats | None, raw: Floats | None = None) -> Floats:
        """By `coef`, or by other coefficients that are on the data's scale."""

    @abstractmethod
    def gradient(self, X: Floats, slopes: Floats) -> Floats:
        """In `coef`, of a function of each row's predictors that has these slopes in them."""

    @abstractmethod
    def probabilities(self, predictors: Floats) -> Floats: ...

    @abstractmethod
    def slopes(self, predictors: Floats, place: int) -> Floats:
        """The derivatives of one class's probability in the predictors."""

    def errors(self, X: Floats, slopes: Floats) -> Floats:
        """The standard errors of such a function, by the delta method."""
        return self.centred_covariance.of(self.gradient(X, slopes)).standard_errors


class OrdinalEstimates(ClassEstimates):
    """The slopes and then the thresholds. Predictor k is ζₖ - η, the link of P(y ≤ k)."""

    @staticmethod
    def layout(columns: int, intercept: bool, classes: int) -> Ints:
        return np.r_[1:columns, np.full(classes - 1, -1)]

    def predictor(self, X: Floats, offset: Floats | None, raw: Floats | None = None) -> Floats:
        """η as `polr` has it, for the columns as they are."""
        eta = X[:, 1:] @ (self.coef if raw is None else raw)[: -self.free]
        return eta if offset is None else eta + offset

    def predictor_errors(self, X: Floats) -> Floats:
        return self.centred_covariance.of(
            np.pad(X[:, 1:], ((0, 0), (0, self.free)))
        ).standard_errors

    def predictors(self, X: Floats, offset: Floats | None, raw: Floats | None = None) -> Floats:
        X, coef = (X - self.centre, self.coef) if raw is None else (X, raw)
        return coef[-self.free :] - self.predictor(X, offset, coef)[:, None]

    def gradient(self, X: Floats, slopes: Floats) -> Floats:
        return np.column_stack([(self.centre - X)[:, 1:] * slopes.sum(axis=1)[:, None], slopes])

    def probabilities(self, predictors: Floats) -> Floats:
        cuts = np.pad(predictors, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
        # Both links are symmetric, and the nearer tail keeps the digits.
        below, above = np.diff(self.family.mean(cuts)), -np.diff(self.family.mean(-cuts))
        return np.where(cuts[:, :-1] > 0, above, below)

    def slopes(self, predictors: Floats, place: int) -> Floats:
        cuts = np.arange(self.free)
        with np.errstate(over="ignore", invalid="ignore"):
            density = self.family.link.guarded(predictors)[1]
        return density * ((cuts == place) * 1.0 - (cuts == place - 1))

    def _shifted(self, values: Floats) -> Floats:
        result = values.copy()
        result[-self.free :] += self.centre[1:] @ values[: -self.free]
        return result


class MultinomialEstimates(ClassEstimates):
    """Class by class, after the first. A predictor is the log odds of a class to the first."""

    @staticmethod
    def layout(columns: int, intercept: bool, classes: int) -> Ints:
        return np.tile(np.arange(columns), classes - 1)

    def by_class(self, values: Floats) -> Floats:
        return values.reshape(len(self.classes) - 1, len(self.columns), *values.shape[1:])

    def predictors(self, X: Floats, offset: Floats | None, raw: Floats | None = None) -> Floats:
        X, coef = (X - self.centre, self.coef) if raw is None else (X, raw)
        return X @ self.by_class(coef).T

    def gradient(self, X: Floats, slopes: Floats) -> Floats:
        return (slopes[:, :, None] * (X - self.centre)[:, None]).reshape(len(X), len(self.coef))

    def probabilities(self, predictors: Floats) -> Floats:
        return special.softmax(np.pad(predictors, ((0, 0), (1, 0))), axis=1)

    def slopes(self, predictors: Floats, place: int) -> Floats:
        shares = self.probabilities(predictors)
        return shares[:, [place]] * ((np.arange(len(self.classes)) == place) - shares)[:, 1:]

    def _shifted(self, values: Floats) -> Floats:
        result = self.by_class(values.copy())
        for own in result if self.intercept else ():
            own[0] -= self.centre @ own
        return result.reshape(values.shape)
