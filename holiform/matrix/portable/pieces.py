"""A polynomial or spline basis in a form that needs only arithmetic."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from holiform.support.arrays import Floats

Basis = Callable[[Floats], Floats]
_Row = tuple[float, float, float, int, Floats]


class Pieces(NamedTuple):
    """The basis `clip(x - origins, lows, highs) ** powers @ coefficients`.

    Each piece adds its own rise to those before it. Unlike truncated powers, no piece grows past
    its knot to be cancelled by the next, so close knots cost no digits.
    """

    origins: Floats
    lows: Floats
    highs: Floats
    powers: Floats
    coefficients: Floats


def polynomial_pieces(basis: Basis, centre: float, spread: float, degree: int) -> Pieces:
    found = _taylor(basis, centre, -spread, spread, degree)
    return _pieces([(centre, -np.inf, np.inf, power, row) for power, row in enumerate(found)])


def spline_pieces(basis: Basis, knots: Sequence[float], degree: int, natural: bool) -> Pieces:
    """Past its outer knots a `natural` spline is a line, and another continues its last piece."""
    breaks = sorted(set(knots))
    first, last = breaks[0], breaks[-1]
    rows: list[_Row] = []
    for start, stop in itertools.pairwise(breaks):
        level, *rises = _taylor(basis, start, 0.0, stop - start, degree)
        if start == first:
            rows.append((start, 0.0, 0.0, 0, level))
        elif knots.count(start) > degree:
            # The basis jumps here: a ramp that ends at the knot and is only rounding wide.
            before = start - 1e-15 * max(abs(start), last - first)
            jump = level - basis(np.array([before]))[0]
            rows.append((before, 0.0, start - before, 1, jump / (start - before)))
        low = -np.inf if start == first and not natural else 0.0
        high = np.inf if stop == last and not natural else stop - start
        rows += [(start, low, high, power, rise) for power, rise in enumerate(rises, 1)]
    if natural:
        rows.append((first, -np.inf, 0.0, 1, _taylor(basis, first, first - last, 0.0, 1)[1]))
        rows.append((last, 0.0, np.inf, 1, _taylor(basis, last, 0.0, last - first, 1)[1]))
    return _pieces(rows)


def _taylor(basis: Basis, origin: float, low: float, high: float, degree: int) -> Floats:
    """Coefficients in powers of x - origin, of a basis that is one polynomial on that range."""
    nodes = np.polynomial.chebyshev.chebpts1(degree + 1)
    x, unit = origin + low + (high - low) * (nodes + 1) / 2, max(-low, high)
    found = np.linalg.solve(np.vander((x - origin) / unit, increasing=True), basis(x))
    found[np.abs(found) < 1e-13 * np.abs(found).max()] = 0.0
    return found / unit ** np.arange(degree + 1.0)[:, None]


def _pieces(rows: Sequence[_Row]) -> Pieces:
    return Pieces(*(np.array(part, float) for part in zip(*rows, strict=True)))
