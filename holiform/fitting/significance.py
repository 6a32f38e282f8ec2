"""The tests of a term of a fit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import linalg, special

from holiform.data.observations import Observations
from holiform.fitting.covariance import Covariance, two_sided
from holiform.fitting.losses.descent import descend
from holiform.fitting.residual_tests import Outcome
from holiform.fitting.subset import SubsetFit
from holiform.support.arrays import Floats, Ints

TESTS = ("t", "z", "hc3", "bootstrap")
_RESAMPLE_CELLS = 2**21
_MOST_DRAWN = 20_000


def wald(coef: Floats, covariance: Floats, df: float) -> Outcome:
    """The t or F test on `df` degrees of freedom, and z or χ² if those are infinite."""
    width = len(coef)
    if width == 1:
        t = float(coef[0] / np.sqrt(covariance[0, 0])) if covariance[0, 0] > 0 else 0.0
        return Outcome(t, float(two_sided(t, df)))
    squares = float(_distances(coef[None], covariance)[0])
    if np.isinf(df):
        return Outcome(squares, float(special.chdtrc(width, squares)))
    return Outcome(squares / width, float(special.fdtrc(width, df, squares / width)))


def is_testable(robust: Covariance, usual: Covariance) -> bool:
    """Whether a sandwich has a variance in every direction, judged by the classical one.

    It has none for more coefficients than clusters, or for the effects of the clusters themselves,
    and Wald's statistic is then the reciprocal of rounding error.
    """
    factor = np.linalg.qr(usual.root.T, mode="r")
    whitened = linalg.solve_triangular(factor, robust.root, trans="T", check_finite=False)
    matrix = replace(robust, root=whitened).matrix
    return bool(np.isfinite(matrix).all() and np.linalg.eigvalsh(matrix)[0] > 1e-9 * usual.scale)


def compare_fits(fit: SubsetFit, rest: SubsetFit | None) -> Outcome:
    """The χ² test of the deviance that a smaller fit adds, or F if the dispersion is estimated.

    Unlike Wald's test, it keeps its meaning when coefficients are infinite.
    """
    if rest is None or (rank := len(fit.coef) - len(rest.coef)) < 1:
        return Outcome(0.0, 1.0)
    return gain_test(fit, max(rest.deviance - fit.deviance, 0.0), rank)


def gain_test(fit: SubsetFit, gain: float, rank: int, normal: bool = False) -> Outcome:
    """The test of a gain in deviance: χ² if the dispersion is fixed or taken as known, else F."""
    if rank < 1:
        return Outcome(0.0, 1.0)
    if normal or fit.sample.family.fixed_dispersion:
        return Outcome(gain / fit.dispersion, float(special.chdtrc(rank, gain / fit.dispersion)))
    ratio = gain / rank / fit.dispersion
    return Outcome(ratio, float(special.fdtrc(rank, fit.df_resid, ratio)))


def critical_wald(level: float, width: Floats, df: Floats | None) -> Floats:
    """The least b'Σ⁻¹b at which `wald` gives p ≤ level; `df` is None for χ²."""
    if df is None:
        return special.chdtri(width, level)
    share = special.betaincinv(df / 2, width / 2, level)
    return df * (1 - share) / np.maximum(share, 1e-300)


def _distances(rows: Floats, covariance: Floats) -> Floats:
    """Squared Mahalanobis lengths; scaled first, as separation spreads variances widely."""
    spread = np.sqrt(np.diagonal(covariance))
    if not (np.isfinite(covariance).all() and (spread > 0).all()):
        return np.zeros(len(rows))
    values, vectors = np.linalg.eigh(covariance / spread / spread[:, None])
    return (((rows / spread) @ vectors) ** 2 / np.maximum(values, 1e-15)).sum(axis=1)


