"""What is known of each row besides its predictors."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from holiform.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Observations:
    """The response as R's `glm` holds it, with everything else that has a value for each row."""

    y: Floats
    """A proportion, for successes and failures."""
    weights: Floats | None = None
    """Prior weights, times the number of trials for a `cbind` response."""
    offset: Floats | None = None
    trials: Floats | None = None
    """The number of trials, for a `cbind` response."""

    @classmethod
    def of(cls, response: Floats, weights: Floats | None, offset: Floats | None) -> Observations:
        """From a response of one column, or of two: successes and failures."""
        if response.ndim == 1:
            return cls(response, weights, offset)
        trials = response.sum(axis=1)
        y = np.divide(response[:, 0], trials, out=np.zeros_like(trials), where=trials != 0)
        return cls(y, trials if weights is None else trials * weights, offset, trials)

    def __len__(self) -> int:
        return len(self.y)

    @cached_property
    def w(self) -> Floats:
        """The weights, with ones where none were given."""
        return np.ones(len(self.y)) if self.weights is None else self.weights

    @property
    def y_less_offset(self) -> Floats:
        return self.y if self.offset is None else self.y - self.offset

    def plus_offset(self, eta: Floats) -> Floats:
        return eta if self.offset is None else eta + self.offset

    def take(self, rows: Any) -> Observations:
        """These rows, by position or by mask."""
        parts = self.weights, self.offset, self.trials
        return Observations(self.y[rows], *(x if x is None else x[rows] for x in parts))
