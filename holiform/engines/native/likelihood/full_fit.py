"""The quadratic model of a long GLM at its fit on every column, in two or three passes."""

from __future__ import annotations

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import linalg

from holiform.data.observations import Observations
from holiform.engines.quadratic import Quadratic, curvature_rate
from holiform.families.family import find_family
from holiform.fitting.loss import loss_of
from holiform.fitting.sample import Sample
from holiform.support.arrays import Floats

_BLOCK = 4096
_MOST_PASSES = 3
_NEAR = 1e-3
"""The fall in deviance, per unit of dispersion, that a further step may still promise."""
_CONDITION = 1e6
"""Up to this, rounding spoils under a millionth of any excess."""


def quadratic_at(sample: Sample, x: Floats, guess: Floats) -> Quadratic | None:
    """None if the columns are nearly dependent, or Newton's method does not end at once.

    `x` has a row for each column and then for any intercept, in the order of `guess`.
    """
    family, observed, coef = sample.family, sample.loss.observed, guess
    parts = [slice(at, min(at + _BLOCK, sample.n)) for at in range(0, sample.n, _BLOCK)]
    df = sample.nobs - len(guess)

    def sums(rows: slice) -> tuple[Floats | float, ...]:
        eta = coef @ x[:, rows] + (0.0 if observed.offset is None else observed.offset[rows])
        with np.errstate(all="ignore"):
            w, (loss, slope, curvature) = sample.w[rows], family.curves(eta, sample.y[rows])
            scaled = x[:, rows] * np.sqrt(w * np.maximum(curvature, 0))
            pearson = 0.0 if family.fixed_dispersion else w @ (slope**2 / family.information(eta))
            return scaled @ scaled.T, x[:, rows] @ (w * slope), w @ loss, pearson, abs(eta).max()

    with ThreadPoolExecutor(sample.threads) as pool:
        for _ in range(_MOST_PASSES):
            *summed, etas = zip(*pool.map(sums, parts), strict=True)
            hessian, gradient, value, pearson = (np.sum(each, axis=0) for each in summed)
            rss = float(df if family.fixed_dispersion else pearson)
            if not (np.isfinite(hessian).all() and np.isfinite([value, *gradient, rss]).all()):
                return None
            values, vectors = np.linalg.eigh(hessian)
            if not (values[0] * _CONDITION > values[-1] and rss > 1e6 * sample.negligible):
                return None
            whiten = vectors.T / np.sqrt(values)[:, None]
            decrement = float(np.sum((whiten @ gradient) ** 2))
            coef = coef - whiten.T @ (whiten @ gradient)
            if decrement <= _NEAR * rss / df:
                break
        else:
            return None
        lengths = pool.map(lambda rows: np.square(whiten @ x[:, rows]).sum(axis=0).max(), parts)
        reach, eta = math.sqrt(max(lengths)) * (1 + 1e-6), float(max(etas))
    # If the curvature changes this little near by, the deviance falls by under twice the decrement.
    if not curvature_rate(family, eta + 1) * reach * math.sqrt(decrement) < 0.1:
        return None
    stand_in = _stand_in(hessian, coef, sample.p, rss, df)
    least = 2 * float(value) - 2 * decrement
    return Quadratic(stand_in, rss, least, family, decrement, reach, eta, keep=1 - 1e-6)


def _stand_in(hessian: Floats, coef: Floats, p: int, rss: float, df: int) -> Sample:
    """The Hessian's triangular factor with any intercept at its best, and a row for the noise."""
    order = np.roll(np.arange(len(coef)), len(coef) - p)
    factor = linalg.cholesky(hessian[np.ix_(order, order)])[-p:, -p:]
    y = np.append(factor @ coef[:p], math.sqrt(rss / df))
    observed = Observations(y, frequencies=np.append(np.ones(p), df))
    loss = loss_of(observed, find_family("gaussian"), intercept=False)
    return Sample(np.asfortranarray(np.vstack([factor, np.zeros(p)])), loss)
