"""What the fit on some candidates says of all their subsets."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from holiform.fitting.penalty import fit_penalised
from holiform.fitting.sample import Sample
from holiform.fitting.subset import SubsetFit, estimate, standard_basis
from holiform.problem.problem import Problem
from holiform.support.arrays import Ints, Subset

_ROUNDING = 1e-7
_SHORT_OF_INFIMUM = 1e-6
"""The share of the null deviance that an iteration may leave, if the loss has no minimum."""


class Relaxed(NamedTuple):
    bound: float
    """No subset has a lower objective."""
    priority: Mapping[int, float]
    """A guess at what it costs to drop each candidate. It only sets the order of the search."""


def relax(problem: Problem, candidates: Subset) -> Relaxed:
    """A model's columns lie among these, so it cannot fit better, with a penalty or without."""
    sample, columns = problem.sample, problem.columns(candidates)
    if len(columns) >= sample.most_columns:
        return Relaxed(0.0, {})
    if (fit := estimate(sample, columns)) is None:
        return Relaxed(_on_span(sample, columns), {})
    objective = fit.deviance
    if problem.penalty:
        objective = fit_penalised(sample, columns, problem.penalty)[0]
    return Relaxed(lowered(sample, objective, fit.separated), _wald(problem, candidates, fit))


def lowered(sample: Sample, objective: float, separated: bool) -> float:
    """A computed objective, less all that rounding and an unfinished iteration could add."""
    short = _SHORT_OF_INFIMUM * sample.null_fit[0] if separated else 0.0
    return max(objective * (1 - _ROUNDING) - short - sample.negligible, 0.0)


def _on_span(sample: Sample, columns: Ints) -> float:
    """Householder's Q spans the columns whatever their rank, and spare directions only help."""
    scale, first = np.sqrt(sample.w)[:, None], int(sample.intercept)
    basis = np.roll(standard_basis(sample, columns), first, axis=1)
    frame = np.linalg.qr(basis * scale)[0] / scale
    frame[:, :first] = basis[:, :first]
    optimum = sample.loss.fit(np.roll(frame, -first, axis=1), np.zeros(len(columns)))
    return 0.0 if optimum is None else lowered(sample, optimum.deviance, optimum.separated)


def _wald(problem: Problem, candidates: Subset, fit: SubsetFit) -> dict[int, float]:
    width = problem.sample.loss.width
    count = width * len(fit.columns)
    with np.errstate(all="ignore"):
        squares = fit.coef[:count] ** 2 / np.square(fit.root[:count]).sum(axis=1)
    owners = np.repeat(np.arange(len(candidates)), width * problem.widths[list(candidates)])
    sums = np.bincount(owners, np.nan_to_num(squares), len(candidates))
    return dict(zip(candidates, sums.tolist(), strict=True))
