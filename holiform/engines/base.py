"""What every engine offers, and the resources that it may use."""

from __future__ import annotations

import contextlib
import math
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from holiform.problem.goal import Goal, Solution
from holiform.problem.problem import Problem


class Clock:
    """Seconds since a call began, compilation aside."""

    def __init__(self) -> None:
        self._start = time.monotonic()
        self.cancelled = threading.Event()
        """Set to end every search on this clock, as when another thread was interrupted."""

    def elapsed(self) -> float:
        return time.monotonic() - self._start

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        before = self.elapsed()
        try:
            yield
        finally:
            self._start = time.monotonic() - before


@dataclass(frozen=True)
class Budget:
    """The time and the cores that a search may use, and where it reports its progress."""

    limit: float = math.inf
    """The reading of the clock at which to stop."""
    n_jobs: int = 1
    executor: Any = None
    report: Callable[..., None] | None = None
    """Called now and then, on the caller's thread, with the best objective and the gap, and
    perhaps what is proved, in words."""
    patience: float = math.inf
    """The reading at which to stop if nothing valid has been found."""
    clock: Clock = field(default_factory=Clock)
    quiet: float = math.inf
    """Seconds with no better model after which a search may stop, if a proof is out of reach."""
    horizon: float = math.inf
    """The seconds within which a proof counts as within reach."""

    def remaining(self, found: bool = True) -> float:
        if self.clock.cancelled.is_set():
            return 0.0
        limit = self.limit if found else min(self.limit, self.patience)
        return max(limit - self.clock.elapsed(), 0.0)

    def share(self, part: float) -> Budget:
        """A budget with this share of the time that is left."""
        return replace(self, limit=self.clock.elapsed() + part * self.remaining())


class Engine(ABC):
    def _pose(self, problem: Problem) -> Problem:
        """The same problem, in the form that this engine takes best."""
        return problem

    @abstractmethod
    def _solve(self, problem: Problem, goal: Goal, budget: Budget) -> tuple[Solution, ...]:
        """One solution for each of the goal's sizes, or a single one if the goal has a score.

        With no time left, an engine still makes a brief attempt to find something.
        """
