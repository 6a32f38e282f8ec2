"""Which columns leave the likelihood of classes or of times to an event without a maximum."""

from __future__ import annotations

import numpy as np

from holiform.fitting.aliasing import independent
from holiform.fitting.losses.joint import JointLoss
from holiform.matrix.base import Matrix
from holiform.support.arrays import Subset

_FLAT = 1e-7
"""A fit that runs off to infinity ends with less curvature than this on orthonormal columns."""


class Monotone:
    """Answers, and remembers, the questions of `Separation` for a `JointLoss`."""

    def __init__(self, matrix: Matrix, loss: JointLoss) -> None:
        self._matrix, self._loss = matrix, loss
        self._counts: dict[Subset, int] = {(): 0}

    def is_added(self, own: Subset, base: Subset) -> bool:
        """Whether the columns `own` open a way to infinity that the columns `base` lack."""
        if not own or not (ways := self._ways(base + own)):
            return False
        return ways > self._ways(base)

    def _ways(self, columns: Subset) -> int:
        if columns not in self._counts:
            self._counts[columns] = self._flat_directions(columns)
        return self._counts[columns]

    def _flat_directions(self, columns: Subset) -> int:
        """How many combinations of coefficients the limit of the fit leaves undetermined."""
        loss, w = self._loss, self._loss.observed.w
        X, scale = self._matrix.columns(list(columns)), np.sqrt(w)[:, None]
        plain = len(columns) == 1 and loss.centred
        if plain and not loss.is_monotone(X[:, 0]):
            return 0
        X -= loss.centred * (w @ X / w.sum())
        X /= np.maximum(np.sqrt(w @ X**2), 1e-300)
        frame = independent(loss.identified(X) * scale, np.full(len(columns), 1e-7))[1] / scale
        basis = np.column_stack([frame, np.full((len(w), int(loss.intercept)), w.sum() ** -0.5)])
        fit = loss.fit(basis, np.empty(0))
        if fit is None or not (fit.separated or plain):
            return 0
        slopes = fit.root[: loss.width * frame.shape[1]]
        return max(int((np.linalg.svd(slopes, compute_uv=False) > _FLAT**-0.5).sum()), 1)
