"""How a search divides its time among proving, improving and looking ahead."""

from __future__ import annotations

import enum

from holiform.engines.base import Budget
from holiform.engines.native.runtime.survey import Survey

_EASY, _EASY_BY_SIZE = 0.02, 0.15
"""Seconds within which most searches end. They get nothing but the tree."""
_STEPS = 10
_NEAR_SHARE, _FAR_SHARE, _MOST_SHARE = 0.03, 0.35, 0.85
_FIRST_SECONDS = 1.5
"""When a proof is far, local search has most of the time until it has had this much."""
_GROWING_SHARE, _GROWING_SECONDS = 0.6, 0.2
"""What local search gets at first, once a growing search has turned out not to be easy."""
_MOMENTUM = 4.0
_MOST_BY_SIZE = 0.06
"""The most that local search can earn at given sizes, where the tree soon finds good models too."""
_SURVEY_SHARE, _FIRST_SURVEY_SHARE, _LAST_SURVEY_SHARE = 0.03, 0.1, 0.4
_LEAST_GROWTH, _TELLING_RUNG = 1.6, 1.0
"""Once one size takes a second, each further one below the best costs at least this much more."""
_SURE_AFTER = 3.0
"""Multiples of the quiet time after which a smaller excess over the horizon is enough to stop."""


class Job(enum.Enum):
    TREE = enum.auto()
    LOCAL = enum.auto()
    SURVEY = enum.auto()


class Pace:
    """Times are seconds of one thread, unless they are readings of the clock."""

    def __init__(
        self, budget: Budget, bounded: bool, by_size: bool, growing: bool = False, step: float = 0.0
    ) -> None:
        """A `growing` search starts from smaller models, and wants good ones before proofs.

        `step` is about how long one node's fit takes.
        """
        self._growing, self.least_round = growing, _STEPS * step
        """The end of a round loses the fits that are under way, so a round must hold many."""
        self._easy = max(_EASY_BY_SIZE if by_size else _EASY, self.least_round)
        self._most_earned = _MOST_BY_SIZE if by_size else _MOST_SHARE
        self._budget, self._bounded, self._threads = budget, bounded, budget.n_jobs
        self.spent = dict.fromkeys(Job, 0.0)
        self.work = 0
        """What the tree got done in its time, in the kernels' own unit."""
        self.survey: Survey | None = None
        self._began = self._improved = budget.clock.elapsed()
        self._rungs, self._climb = dict[int, float](), 0.0
        """The time spent on each size alone, and what that implies for the whole proof."""
        self._earned, self._away, self.gave_up = 0.0, 0.0, False

    def note_gain(self, job: Job) -> None:
        """Some pool has a better model. Local search earns time by being the one to find it."""
        self._improved = self._budget.clock.elapsed()
        if job is Job.LOCAL:
            self._earned = _MOMENTUM * self.spent[Job.LOCAL]

    def note_absence(self, seconds: float, threads: int, gained: bool) -> None:
        """An executor with so many threads had the tree for this long."""
        self._away, self._threads = self._away + seconds * self._budget.n_jobs, threads
        if gained:
            self.note_gain(Job.TREE)

    def note_rung(self, size: int, seconds: float, best_size: int) -> None:
        """The tree had this long for one size alone, and each size up to the best costs more."""
        self._rungs[size] = self._rungs.get(size, 0.0) + seconds
        growth = _LEAST_GROWTH ** min(max(best_size - size, 0), 100)
        if self._rungs[size] > _TELLING_RUNG:
            self._climb = self._rungs[size] * growth / self._threads

    def _seconds(self, work: float) -> float:
        return work * self.spent[Job.TREE] / max(self.work, 1) / self._threads

    @property
    def proof_seconds(self) -> float:
        """The clock time that the rest of the tree is likely to take, as far as is known."""
        return max(self._seconds(self.survey.likely) if self.survey else 0.0, self._climb)

    @property
    def _is_surveyed(self) -> bool:
        return self.survey is not None and len(self.survey.estimates) > 0

    @property
    def is_far(self) -> bool:
        """Whether the time that is left will not be enough for a proof."""
        too_long = self.proof_seconds > min(2 * self._budget.remaining(), self._budget.horizon)
        return too_long or not (self._bounded or self._is_surveyed)

    @property
    def doubt(self) -> float:
        """The share of the time to spend as if the proof will not be finished."""
        if not self._is_surveyed:
            return 0.5
        return min(0.05 + self.proof_seconds / max(self._budget.remaining(), 1e-9), 0.3)

    def next_job(self) -> Job:
        total, local = sum(self.spent.values()) + self._away, self.spent[Job.LOCAL]
        if self.survey is not None:
            share = _SURVEY_SHARE
            if len(self.survey.estimates) < 2:  # and so too few to stop by
                quiet = self._budget.clock.elapsed() - self._improved > self._budget.quiet
                share = _LAST_SURVEY_SHARE if quiet and self.is_far else _FIRST_SURVEY_SHARE
            if self.spent[Job.SURVEY] < share * total:
                return Job.SURVEY
        due = max(_NEAR_SHARE * (total - self._easy), min(self._earned, self._most_earned * total))
        if self._growing:
            due = max(due, min(_GROWING_SHARE * (total - _EASY), _GROWING_SECONDS))
        if self.is_far:
            due = max(due, _FIRST_SECONDS, _FAR_SHARE * total)
        return Job.LOCAL if local < min(due, _MOST_SHARE * (total - _EASY / 2)) else Job.TREE

    def has_given_up(self, found: bool) -> bool:
        self.gave_up = self.gave_up or self._is_futile(found)
        return self.gave_up

    def _is_futile(self, found: bool) -> bool:
        """Whether the best model has stood for long, and the proof lies far beyond the horizon."""
        budget, now = self._budget, self._budget.clock.elapsed()
        quiet = budget.quiet * (1 if found else 3)
        if now - self._improved < min(max(2 * (self._improved - self._began), quiet), 2 * quiet):
            return False
        excess = 1 if now - self._began > _SURE_AFTER * quiet else 5
        least = max(self._seconds(self.survey.least) if self.survey else 0.0, self._climb)
        return least > excess * budget.horizon
