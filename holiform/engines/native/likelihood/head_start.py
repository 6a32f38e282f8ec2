"""A guess at the fit on every column of long data, so that the kernels need only confirm it."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from holiform.engines.native.likelihood.arrangement import Arrangement
from holiform.fitting.loss import LikelihoodLoss
from holiform.fitting.sample import Sample
from holiform.support.arrays import Floats

_ROWS_OF_A_COLUMN = 500
_LEAST_THINNING = 6
_MOST_STEPS = 10
_PASSES = 4
_BLOCK = 8192


def is_long(sample: Sample) -> bool:
    """Whether this is a GLM of which a small share of the rows gives nearly the same fit."""
    return _thinning(sample) >= _LEAST_THINNING and type(sample.loss) is LikelihoodLoss


def _thinning(sample: Sample) -> int:
    return sample.n // (_ROWS_OF_A_COLUMN * max(sample.p, 10))


def head_start(sample: Sample, arranged: Arrangement, ridge: Floats) -> Floats | None:
    """The coefficient of each column, then any intercept. None if the data are not long.

    Newton's method runs on some of the rows. Their Hessian then serves for a few steps on all rows,
    which take one light pass each. Nothing rests on the result but time.
    """
    if not is_long(sample):
        return None
    every, null_coef = _thinning(sample), arranged.null_coef
    x = arranged.x[: sample.p + len(null_coef), : sample.n]
    ridge = np.r_[ridge, np.zeros(len(null_coef))]
    rows = np.sort(np.random.default_rng(0).choice(sample.n, sample.n // every, replace=False))
    few, observed = np.ascontiguousarray(x[:, rows]), sample.loss.observed.take(rows)
    coef, w = np.r_[np.zeros(sample.p), null_coef], observed.w * sample.w.sum() / observed.w.sum()
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            _, slope, curvature = sample.family.curves(observed.plus_offset(coef @ few), observed.y)
            hessian = (few * (w * curvature)) @ few.T + np.diag(ridge)
            if not np.isfinite(hessian).all():
                return None
            # A column that is rare in these rows keeps its coefficient at zero.
            inverse = np.linalg.pinv(hessian, 1e-6, hermitian=True)
            gradient = few @ (w * slope) + ridge * coef
            coef = coef - inverse @ gradient
            if gradient @ inverse @ gradient < 1:
                return _on_all_rows(sample, x, coef, inverse, ridge)
    return None


def _on_all_rows(sample: Sample, x: Floats, coef: Floats, inverse: Floats, ridge: Floats) -> Floats:
    def part(begin: int) -> Floats:
        """The loss of a block of rows, after its gradient."""
        rows = slice(begin, min(begin + _BLOCK, sample.n))
        eta = coef @ x[:, rows] + (0.0 if sample.offset is None else sample.offset[rows])
        with np.errstate(all="ignore"):
            loss, slope, _ = sample.family.curves(eta, sample.y[rows])
            return np.append(x[:, rows] @ (sample.w[rows] * slope), sample.w[rows] @ loss)

    best, least = coef, np.inf
    with ThreadPoolExecutor(sample.threads) as pool:
        for _ in range(_PASSES):
            sums = np.sum(list(pool.map(part, range(0, sample.n, _BLOCK))), axis=0)
            if not (value := sums[-1] + ridge @ coef**2 / 2) < least:
                return best
            best, least, coef = coef, value, coef - inverse @ (sums[:-1] + ridge * coef)
    return coef