def bootstrap_coefficients(fit: SubsetFit, resamples: int, seed: int) -> Floats:
    """Coefficients refitted on resampled rows. Every subset meets the same resamples."""
    sample, width = fit.sample, len(fit.coef)
    if not sample.family.is_glm or sample.family.estimates_theta:
        return _refitted(fit, resamples, np.random.default_rng(seed))
    frame = fit.basis @ fit.root  # near-orthonormal, so the normal equations keep their digits
    generator = np.random.default_rng(seed)
    batch = max(1, _RESAMPLE_CELLS // max(sample.n, min(sample.nobs, _MOST_DRAWN)))
    shifts = []
    for start in range(0, resamples, batch):
        count = min(batch, resamples - start)
        weights = _resampled(sample.loss.observed, count, generator) * sample.loss.observed.prior
        shift = np.zeros((count, width))
        for _ in range(1 if sample.family.is_gaussian else 25):
            _, slope, curvature = sample.family.curves(fit.eta + shift @ frame.T, sample.y)
            weighted = weights * curvature
            hessian = np.stack([weighted @ (frame * frame[:, [j]]) for j in range(width)], axis=1)
            # The ridge holds still a coefficient that a resample has no rows for.
            gradient = ((weights * slope) @ frame)[..., None]
            step = np.linalg.solve(hessian + 1e-10 * np.eye(width), gradient)[..., 0]
            if sample.family.link.is_positive:  # go at most half way to the edge
                falls = step @ frame.T / (fit.eta + shift @ frame.T)
                step /= np.maximum(2 * falls.max(axis=1, keepdims=True), 1)
            elif not sample.family.is_gaussian:
                step /= np.maximum(np.abs(step @ frame.T).max(axis=1, keepdims=True) / 3, 1)
            shift -= step
            if np.abs(step).max() < 1e-6:
                break
        shifts.append(shift)
    return fit.coef + np.vstack(shifts) @ fit.root.T


def _refitted(fit: SubsetFit, resamples: int, generator: np.random.Generator) -> Floats:
    """The same, one resample at a time. Those that lack a class, or all events, are left out."""
    loss, draws = fit.sample.loss, [fit.coef]
    for _ in range(resamples):
        (counts,) = _resampled(loss.observed, 1, generator).astype(float)
        drawn = replace(loss.observed, frequencies=counts).take(counts > 0)
        again = replace(loss, observed=drawn)
        if drawn.varies and again.free == loss.free and again.width == loss.width:
            draws.append(descend(again, fit.basis[counts > 0], fit.coef, fit.root, 1e-3).coef)
    return np.array(draws[len(draws) > 1 :])


def _resampled(observed: Observations, count: int, generator: np.random.Generator) -> Ints:
    """How often each row is drawn, in each of `count` resamples of the observations.

    Unless they are many, they are drawn one by one, just as from a table with a row for each.
    """
    rows, nobs = len(observed.y), observed.nobs
    if observed.frequencies is not None and nobs > _MOST_DRAWN:
        return generator.multinomial(nobs, observed.frequencies / nobs, size=count)
    draws = generator.integers(nobs, size=(count, nobs))
    if observed.frequencies is not None:
        draws = observed.copies()[draws]
    draws += rows * np.arange(count)[:, None]
    return np.bincount(draws.ravel(), minlength=count * rows).reshape(count, rows)


def percentile_test(coef: Floats, draws: Floats) -> Outcome:
    """The least level at which the bootstrap's percentile region leaves out zero."""
    covariance = np.atleast_2d(np.cov(draws.T))
    if len(coef) == 1:
        beyond = 2 * min(np.sum(draws <= 0), np.sum(draws >= 0))
    else:
        distances = _distances(np.vstack([coef, draws - coef]), covariance)
        beyond = np.sum(distances[1:] >= distances[0])
    pvalue = min(1.0, (beyond + 1) / (len(draws) + 1))
    return Outcome(wald(coef, covariance, np.inf).statistic, float(pvalue))
