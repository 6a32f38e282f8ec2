"""Information criteria, as scores that an engine can prune with."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import special

from holiform.errors import OptionError
from holiform.families.family import Family
from holiform.fitting.sample import RANK_TOLERANCE, Sample
from holiform.fitting.subset import maximise_likelihood, standard_basis
from holiform.problem.goal import Score
from holiform.support.arguments import one_of
from holiform.support.arrays import Floats, Ints

_TITLES = {
    "bic": "BIC",
    "aic": "AIC",
    "aicc": "AICc",
    "ebic": "EBIC",
    "cp": "Cp",
    "adjr2": "adjusted R-squared",
}


def check_criterion(value: Any, family: Family) -> str:
    name = one_of(value, "criterion (unless it is CV() or Holdout())", tuple(_TITLES))
    if name in ("cp", "adjr2") and not family.is_gaussian:
        raise OptionError(
            f'criterion="{name}" is defined for least squares only. For the {family.name} family '
            'use "aic" or "bic".'
        )
    return name


def title(name: str, family: Family) -> str:
    return "Q" * family.is_quasi + _TITLES[name]


def complexity(name: str, sample: Sample, columns: Ints) -> Floats:
    """What a criterion adds to its measure of misfit, for models with so many columns."""
    n, coefficients = sample.n, columns + sample.intercept
    count = coefficients + float(not sample.family.fixed_dispersion)
    if name == "aic":
        return 2 * count
    if name == "aicc":
        spare = n - count - 1
        return np.where(spare > 0, 2 * count * n / np.maximum(spare, 1), np.inf)
    if name == "cp":
        return 2.0 * coefficients - n
    if name == "adjr2":
        return -n * np.log(np.maximum(n - coefficients, 1e-300))
    if name == "bic":
        return math.log(n) * count
    ways = -math.log(sample.p + 1) - special.betaln(columns + 1, sample.p - columns + 1)
    return math.log(n) * count + 2 * ways


class Criterion(Score):
    """Misfit, which rises with the deviance, plus complexity."""

    def __init__(self, name: str, sample: Sample) -> None:
        self._name, self._sample = name, sample
        self._complexity = complexity(name, sample, np.arange(sample.p + 1))
        scaled = name == "cp" or sample.family.is_quasi
        self._dispersion = _full_dispersion(sample, title(name, sample.family)) if scaled else None

    def _misfit(self, deviance: Floats | float) -> Floats:
        if self._dispersion is not None:
            return np.asarray(deviance) / self._dispersion
        return -2 * self._sample.log_likelihood(deviance)

    def value(self, objective: float, columns: int) -> float:
        return float(self._misfit(objective) + self._complexity[columns])

    def objective(self, score: float | Floats, columns: Ints) -> Floats:
        sample, misfit = self._sample, score - self._complexity[columns]
        if self._dispersion is not None:
            return misfit * self._dispersion
        if sample.family.fixed_dispersion:
            return misfit - self._misfit(0.0)
        # With a free dispersion the misfit is flat below a negligible deviance. Above, it is
        # n·log(deviance) for least squares, and is inverted by bisection for the gamma family.
        low = np.full(len(columns), math.log(sample.negligible))
        excess = misfit - self._misfit(sample.negligible)
        if sample.family.is_gaussian:
            high = np.minimum(low + excess / sample.n, 700)
        else:
            high = low + 200
            for _ in range(56):
                middle = (low + high) / 2
                over = self._misfit(np.exp(middle)) > misfit
                low, high = np.where(over, low, middle), np.where(over, middle, high)
        return np.where(excess < 0, -1.0, np.exp(high))

    def shown(self, deviance: float, columns: int) -> float:
        """The criterion as it is customarily printed."""
        if self._name != "adjr2":
            return self.value(deviance, columns)
        sample = self._sample
        df = sample.n - sample.intercept
        return float(1 - deviance / (df - columns) / (sample.cross_products[-1, -1] / df))


def _full_dispersion(sample: Sample, criterion: str) -> float:
    """Pearson's estimate of the dispersion from the model with every candidate."""
    everything = np.arange(sample.p)
    scale = np.sqrt(sample.w)[:, None]
    left, values, _ = np.linalg.svd(standard_basis(sample, everything) * scale, full_matrices=False)
    frame = left[:, values > RANK_TOLERANCE]
    df = sample.n - frame.shape[1]
    if df < 1:
        raise OptionError(
            f"{criterion} takes its dispersion from the model with every candidate, and "
            f"{sample.n} rows leave that no residual degree of freedom. Use criterion=CV(), or "
            "give one k."
        )
    if not sample.family.is_gaussian:
        return maximise_likelihood(sample, everything, frame / scale).dispersion
    target = sample.target * scale[:, 0]
    errors = target - frame @ (frame.T @ target)
    return max(float(errors @ errors) / df, sample.negligible)
