"""Estimate how much work is left in a tree, by following a sample of its branches.

Each of a few tasks is searched for one slice. What is left of them is a new generation of tasks,
from which a few are drawn to stand for the rest (Rubinstein's stochastic enumeration). The weighted
sum of the slices is unbiased, and mostly too low, since rare branches hold much of a tree.
"""

from __future__ import annotations

import math
import random
import time
from collections import deque
from collections.abc import Callable, Generator

import numpy as np

from holiform.engines.native.runtime.messages import Find, Targets, Task
from holiform.engines.native.runtime.plan import Plan
from holiform.engines.native.runtime.worker import Worker
from holiform.engines.native.tree.screens import PASSED
from holiform.engines.native.tree.state import NEEDED

_FIRST_SAMPLE = 6
_LARGEST_SAMPLE = 48
_ENDLESS = 2e13
"""Work that would take hours."""


class Survey:
    def __init__(self, plan: Plan, targets: Callable[[], Targets]) -> None:
        self.worker, self._targets, self._random = Worker(plan), targets, random.Random(0)
        self.tasks: list[Task] = []
        """What the next pass estimates."""
        self.estimates: deque[float] = deque(maxlen=5)
        self._partial = 0.0
        self._finds: list[Find] = []
        self._steps = self._forever()

    @property
    def likely(self) -> float:
        """The mean of the recent passes, or more if the one under way has already come to that."""
        estimates = self.estimates.copy()
        total = sum(estimates)
        return max(total / max(len(estimates), 1), (total + self._partial) / (len(estimates) + 1))

    @property
    def least(self) -> float:
        """The lower median of two or more recent passes, which is seldom too high."""
        estimates = sorted(self.estimates.copy())
        return estimates[(len(estimates) - 1) // 2] if len(estimates) > 1 else 0.0

    def forget(self) -> None:
        self.estimates.clear()
        self._steps, self._partial = self._forever(), 0.0

    def run(self, seconds: float) -> list[Find]:
        until = time.perf_counter() + seconds
        while time.perf_counter() < until and not self.worker.tree.stop:
            next(self._steps)
        finds, self._finds = self._finds, []
        return finds

    def _forever(self) -> Generator[None, None, None]:
        width, worker = _FIRST_SAMPLE, self.worker
        while True:
            tasks = [(task, 1.0) for task in self.tasks]
            while tasks and self._partial < _ENDLESS:
                sample, tasks = self._draw(tasks, width), []
                for task, weight in sample:
                    before = worker.work
                    worker.start(task)
                    # A slice must outlast the way back to its task, and the step that it is in.
                    nodes = worker.tree.nodes + _taken(task) + 4
                    while worker.busy and (worker.tree.nodes < nodes or worker.in_mid_step):
                        finds = worker.run(self._targets, 0.0, deque())
                        self._finds += [find for find in finds if find.verdict & PASSED]
                        yield
                    tasks += [(left, weight) for left in worker.surrender()]
                    self._partial += weight * (worker.work - before)
            if self._partial < _ENDLESS:
                width = min(width * 3 // 2, _LARGEST_SAMPLE)
            self.estimates.append(self._partial)
            self._partial = 0.0
            yield

    def _draw(self, tasks: list[tuple[Task, float]], width: int) -> list[tuple[Task, float]]:
        """About `width` weighted tasks, with those that look large drawn more often."""
        if len(tasks) <= width:
            return tasks
        logs = np.array([math.log(weight) + self._log_size(task) for task, weight in tasks])
        shares = np.exp(logs - logs.max())
        chances = np.minimum(width * (0.8 * shares / shares.sum() + 0.2 / len(tasks)), 1.0)
        drawn = np.diff(np.floor(np.append(0, chances.cumsum()) + self._random.random()))
        return [(tasks[i][0], tasks[i][1] / chances[i]) for i in np.flatnonzero(drawn)]

    def _log_size(self, task: Task) -> float:
        """A guess: a small power of the number of subsets, and less the nearer its bound is."""
        free, taken = self.worker.tree.layout.count - len(task.decisions), _taken(task)
        picks = min(max(task.high - taken, 0), max(free, 0) // 2)
        cutoff = self._targets().cutoff[max(task.low, min(taken, task.high))]
        room = min(max(1 - task.bound / cutoff, 1e-3), 1.0) if cutoff > 0 else 1e-3
        return 0.2 * math.log(math.comb(max(free, 0), picks)) + 2 * math.log(room)


def _taken(task: Task) -> int:
    return int((task.decisions[:, 1] == NEEDED).sum())
