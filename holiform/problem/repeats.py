"""Rows that are alike in every number, as one row with a frequency."""

from __future__ import annotations

import math
import weakref
from dataclasses import replace

import numpy as np

from holiform.fitting.loss import loss_of
from holiform.fitting.sample import Sample
from holiform.problem.conditions import (
    Collinearity,
    Condition,
    NoCurvature,
    Signs,
    TermsSignificant,
)
from holiform.problem.problem import Problem
from holiform.support.arrays import Floats, Ints

_LEAST_ROWS = 5000
_merged: weakref.WeakKeyDictionary[Sample, Sample | None] = weakref.WeakKeyDictionary()


def collapsed(problem: Problem) -> Problem:
    """A GLM's problem on its distinct rows, if those are at most half. No verdict changes."""
    sample = problem.sample
    family = sample.family
    if family.is_gaussian or not family.is_glm or sample.n < _LEAST_ROWS:
        return problem
    if sample.sandwich is not None or not all(map(_ignores_order, problem.conditions)):
        return problem
    if sample not in _merged:
        _merged[sample] = _distinct(sample)
    merged = _merged[sample]
    return problem if merged is None else replace(problem, sample=merged)


def _ignores_order(condition: Condition) -> bool:
    if isinstance(condition, TermsSignificant):
        return condition.test in ("t", "z")
    return isinstance(condition, Signs | Collinearity | NoCurvature)


def _distinct(sample: Sample) -> Sample | None:
    observed, n = sample.loss.observed, sample.n
    others = (observed.y, observed.weights, observed.offset, observed.trials)
    known = [values for values in others if values is not None]

    def column(j: int) -> Floats:
        return known[j] if j < len(known) else sample.matrix.column(j - len(known))

    def keys(rows: Ints | slice) -> Floats:
        """Equal rows have equal keys."""
        factors = np.random.default_rng(0).uniform(1, 2, len(known) + sample.p)
        factors[len(known) :] /= sample.length
        return np.asarray(sum(factor * column(j)[rows] for j, factor in enumerate(factors)))

    # If half of the rows repeat others, so many drawn at random hold some thirty equal pairs.
    few = np.sort(np.random.default_rng(0).choice(n, min(8 * math.isqrt(n), n), replace=False))
    if len(np.unique(keys(few))) == len(few):
        return None
    _, first, groups = np.unique(keys(slice(None)), return_index=True, return_inverse=True)
    stand_in = first[groups]
    for j in range(len(known) + sample.p):  # a row with the key of another stands for itself
        values = column(j)
        (unlike,) = np.nonzero(values[stand_in] != values)
        stand_in[unlike] = unlike
    counts = np.bincount(stand_in, observed.counts)
    if 2 * len(rows := np.flatnonzero(counts)) > n:
        return None
    merged = replace(observed.take(rows), frequencies=counts[rows].astype(float))
    loss = loss_of(merged, sample.family, sample.intercept)
    return Sample(sample.matrix.columns(rows=rows), loss, sample.threads)
