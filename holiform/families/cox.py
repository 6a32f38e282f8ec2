"""Cox's proportional hazards model, for times to an event."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from holiform.data.observations import Observations
from holiform.errors import DataError, OptionError
from holiform.families.distribution import JointDistribution
from holiform.families.links import Link, Log
from holiform.matrix import Design
from holiform.support.arguments import one_of
from holiform.support.arrays import Floats

_MOST_TIED = 2 * 10**7
_SAME_TIME = float(np.finfo(float).eps) ** 0.5


@dataclass(frozen=True)
class Cox(JointDistribution):
    """A row's hazard is its stratum's times exp(η), as in R's `survival::coxph`."""

    ties: str = "efron"

    name, r_name = "cox", "coxph"
    takes_times = absorbs_intercept = True
    sign_of_separation = (
        "the likelihood is monotone, as when a group has no events, or has all of its events first"
    )
    typical: ClassVar[Mapping[str, str]] = {"ties": "efron"}

    def __post_init__(self) -> None:
        object.__setattr__(self, "ties", one_of(self.ties, "ties", ("efron", "breslow")))

    def links(self) -> tuple[Link, ...]:
        return (Log(),)

    def check(self, design: Design) -> None:
        observed, name = design.observations, design.response.name
        events = observed.counts @ (observed.y * (observed.w > 0))
        if not events:
            raise DataError(
                f"The response {name} has no events in the rows used: every time is censored. An "
                "event is coded 1 among 0s and 1s, or 2 among 1s and 2s."
            )
        start, time = merged_times(observed)
        if start is not None and len(empty := np.flatnonzero(start >= time)):
            raise DataError(
                f"The response {name} stops when it starts, up to rounding error, in row "
                f"{design.index[empty[0]]}. Mend that row, or drop it."
            )
        if self.ties == "efron" and events > max(_MOST_TIED, len(observed.y)):
            raise OptionError(
                f"Efron's method has a term for each event, and the frequencies make {events:,.0f} "
                'of them. Use ties="breslow".'
            )

    def needs_sandwich(self, observed: Observations) -> bool:
        """`coxph` takes weights that are not whole numbers for sampling weights."""
        return observed.weights is not None and bool((observed.weights % 1).any())


def merged_times(observed: Observations) -> tuple[Floats | None, Floats]:
    """Any starts, and the times, with those that differ by rounding made equal as in `coxph`."""
    assert observed.time is not None
    every = observed.time if observed.start is None else np.r_[observed.start, observed.time]
    values, place = np.unique(every, return_inverse=True)
    size = np.abs(values[np.isfinite(values)]).mean() if len(values) else 0.0
    is_first = np.r_[True, np.diff(values) > _SAME_TIME * max(size, 1.0)][: len(values)]
    merged = values[is_first][np.cumsum(is_first) - 1][place]
    count = len(observed.time)
    return None if observed.start is None else merged[:count], merged[len(merged) - count :]
