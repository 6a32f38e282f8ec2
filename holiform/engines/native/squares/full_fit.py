"""The least-squares fit on every column, from which the tree drops them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from holiform.engines.native.compiled.lanes import aligned
from holiform.engines.native.linalg.gram import WEAK, Gram, inverse_root, rounding, unsquare
from holiform.fitting.penalty import solve_lasso
from holiform.fitting.sample import RANK_TOLERANCE, Sample
from holiform.support.arrays import Floats

_MOST_WEAK = 200
_MOST_WIDE = 1000
_MOST_TILTED = 400
MOST_BOUNDED = 4000
_MOST_SPREAD = 8
"""Beyond this λ, bounds that know the size cost more than they prune."""
_TINY_RIDGE = 1e-24


@dataclass(frozen=True, eq=False)
class FullFit:
    """The fit on every column, in the form that `Backward` describes."""

    inverse: Floats
    coef: Floats
    rss: float
    weak_rows: Floats
    weak_gains: Floats
    curvature: Floats
    keep: float
    slack: float


def fit_all(
    sample: Sample, gram: Gram, ridge: Floats, lasso: Floats
) -> tuple[FullFit | None, Floats]:
    """The fit, if it would bound anything, and a tilt such that Σ lasso·|b| ≥ tilt'b.

    Bounds treat the lasso as that shift of the Gram matrix's `rhs`.
    """
    p, rhs = sample.p, gram.rhs
    ridge_helps = ridge.min(initial=1) > WEAK and p <= _MOST_WIDE
    if p > MOST_BOUNDED or sample.is_wide or (p - sample.n > _MOST_WEAK and not ridge_helps):
        return None, np.zeros(p)
    ridged, root = gram.matrix[:, :p], gram.inverse_root
    if ridge.any():
        ridged = ridged + np.diag(ridge)
        root = inverse_root(ridged)
    tilt, lasso_coef = np.zeros(p), None
    if lasso.any() and p <= _MOST_TILTED:
        # At the full lasso's own subgradient, the tilted quadratic has the lasso's minimum.
        lasso_coef = solve_lasso(ridged, rhs, lasso, np.zeros(p))
        tilt = np.clip(rhs - ridged @ lasso_coef, -lasso, lasso)
    full = None if root is None else _by_cholesky(root, rhs - tilt)
    if full is None:
        unsquared = unsquare(sample, gram.scale) if gram.unsquared is None else gram.unsquared
        full = _by_svd(unsquared, ridge, lasso_coef)
    return full, tilt


def _by_cholesky(root: Floats, rhs: Floats) -> FullFit | None:
    """The full fit, if it is conditioned well enough to come from the Gram matrix.

    With the response as a further column, errors E change every sum of squares by at most the
    share ‖E‖/λmin, and 1/λmin is at most the trace of the inverse.
    """
    p = len(rhs)
    inverse, gains = root.T @ root, root @ rhs
    coef, rss, variance = gains @ root, 1 - float(gains @ gains), np.diagonal(inverse)
    if not rss > 0:
        return None
    doubt = rounding(p) * (variance.sum() + (1 + coef @ coef) / rss)
    if doubt > 1e-5:
        return None
    # W ≤ λ·diag(W) for the largest eigenvalue λ of W as a correlation matrix; invert both sides.
    spread = np.sqrt(variance)
    largest = np.linalg.eigvalsh(inverse / spread / spread[:, None])[-1]
    curvature = 1 / (largest * variance) if largest < _MOST_SPREAD else np.zeros(p)
    none = np.zeros((0, p))
    return FullFit(aligned(inverse), coef, rss, none, np.zeros(0), curvature, 1 - doubt, 0.0)


def _by_svd(factor: Floats, ridge: Floats, lasso_coef: Floats | None) -> FullFit | None:
    """The full fit for any conditioning, from the unsquared columns.

    A ridge of 1e-24 makes the inverse exist. It is harmless because the coefficients of a subset
    of full rank are below 1/RANK_TOLERANCE; `slack` allows for it, and for the SVD's errors.
    """
    p = len(ridge)
    columns, response = factor[:, :p], factor[:, p]
    if ridge.any():
        columns = np.vstack([columns, np.diag(np.sqrt(ridge))])
        response = np.append(response, np.zeros(p))
    outside = 0.0
    if lasso_coef is not None:
        response = columns @ lasso_coef
        outside = 1 - float(response @ response) - rounding(p) * float(1 + lasso_coef @ lasso_coef)
    missing = max(p + 1 - len(columns), 0)
    columns, response = np.pad(columns, [(0, missing), (0, 0)]), np.pad(response, (0, missing))
    left, values, right = np.linalg.svd(columns, full_matrices=False)
    along, eigenvalues = response @ left, values**2 + _TINY_RIDGE
    weak = eigenvalues < WEAK
    if weak.sum() > _MOST_WEAK or not p:
        return None
    rss = np.sum((response - left @ along) ** 2) + along**2 @ (_TINY_RIDGE / eigenvalues) + outside
    coordinates = along * values / eigenvalues
    excess = np.sqrt(1 / eigenvalues[weak] - 1)
    tame = np.where(weak, 1.0, 1 / eigenvalues)

    longest = min(1 / eigenvalues[-1], p / RANK_TOLERANCE**2)  # of ‖β‖² over subsets
    shift = 1e-15 * values[0] * math.sqrt(1 + longest)  # of a residual's length
    # (√rss - shift)² ≥ (1 - ε)·rss - shift²/ε for any ε > 0.
    share = min(max(shift / math.sqrt(max(rss, 1e-300)), 1e-12), 1e-3)
    return FullFit(
        inverse=aligned((right.T * tame) @ right),
        coef=coordinates[~weak] @ right[~weak],
        rss=float(rss),
        weak_rows=right[weak] * excess[:, None],
        weak_gains=coordinates[weak] / excess,
        curvature=np.zeros(p),
        keep=1 - share - rounding(p) * tame.max() / tame.min() / 16,
        slack=shift**2 / share + _TINY_RIDGE * longest,
    )
