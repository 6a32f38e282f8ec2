"""Information criteria, as scores that an engine can prune with."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from holiform.errors import EngineError, OptionError
from holiform.families.family import Family
from holiform.fitting import measures
from holiform.fitting.sample import RANK_TOLERANCE, Sample
from holiform.fitting.subset import estimate_kept, standard_basis
from holiform.fitting.within import can_absorb, within
from holiform.matrix.factors import FactorMatrix
from holiform.problem.goal import Score, Solution
from holiform.support.arguments import one_of
from holiform.support.arrays import Floats, Ints


@dataclass(frozen=True)
class Definition:
    """An information criterion: a misfit, which rises with the deviance, plus a complexity."""

    title: str
    complexity: Callable[[Sample, Ints, int], Floats]
    """What is added for models with so many columns, whose forms estimate so many powers."""
    scaled: bool = False
    """Whether the misfit is deviance over the full model's dispersion, not -2·log-likelihood."""
    least_squares_only: bool = False
    shown: Callable[[Sample, float, int], float] | None = None
    """What is printed for a deviance and its degrees of freedom, if that is not the score."""
    higher_is_better: bool = False
    """Of the printed value."""


def _aic(sample: Sample, columns: Ints, powers: int) -> Floats:
    return measures.aic(0.0, sample.loss.parameters(columns) + powers)


def _bic(sample: Sample, columns: Ints, powers: int) -> Floats:
    return measures.bic(0.0, sample.loss.parameters(columns) + powers, sample.loss.effective_nobs)


def _aicc(sample: Sample, columns: Ints, powers: int) -> Floats:
    size = sample.loss.effective_nobs
    spare = size - sample.loss.parameters(columns) - powers - 1
    aic = _aic(sample, columns, powers)
    return np.where(spare > 0, aic * size / np.maximum(spare, 1), np.inf)


def _ebic(sample: Sample, columns: Ints, powers: int) -> Floats:
    ways = -math.log(sample.p + 1) - special.betaln(columns + 1, sample.p - columns + 1)
    return _bic(sample, columns, powers) + 2 * ways


def _cp(sample: Sample, columns: Ints, powers: int) -> Floats:
    return 2.0 * (columns + powers + sample.intercept) - sample.nobs


def _adjr2(sample: Sample, columns: Ints, powers: int) -> Floats:
    """With the misfit n·log(RSS), this ranks by RSS per residual degree of freedom."""
    left = sample.nobs - columns - powers - sample.intercept
    return -sample.nobs * np.log(np.maximum(left, 1e-300))


def _shown_adjr2(sample: Sample, deviance: float, used: int) -> float:
    df, share = sample.nobs - sample.intercept, measures.r_squared(deviance, sample.null_fit[0])
    return measures.adjusted_r_squared(share, df, df - used)


CRITERIA = {
    "bic": Definition("BIC", _bic),
    "aic": Definition("AIC", _aic),
    "aicc": Definition("AICc", _aicc),
    "ebic": Definition("EBIC", _ebic),
    "cp": Definition("Cp", _cp, scaled=True, least_squares_only=True),
    "adjr2": Definition(
        "adjusted R-squared",
        _adjr2,
        least_squares_only=True,
        shown=_shown_adjr2,
        higher_is_better=True,
    ),
}


def check_criterion(value: Any, family: Family) -> str:
    name = one_of(value, "criterion (unless it is CV() or Holdout())", tuple(CRITERIA))
    if CRITERIA[name].least_squares_only and not family.is_gaussian:
        raise OptionError(
            f'criterion="{name}" is defined for least squares only. For the {family.name} family '
            'use "aic" or "bic".'
        )
    return name


def title(name: str, family: Family) -> str:
    return "Q" * (not family.has_likelihood) + CRITERIA[name].title


def perfect_deviance(sample: Sample) -> float:
    """The deviance of an identity, which the data may hold only to single precision.

    Rounding to seven digits leaves about 1e-15 of the squares of the numbers involved. Where the
    response is a small difference of large ones, that shows only in how it was stored.
    """
    if not sample.family.is_gaussian:
        return sample.negligible
    y, spread = sample.y, sample.null_fit[0]
    head = y[:100]
    with np.errstate(over="ignore"):
        single = (head % 1).any() and np.allclose(head.astype(np.float32), head, 1e-13, 0)
    rounding = 1e-13 * float(sample.w @ y**2) / (spread or 1.0)
    share = 1e-9 if single else min(max(rounding, 1e-12), 1e-9)
    return max(share * spread, sample.negligible)


