"""What workers and their coordinator tell each other. All of it can be pickled."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from holiform.support.arrays import Floats, Ints, Subset


class Task(NamedTuple):
    """The subsets that agree with some decisions and have a size from `low` to `high`."""

    decisions: Ints
    """Rows of a candidate and its state."""
    low: int
    high: int
    bound: float = 0.0


class Find(NamedTuple):
    """A leaf that the screens did not rule out."""

    value: float
    """Its objective in the plan's scale if the verdict is EXACT, and otherwise a lower bound."""
    subset: Subset
    columns: int
    verdict: int


@dataclass(frozen=True, eq=False)
class Targets:
    """The values of `Limits` at one moment."""

    cutoff: Floats
    loose: Floats
    holders: dict[int, tuple[float, Subset]]
    """For sizes where ties may be countless: the objective that ties, and the subset to precede."""
    threshold: float
    """The score to beat."""
    incumbents: dict[int | None, Subset]
    """The best subset of each pool that has one."""
