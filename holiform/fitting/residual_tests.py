"""Tests on the residuals of a fit. Each returns its statistic and p-value."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from holiform.data.moments import mean
from holiform.fitting.levels import Levels
from holiform.fitting.qr import triangular_factor
from holiform.support.arrays import Floats


class Outcome(NamedTuple):
    statistic: float
    pvalue: float


_NO_EVIDENCE = Outcome(0.0, 1.0)


def slope_test(values: Floats, fitted: Floats, counts: Floats | None = None) -> Outcome:
    """The t-test of the slope in a simple regression of `values` on `fitted`.

    Here and below, each row stands for its `counts` observations.
    """
    df, root = (len(values), 1.0) if counts is None else (counts.sum(), np.sqrt(counts))
    df -= 2
    x, y = (root * (v - mean(v, counts)) for v in (fitted, values))
    if df < 1 or _is_flat(x, root * fitted) or _is_flat(y, root * values):
        return _NO_EVIDENCE
    r = float(x @ y / np.sqrt(x @ x) / np.sqrt(y @ y))
    t = r * np.sqrt(df / max(1 - r * r, 1e-300))
    return Outcome(float(t), float(2 * special.stdtr(df, -abs(t))))


def breusch_pagan(
    residuals: Floats, columns: Floats, counts: Floats | None = None, levels: Levels | None = None
) -> Outcome:
    """Koenker's studentised test: n·R² of the squared residuals on the columns and any levels."""
    squares = residuals**2
    n, root = (len(squares), 1.0) if counts is None else (counts.sum(), np.sqrt(counts))
    excess = root * (squares - mean(squares, counts))
    if not (columns.shape[1] or levels) or _is_flat(excess, root * squares):
        return _NO_EVIDENCE
    if levels is not None:
        weights = np.ones(len(squares)) if counts is None else counts
        rest = levels.weighted(weights).split(np.column_stack([columns, squares]))[1]
        left = triangular_factor(rest[:, :-1], np.sqrt(weights), root * rest[:, -1])
        statistic = float(n * (1 - left[-1, -1] ** 2 / (excess @ excess)))
        rank = levels.rank - 1 + columns.shape[1]
        return Outcome(statistic, float(special.chdtrc(rank, statistic)))
    means = mean(columns, counts)
    if counts is not None:
        columns, means = (columns - means) * np.sqrt(counts)[:, None], 0 * means
    values, vectors = np.linalg.eigh(columns.T @ columns - n * np.outer(means, means))
    if values[0] > 1e-8 * values[-1]:
        explained, rank = np.sum((excess @ columns @ vectors) ** 2 / values), len(values)
    else:
        centred = columns - means
        coef, _, found, _ = np.linalg.lstsq(centred, excess, rcond=1e-10)
        explained, rank = np.sum((centred @ coef) ** 2), int(found)
    if not rank:
        return _NO_EVIDENCE
    statistic = float(n * explained / (excess @ excess))
    return Outcome(statistic, float(special.chdtrc(rank, statistic)))


def breusch_godfrey(residuals: Floats, columns: Floats, order: int) -> Outcome:
    """n·R² from regressing the residuals on the columns and on their own lags, begun with zeros."""
    n, frame = len(residuals), np.linalg.qr(columns)[0]
    lags = np.zeros((n, order))
    for lag in range(1, min(order + 1, n)):
        lags[lag:, lag - 1] = residuals[:-lag]
    lags -= frame @ (frame.T @ lags)
    left, values, _ = np.linalg.svd(lags, full_matrices=False)
    squares = float(residuals @ residuals)
    statistic = n * float(np.sum((residuals @ left[:, values**2 > 1e-14 * squares]) ** 2)) / squares
    return Outcome(statistic, float(special.chdtrc(order, statistic)))


def reset_gain(
    residuals: Floats, fitted: Floats, basis: Floats, scale: Floats
) -> tuple[float, int]:
    """What the square and cube of `fitted` explain of `residuals` beyond `basis`, and their rank.

    Rows of the basis and the powers are multiplied by `scale`; the residuals already are.
    """
    frame = np.linalg.qr(basis * scale[:, None])[0]
    constant = scale - frame @ (frame.T @ scale)
    if constant @ constant < 1e-16 * (scale @ scale):
        # Powers of the centred values keep their digits. They span the same space, if the
        # basis holds the constant and the fitted values themselves.
        line = scale * fitted - frame @ (frame.T @ (scale * fitted))
        if line @ line < 1e-20 * np.sum((scale * fitted) ** 2):
            centred = fitted - fitted.mean()
            fitted = 0 * fitted if _is_flat(centred, fitted) else centred
    fitted = fitted / (np.abs(fitted).max() or 1.0)
    gain, rank = 0.0, 0
    for power in (2, 3):
        column = rest = scale * fitted**power
        for _ in range(2):
            rest = rest - frame @ (frame.T @ rest)
        if rest @ rest > 1e-14 * (column @ column):
            rest = rest / np.sqrt(rest @ rest)
            frame = np.column_stack([frame, rest])
            gain, rank = gain + float(rest @ residuals) ** 2, rank + 1
    return gain, rank


def reset(
    residuals: Floats, fitted: Floats, basis: Floats, scale: Floats, nobs: int, known_variance: bool
) -> Outcome:
    """Ramsey's RESET: an F test, or Rao's score test where the variance is known to be one."""
    gain, rank = reset_gain(residuals, fitted, basis, scale)
    df = nobs - basis.shape[1] - rank
    if not rank or df < 1:
        return _NO_EVIDENCE
    if known_variance:
        return Outcome(gain, float(special.chdtrc(rank, gain)))
    statistic = gain / rank / (max(float(residuals @ residuals) - gain, 1e-300) / df)
    return Outcome(statistic, float(special.fdtrc(rank, df, statistic)))


def _is_flat(centred: Floats, original: Floats) -> bool:
    return bool(centred @ centred <= 1e-26 * (original @ original))
