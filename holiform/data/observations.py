"""What is known of each row besides its predictors."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from holiform.support.arrays import Floats, Ints

_BY_ROW = ("y", "weights", "offset", "trials", "frequencies", "time", "start", "strata")


@dataclass(frozen=True, eq=False)
class Observations:
    """The response as R's `glm` holds it, with everything else that has a value for each row."""

    y: Floats
    """A proportion, for successes and failures; 0 or 1 for an event; a position in `levels`."""
    weights: Floats | None = None
    """Prior weights, times the number of trials for a `cbind` response."""
    offset: Floats | None = None
    trials: Floats | None = None
    """The number of trials, for a `cbind` response."""
    frequencies: Floats | None = None
    """How many observations each row stands for: whole numbers of at least one."""
    time: Floats | None = None
    """When a row of survival data had its event, or was censored."""
    start: Floats | None = None
    """When it came under observation, if that was given."""
    strata: Ints | None = None
    """A code for each row. Rows share a baseline hazard if they share a code."""
    levels: tuple[str, ...] | None = None
    """The classes of a response that is a factor."""

    @classmethod
    def of(
        cls,
        response: Floats,
        weights: Floats | None,
        offset: Floats | None,
        frequencies: Floats | None = None,
        *,
        survival: bool = False,
        strata: Ints | None = None,
        levels: tuple[str, ...] | None = None,
    ) -> Observations:
        """From a response of one column, or of two: successes and failures.

        The columns of a `survival` response are any start, the time and the event.
        """
        if survival:
            *start, time, event = map(np.ascontiguousarray, response.T)
            entry = start[0] if start else None
            return cls(event, weights, offset, None, frequencies, time, entry, strata)
        if response.ndim == 1:
            return cls(response, weights, offset, None, frequencies, levels=levels or None)
        trials = response.sum(axis=1)
        y = np.divide(response[:, 0], trials, out=np.zeros_like(trials), where=trials != 0)
        return cls(y, trials if weights is None else trials * weights, offset, trials, frequencies)

    @cached_property
    def prior(self) -> Floats:
        """The weight of one observation of each row, with ones where none were given."""
        return np.ones(len(self.y)) if self.weights is None else self.weights

    @cached_property
    def counts(self) -> Floats:
        """The frequencies, with ones where none were given."""
        return np.ones(len(self.y)) if self.frequencies is None else self.frequencies

    @cached_property
    def w(self) -> Floats:
        """The weight of each row in a loss: that of all the observations that it stands for."""
        return self.prior if self.frequencies is None else self.prior * self.frequencies

    @property
    def is_weighted(self) -> bool:
        """Whether `w` may be other than ones."""
        return self.weights is not None or self.frequencies is not None

    @cached_property
    def nobs(self) -> int:
        """The number of observations of positive weight."""
        return int(self.counts @ (self.prior > 0)) if self.is_weighted else len(self.y)

    @property
    def varies(self) -> bool:
        """Whether the response leaves anything to explain."""
        if self.time is not None:
            return bool(self.y.any())
        return bool(np.ptp(self.y) > 0 or (self.offset is not None and self.y.any()))

    @property
    def y_less_offset(self) -> Floats:
        return self.y if self.offset is None else self.y - self.offset

    def plus_offset(self, eta: Floats) -> Floats:
        return eta if self.offset is None else eta + self.offset

    def copies(self) -> Ints:
        """Each row's position, once for every observation that it stands for."""
        return np.repeat(np.arange(len(self.y)), self.counts.astype(np.int64))

    def take(self, rows: Any) -> Observations:
        """These rows, by position or by mask."""
        parts = {name: getattr(self, name) for name in _BY_ROW}
        return replace(self, **{name: x[rows] for name, x in parts.items() if x is not None})

    def joined(self, other: Observations) -> Observations:
        """These rows, and then some others of the same response."""
        parts = {name: (getattr(self, name), getattr(other, name)) for name in _BY_ROW}
        parts["weights"], parts["frequencies"] = (
            (self.prior, other.prior),
            (self.counts, other.counts),
        )
        given: dict[str, Any] = {k: np.concatenate(x) for k, x in parts.items() if x[0] is not None}
        return replace(self, **given)
