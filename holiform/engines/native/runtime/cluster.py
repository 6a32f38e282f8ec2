"""Spread subtrees over a user's executor, in rounds that share the incumbents.

A round is a pure function of its tasks and targets, so an executor may repeat it elsewhere.
"""

from __future__ import annotations

import time
from collections import deque
from dataclasses import dataclass, field, replace
from typing import Any

from holiform.engines.base import Clock
from holiform.engines.native.runtime.ledger import Ledger
from holiform.engines.native.runtime.messages import Find, Targets, Task
from holiform.engines.native.runtime.plan import Plan
from holiform.engines.native.runtime.watch import Watch
from holiform.engines.native.runtime.worker import Worker
from holiform.problem.conditions import OwnCheck
from holiform.problem.goal import Goal
from holiform.problem.problem import Problem
from holiform.support import forks
from holiform.support.blas import one_blas_thread
from holiform.support.dispatch import Dispatcher

_ROUND = 0.25
_MOST_FINDS = 200
_MOST_TASKS = 16


@dataclass
class _Site:
    """A problem, and the plan that a process builds from it on first use."""

    problem: Problem
    goal: Goal
    _plans: list[Plan] = field(default_factory=list)

    def worker(self) -> Worker:
        with _planning:
            if not self._plans:
                self._plans.append(Plan(self.problem, self.goal, 1, Clock()))
        return Worker(self._plans[0])


_planning = forks.Lock()


def _round(site: _Site, tasks: list[Task], targets: Targets) -> tuple[list[Find], list[Task], int]:
    """Search for a moment; return the finds, the tasks left and the number of nodes."""
    with one_blas_thread:
        worker, queue, finds = site.worker(), deque(tasks), []
    until = time.perf_counter() + _ROUND
    while worker.busy or queue:
        finds += worker.run(lambda: targets, 0.02, queue)
        # A step that is cut short is done again, so cut one only if that repeat will be cheaper.
        if (len(finds) > _MOST_FINDS or time.perf_counter() > until) and not worker.in_mid_step:
            break
    return finds, [*worker.surrender(), *queue], worker.tree.nodes


class Cluster:
    """One search's use of an executor. Its problem goes to each worker once."""

    def __init__(self, plan: Plan, ledger: Ledger, executor: Any) -> None:
        self._ledger = ledger
        self._dispatcher = Dispatcher(executor, _Site(_without_user_code(plan.problem), plan.goal))

    @property
    def capacity(self) -> int:
        return self._dispatcher.capacity(default=2)

    def run(self, tasks: list[Task], watch: Watch) -> list[Task]:
        """Search until done or told to stop, and return what is left."""
        waiting, ledger = tasks[::-1], self._ledger
        out: dict[object, list[Task]] = {}

        def frontier() -> list[Task]:
            return [*waiting, *(task for batch in out.values() for task in batch)]

        if not tasks or watch.should_stop(frontier):
            return tasks
        with self._dispatcher as dispatcher:
            while (waiting or out) and not watch.should_stop(frontier):
                capacity = self.capacity + 1  # one more, to hide the round trip
                while waiting and len(out) < capacity:
                    # The deepest tasks go first, which keeps the list as short as a stack.
                    count = min(max(len(waiting) // capacity, 1), _MOST_TASKS)
                    out[tag := object()] = batch = [waiting.pop() for _ in range(count)]
                    dispatcher.submit(tag, _round, batch, ledger.targets)
                for tag, (finds, left, visited) in dispatcher.collect(0.05):
                    del out[tag]
                    waiting += left[::-1]
                    ledger.nodes += visited
                    ledger.enter(finds)
        return frontier()[::-1]


def _without_user_code(problem: Problem) -> Problem:
    """Users' checks run on the coordinator; a stand-in tells workers that some check remains."""
    conditions = tuple(
        replace(c, function=bool) if isinstance(c, OwnCheck) else c for c in problem.conditions
    )
    return replace(problem, conditions=conditions)
