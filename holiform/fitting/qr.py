"""QR factors of long matrices, a block of rows at a time."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from holiform.support.arrays import Floats

_QR_ROWS = 4096


def triangular_factor(basis: Floats, scale: Floats | None, last: Floats) -> Floats:
    """The square R of [scale·basis, last], a block of rows at a time."""
    rows, width = basis.shape[0], basis.shape[1] + 1
    factor = np.zeros((width, width))
    step = max(_QR_ROWS, 4 * width)
    for start in range(0, rows, step):
        part = slice(start, min(start + step, rows))
        block = np.empty((width + part.stop - start, width), order="F")
        block[-width:] = factor
        block[:-width, :-1] = basis[part] if scale is None else basis[part] * scale[part, None]
        block[:-width, -1] = last[part]
        factor = np.triu(lapack.dgeqrf(block, lwork=32 * width, overwrite_a=True)[0][:width])
    return factor


def invert(triangle: Floats) -> Floats:
    """The inverse of an upper triangle; infinite if there is none."""
    if not len(triangle):
        return triangle
    inverse, failed = lapack.dtrtri(triangle)
    return np.full_like(triangle, np.inf) if failed else inverse
