"""Variance inflation factors of terms of any width."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from holiform.support.arrays import Floats

_DEPENDENT = 1e-13


def inflation_factors(
    correlation: Floats, terms: Sequence[slice], within: Floats | None = None
) -> list[float]:
    """Fox and Monette's GVIF^(1/df) of each term, which for one column is its VIF.

    It depends on the space that a term's centred columns span, and not on their coding. So each
    term gets an orthonormal basis, in which its GVIF is the determinant of its block of the
    inverse. The dummies of every level, as without an intercept, span one dimension less.
    `within` is what any absorbed factors leave of the correlations.
    """
    if not terms:
        return []
    bases = [_orthonormal(correlation[term, term]) for term in terms]
    change = linalg.block_diag(*bases)
    values, vectors = np.linalg.eigh(
        change.T @ (correlation if within is None else within) @ change
    )
    root = vectors / np.sqrt(np.maximum(values, 1e-300))
    blocks = np.split(root, np.cumsum([basis.shape[1] for basis in bases])[:-1])
    return [_mean_variance(block) for block in blocks]


def _orthonormal(correlation: Floats) -> Floats:
    if len(correlation) == 1:
        return correlation
    values, vectors = np.linalg.eigh(correlation)
    spanned = values > _DEPENDENT * values[-1]
    return vectors[:, spanned] / np.sqrt(values[spanned])


def _mean_variance(root: Floats) -> float:
    """The geometric mean of the eigenvalues of root·root', none of which is under one."""
    if len(root) == 1:
        return max(float(root[0] @ root[0]), 1.0)
    return float(np.exp(2 * np.log(np.maximum(linalg.svdvals(root), 1.0)).mean()))
