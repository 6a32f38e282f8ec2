"""The inner products of a sample's columns, and how far they can be trusted."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from holiform.engines.native.compiled.lanes import aligned, zeros
from holiform.engines.native.linalg.products import Products, unit_columns
from holiform.fitting.sample import Sample
from holiform.support.arrays import Floats

WEAK = 1e-6
"""Along a direction with a smaller eigenvalue, the Gram matrix has lost too many digits."""


@dataclass(frozen=True, eq=False)
class Gram:
    """Of columns and a response scaled to unit length, so sums of squares are shares of `scale`."""

    scale: float
    products: Products
    rhs: Floats
    inverse_root: Floats | None
    """L⁻¹ for the Cholesky factor L, if there is no weak direction."""
    unsquared: Floats | None
    """Otherwise: few rows with the inner products of the columns and then the response."""
    frame: Floats
    """The columns of `unsquared` as rows, for the kernels."""
    may_be_dependent: bool
    """Whether the others may leave some column less than its tolerance."""

    @property
    def matrix(self) -> Floats:
        """All of `products`, which a wide sample does not hold."""
        assert not self.products.length
        return self.products.values


def rounding(columns: int) -> float:
    """A generous bound on the norm of the rounding errors in a correlation matrix of this order."""
    return 4e-15 * (columns + 2)


def gram_of(sample: Sample) -> Gram:
    n, p, scale = sample.n, sample.p, float(sample.squares[-1]) or 1.0
    if sample.is_wide:
        frame = unit_columns(sample)
        rhs = frame[:p] @ frame[p]
        return Gram(scale, Products(frame, p, n), rhs, None, frame[:, :n].T, frame, True)
    products, matrix = sample.cross_products, zeros(p, p)
    whole = Products(matrix, p)
    np.divide(products[:p, :p], sample.length, out=matrix[:, :p])
    matrix[:, :p] /= sample.length[:, None]
    rhs = products[p, :p] / sample.length / math.sqrt(scale)
    root = inverse_root(matrix[:, :p]) if p <= sample.n else None
    tolerance = float(sample.tolerance.max(initial=0))
    if root is not None and tolerance**2 < WEAK / 100:
        return Gram(scale, whole, rhs, root, None, zeros(1, 1), False)
    unsquared, dependent = unsquare(sample, scale), True
    if sample.n > p + 1 > 1:
        inverse, failed = lapack.dtrtri(unsquared[:p, :p])
        with np.errstate(over="ignore", invalid="ignore"):
            dependent = bool(failed) or not 10 * tolerance * np.linalg.norm(inverse) < 1
    return Gram(scale, whole, rhs, root, unsquared, aligned(unsquared[:, :p].T), dependent)


def inverse_root(matrix: Floats) -> Floats | None:
    if not len(matrix):
        return None
    factor, failed = lapack.dpotrf(matrix, lower=True)
    if failed:
        return None
    root = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
    return root if np.einsum("ij,ij->", root, root) < 1 / WEAK else None


def unsquare(sample: Sample, scale: float) -> Floats:
    if sample.n <= sample.p + 1:
        factor = np.vstack(list(sample.blocks()))
    else:
        factor = np.empty((0, sample.p + 1))
        for block in sample.blocks(least_rows=4 * sample.p):
            factor = np.asarray(np.linalg.qr(np.vstack([factor, block]), mode="r"))
    return factor / np.append(sample.length, math.sqrt(scale))