class Criterion(Score):
    """One of `CRITERIA` on a sample, as a score that an engine can prune with.

    All perfect fits have the same misfit, so the narrowest wins and rounding errors are not fitted.
    """

    def __init__(self, name: str, sample: Sample) -> None:
        self._definition, self._sample = CRITERIA[name], sample
        self._title = title(name, sample.family)
        self._complexities: dict[int, Floats] = {}
        scaled = self._definition.scaled or not sample.family.has_likelihood
        self._dispersion = _full_dispersion(sample, self._title) if scaled else None
        self._perfect = perfect_deviance(sample) if sample.family.is_gaussian else 0.0

    def _complexity(self, powers: int) -> Floats:
        if powers not in self._complexities:
            columns = np.arange(self._sample.p + 1)
            self._complexities[powers] = self._definition.complexity(self._sample, columns, powers)
        return self._complexities[powers]

    def value(self, objective: float, columns: int, powers: int = 0) -> float:
        return self._exact_value(max(objective, self._perfect), columns, powers)

    def _exact_value(self, objective: float, columns: int, powers: int) -> float:
        if self._dispersion is not None:
            misfit = objective / self._dispersion
        else:
            loss = self._sample.loss
            misfit = -2 * loss.likelihood_scale * float(loss.log_likelihood(objective))
        if math.isnan(score := misfit + float(self._complexity(powers)[columns])):
            raise EngineError(
                f"{self._title} is not a number for a model with a deviance of {objective:g}, so "
                "models cannot be ranked by it."
            )
        return score

    def objective(self, score: float | Floats, columns: Ints, powers: int = 0) -> Floats:
        misfit = score - self._complexity(powers)[columns]
        if self._dispersion is not None:
            deviance = misfit * self._dispersion
        else:
            loss = self._sample.loss
            deviance = loss.deviance_at(-misfit / 2 / loss.likelihood_scale)
        if not self._perfect:
            return deviance
        return np.where(deviance < self._perfect * (1 - 1e-9), -1.0, deviance * (1 + 1e-12))

    def progress(self, solution: Solution, sizes: tuple[int, ...]) -> str:
        if not solution.found:
            return ""
        best, first = solution.found[0], min(solution.bounds or (), default=math.inf)
        size = max((k for k in sizes if k < first), default=0)
        settled = f"; no model of up to {size} term{'s' * (size > 1)} is better" if size else ""
        shown = self.shown(best.objective, best.columns, best.powers)
        return f"{self._title} {shown:.5g}{settled}"

    def shown(self, deviance: float, columns: int, powers: int = 0) -> float:
        """The criterion as it is customarily printed."""
        if self._definition.shown is None:
            return self._exact_value(deviance, columns, powers)
        return self._definition.shown(self._sample, deviance, columns + powers)


def _full_dispersion(sample: Sample, criterion: str) -> float:
    """Pearson's estimate of the dispersion from the model with every candidate."""
    df, squares = _full_fit(sample)
    if df < 1:
        raise OptionError(
            f"{criterion} takes its dispersion from the model with every candidate, and "
            f"{sample.nobs} rows leave that no residual degree of freedom. Use criterion=CV(), or "
            "give one k."
        )
    return max(squares() / df, sample.negligible)


def _full_fit(sample: Sample) -> tuple[int, Callable[[], float]]:
    """Its residual degrees of freedom, and a way to its Pearson's χ²."""
    if isinstance(sample.matrix, FactorMatrix) and can_absorb(sample):
        part = within(sample, tuple(range(len(sample.matrix.factors))))
        fit = estimate_kept(part, np.arange(part.p))
        return (0, float) if fit is None else (fit.df_resid, lambda: fit.pearson_squares)
    scale = np.sqrt(sample.w)[:, None]
    basis = standard_basis(sample, np.arange(sample.p))
    left, values, _ = np.linalg.svd(basis * scale, full_matrices=False)
    frame = left[:, values > RANK_TOLERANCE]
    return sample.nobs - frame.shape[1], lambda: sample.loss.pearson_squares(frame / scale)
