"""The limit on a model's width when there are more columns than rows."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from holiform.fitting.sample import Sample
from holiform.fitting.subset import standard_basis
from holiform.problem.problem import Problem


def capped(problem: Problem) -> Problem:
    """The problem with at most n / log n columns besides the forced ones, if it needs that.

    A model that interpolates has no error, and so the best value of any information criterion.
    """
    widths = [problem.widths[list(own)] for own in problem.forms]
    widest = problem.sample.p - sum(int(own.sum() - own.max()) for own in widths)
    if widest <= problem.sample.nobs or not _can_interpolate(problem.sample):
        return problem
    n, forced = problem.sample.nobs, {*problem.forced}
    forced.update(*(problem.margins[j] for j in problem.forced if problem.margins))
    return replace(problem, column_cap=int(n / math.log(max(n, 3))) + len(problem.columns(forced)))


def _can_interpolate(sample: Sample) -> bool:
    """Whether there are more columns than rows, and not just because most are aliased."""
    if sample.p <= sample.nobs:
        return False
    for count in (min(sample.p, 2 * sample.n), sample.p):
        basis = standard_basis(sample, np.arange(count))
        # The factorisation pivots, and stops where what is left is rounding error.
        if lapack.dpstrf(basis @ basis.T)[2] >= 0.9 * sample.n:
            return True
    return False
