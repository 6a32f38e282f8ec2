"""Newton's method on a loss that gives its gradient and Hessian."""

from __future__ import annotations

import numpy as np

from holiform.fitting.losses.base import Loss, Optimum
from holiform.support.arrays import Floats

MOST_STEPS = 200
CONVERGED = 1e-14
"""A step that would gain less than this share of the loss is the last."""
STILL_MOVING = 5e-3
"""A last step that moves a linear predictor so far shows that the optimum is at infinity."""


def descend(
    loss: Loss, basis: Floats, coef: Floats, scale: Floats | None = None, enough: float = 0.0
) -> Optimum:
    """The optimum, from `coef` by steps that are halved until they gain.

    Steps are solved for in the columns of `scale`, in which the Hessian should be of order one.
    One that would gain less than `enough` is the last.
    """
    scale = np.eye(len(coef)) if scale is None else scale
    value, gradient, hessian = loss.derivatives(basis, coef)
    step, noise = np.zeros(len(coef)), 1e-2 * loss.negligible
    for _ in range(MOST_STEPS if len(coef) else 0):
        root = _inverse_root(hessian, scale)
        step = -root @ (pull := gradient @ root)
        for share in 0.5 ** np.arange(60):
            trial = loss.derivatives(basis, coef + share * step)
            if trial[0] <= value + 0.1 * noise:
                break
        else:
            break
        coef, (value, gradient, hessian) = coef + share * step, trial
        if pull @ pull <= CONVERGED * value + noise + enough:
            break
    move = loss.predictor(basis, coef + step) - loss.predictor(basis, coef)
    separated = bool(np.abs(move).max(initial=0) > STILL_MOVING)
    return Optimum(coef, _inverse_root(hessian, scale), max(2 * value, 0.0), separated)


def _inverse_root(hessian: Floats, scale: Floats) -> Floats:
    """The floor keeps it finite along a direction in which the loss has gone flat."""
    values, vectors = np.linalg.eigh(scale.T @ hessian @ scale)
    return scale @ vectors / np.sqrt(np.maximum(values, 1e-15 * values.max(initial=1e-3)))
