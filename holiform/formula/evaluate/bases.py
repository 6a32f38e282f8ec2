"""Polynomial, spline and contrast bases, with the values that R gives."""

from __future__ import annotations

import functools

import numpy as np

from holiform.data import moments
from holiform.support.arrays import Floats


def learn_polynomial(x: Floats, degree: int, frequencies: Floats | None) -> list[list[float]]:
    """Centres a and norms b of the recurrence b[j+1] p[j+1] = (x - a[j]) p[j] - b[j] p[j-1].

    It yields the polynomials that are orthonormal over `x`.
    """
    # Centring first keeps the digits of a variable that lies far from zero.
    origin = float(moments.mean(x, frequencies))
    x = x - origin
    counts = np.ones(len(x)) if frequencies is None else frequencies
    centres, norms = [], [float(np.sqrt(counts.sum()))]
    before, current = np.zeros_like(x), np.full_like(x, 1 / norms[0])
    for _ in range(degree):
        centres.append(float(x @ (counts * current**2)))
        following = (x - centres[-1]) * current - norms[-1] * before
        norms.append(float(np.sqrt(counts @ following**2)))
        before, current = current, following / norms[-1]
    return [[origin], centres, norms]


def polynomial(x: Floats, recurrence: list[list[float]]) -> Floats:
    (origin,), centres, norms = recurrence
    x = x - origin
    basis = np.empty((len(x), len(centres)), order="F")
    before, current = np.zeros_like(x), np.full_like(x, 1 / norms[0])
    for j, centre in enumerate(centres):
        before, current = current, ((x - centre) * current - norms[j] * before) / norms[j + 1]
        basis[:, j] = current
    return basis


def quantile_knots(
    x: Floats, count: int, boundary: list[float], frequencies: Floats | None
) -> list[float]:
    inside = (x >= boundary[0]) & (x <= boundary[1])
    counts = None if frequencies is None else frequencies[inside]
    return moments.quantile(x[inside], np.arange(1, count + 1) / (count + 1), counts).tolist()


def b_spline(
    x: Floats, knots: list[float], boundary: list[float], degree: int, derivative: int = 0
) -> Floats:
    """All B-splines of a degree, continued past the boundary as polynomials."""
    from scipy.interpolate import BSpline

    low, high = boundary
    # A knot on the boundary adds a spline that is zero throughout, and an empty piece
    # that SciPy would continue from.
    first, last = knots.count(low), knots.count(high)
    sequence = np.sort([k for k in knots if k not in boundary] + [low, high] * (degree + 1))
    size = len(sequence) - degree - 1
    return BSpline(sequence, np.eye(size, first + size + last, first), degree)(x, derivative)


def natural_spline(x: Floats, knots: list[float], boundary: list[float], intercept: bool) -> Floats:
    """Cubic splines with no curvature at the boundary, continued past it as lines."""
    inside = np.clip(x, boundary[0], boundary[1])
    basis = b_spline(inside, knots, boundary, 3)
    if (outside := x != inside).any():
        slope = b_spline(inside[outside], knots, boundary, 3, 1)
        basis[outside] += (x - inside)[outside, None] * slope
    kept = slice(0 if intercept else 1, None)
    # Adding zero clears negative zeros, whose sign would flip a reflection.
    curvature = b_spline(np.array(boundary), knots, boundary, 3, 2)[:, kept] + 0.0
    null_space = np.linalg.qr(curvature.T, mode="complete")[0][:, 2:]
    return basis[:, kept] @ null_space


@functools.lru_cache(maxsize=32)
def contrast_matrix(contrast: str, count: int) -> Floats:
    """R's contr.poly, contr.sum or contr.helmert for `count` levels."""
    from formulaic.transforms import contrasts

    kind = {
        "contr.poly": contrasts.PolyContrasts,
        "contr.sum": contrasts.SumContrasts,
        "contr.helmert": contrasts.HelmertContrasts,
    }[contrast]
    matrix = np.asarray(kind().get_coding_matrix(list(range(count))), float)
    if contrast != "contr.poly":
        return matrix
    # formulaic's recurrence drifts from orthogonality with dozens of levels.
    q, r = np.linalg.qr(np.column_stack([np.ones(count), matrix]))
    return (q * np.sign(np.diag(r)))[:, 1:]
