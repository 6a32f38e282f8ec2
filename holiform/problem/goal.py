"""What an engine is asked for, and what it answers."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field

from holiform.problem.conditions import ResidualTest
from holiform.support.arrays import Floats, Ints, Subset


class Score(ABC):
    """Ranks subsets of different widths on one scale; lower is better."""

    charged: tuple[ResidualTest, ...] = ()
    """Tests that a subset may fail at the price of `charge`."""

    @abstractmethod
    def value(self, objective: float, columns: int, powers: int = 0) -> float:
        """The score before any charge. It never falls as the objective or the powers rise."""

    @abstractmethod
    def objective(self, score: float | Floats, columns: Ints, powers: int = 0) -> Floats:
        """The inverse of `value`: the objective that gives this score at each width."""

    def charge(self, test: ResidualTest, pvalue: Floats) -> Floats:
        """What is added to the score for this p-value; it never rises with the p-value."""
        return 0 * pvalue

    def progress(self, solution: Solution, sizes: tuple[int, ...]) -> str:
        """What an unfinished search has proved, for the progress bar; or nothing to say."""
        return ""


@dataclass(frozen=True)
class Goal:
    """The `nbest` valid subsets of each size by objective, or of all sizes together by `score`."""

    sizes: tuple[int, ...]
    nbest: int = 1
    score: Score | None = None
    any_will_do: bool = False
    """Stop at the first valid subset."""
    within: float = math.inf
    """No subset is wanted whose score is more than this above the best."""
    starts: tuple[Subset, ...] = field(default=(), compare=False)
    """Subsets that are likely to be good, valid or not. They can change how soon a search ends,
    and never what a finished one says."""


@dataclass(frozen=True)
class Found:
    """A valid subset."""

    subset: Subset
    columns: int
    objective: float
    score: float
    """The objective itself, unless the goal has a score."""
    powers: int = 0
    """How many its forms estimate."""


@dataclass(frozen=True)
class Solution:
    """The answer for one size, or for all sizes together if the goal has a score."""

    found: tuple[Found, ...]
    """Best first; ties in formula order."""
    proved: bool
    """No valid subset is better than those found; with none found, none exists."""
    gap: float = 0.0
    """The largest share of its objective by which the best might yet be beaten."""
    nodes: int = 0
    unchecked: Subset | None = None
    """The best subset with only firm conditions imposed, if the engine proved that on the way."""
    caveat: str | None = None
    """Why the answer is not proved, when that is not for lack of time."""
    bounds: Mapping[int, float] | None = None
    """For each size that is not settled, an objective that no subset left there is under.

    None if the engine knows only the gap.
    """
    gave_up: bool = False
    """The search ended before its time, because it had stopped improving and a proof was far."""
