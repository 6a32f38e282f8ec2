"""Run a search on this machine's cores. Only the calling thread touches the ledger."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import NamedTuple

from holiform.engines.native.runtime.ledger import Ledger
from holiform.engines.native.runtime.local_search import LocalSearch
from holiform.engines.native.runtime.messages import Find, Targets, Task
from holiform.engines.native.runtime.pace import Job, Pace
from holiform.engines.native.runtime.plan import Plan
from holiform.engines.native.runtime.survey import Survey
from holiform.engines.native.runtime.watch import Watch
from holiform.engines.native.runtime.worker import Worker

_ALONE = 0.015
"""Most searches end before threads could repay their start."""
_SLICE = 0.02


class _Done(NamedTuple):
    job: Job
    finds: list[Find]
    seconds: float
    work: int


class _Hand:
    """What one thread works with. Its local search is built when first needed."""

    def __init__(self, plan: Plan, ledger: Ledger, number: int) -> None:
        self._plan, self._ledger, self._number = plan, ledger, number
        self.worker = Worker(plan)
        self.local: LocalSearch | None = None

    def improve(self, keys: list[int | None], seconds: float) -> list[Find]:
        ledger = self._ledger
        self.local = self.local or LocalSearch(self._plan, lambda: ledger.targets, self._number)
        return self.local.run(keys[:: -1 if self._number % 2 else 1], seconds)


class Crew:
    """Threads that share a queue of tasks, and restock it from their own trees."""

    def __init__(self, plan: Plan, ledger: Ledger, pace: Pace, threads: int) -> None:
        self._plan, self._ledger, self._pace, self._threads = plan, ledger, pace, threads
        self._queue, self._hands = deque[Task](), [_Hand(plan, ledger, 0)]
        self._targets: Callable[[], Targets] = lambda: ledger.targets
        self._keys: list[int | None] = []
        self._surveying = False

    def frontier(self) -> list[Task]:
        return [*self._queue.copy(), *(t for hand in self._hands for t in hand.worker.frontier())]

    def survey(self, tasks: list[Task], anew: bool = False) -> None:
        """Give some time from now on to estimating the work that these tasks hold."""
        survey = self._pace.survey = self._pace.survey or Survey(self._plan, self._targets)
        survey.tasks = list(tasks)
        if anew:
            survey.forget()

    def run(self, tasks: list[Task], watch: Watch) -> list[Task]:
        """Search until done or told to stop, and return what is left."""
        self._queue.extend(tasks)
        low, high = min((t.low for t in tasks), default=0), max((t.high for t in tasks), default=0)
        self._keys = [key for key in self._ledger.pools if key is None or low <= key <= high]
        first, stopped, began = self._hands[0], False, time.perf_counter()
        alone = _ALONE if len(self._hands) == 1 else _ALONE / 10
        while (first.worker.busy or self._queue) and not stopped:
            together = self._threads > 1 and time.perf_counter() - began > alone
            if together or self._plan.root.slow_steps:
                self._run_together(watch)
                break
            self._enter(self._job(first)())
            stopped = watch.should_stop(self.frontier)
        left = [*(task for hand in self._hands for task in hand.worker.surrender()), *self._queue]
        self._queue.clear()
        for hand in self._hands:
            self._ledger.nodes += hand.worker.tree.nodes
            hand.worker.tree.nodes = 0
        return left

    def _interrupt(self, stop: bool) -> None:
        helpers = [self._pace.survey, *(hand.local for hand in self._hands)]
        for worker in [hand.worker for hand in self._hands] + [h.worker for h in helpers if h]:
            worker.tree.stop = stop

    def _job(self, hand: _Hand) -> Callable[[], _Done]:
        pace, worker, survey = self._pace, hand.worker, self._pace.survey
        job, seconds = pace.next_job(), min(sum(pace.spent.values()) / 4, _SLICE)
        if (job is Job.SURVEY and self._surveying) or (job is Job.LOCAL and not self._keys):
            job = Job.TREE
        self._surveying |= job is Job.SURVEY

        def perform() -> _Done:
            began, work = time.perf_counter(), worker.work
            if job is Job.TREE:
                finds = worker.run(self._targets, seconds, self._queue)
            elif job is Job.SURVEY and survey is not None:
                finds = survey.run(max(seconds / 2, 1e-4))
            else:
                finds = hand.improve(self._keys, max(seconds / 3, 1e-4))
            return _Done(job, finds, time.perf_counter() - began, worker.work - work)

        return perform

    def _enter(self, done: _Done) -> None:
        pace, began = self._pace, time.perf_counter()
        gained = self._ledger.enter(done.finds)
        pace.spent[done.job] += done.seconds + time.perf_counter() - began
        pace.work += done.work
        self._surveying &= done.job is not Job.SURVEY
        if gained:
            pace.note_gain(done.job)

    def _run_together(self, watch: Watch) -> None:
        hands, queue = self._hands, self._queue
        hands += [_Hand(self._plan, self._ledger, n) for n in range(len(hands), self._threads)]
        parked = list(hands)
        running: dict[Future[_Done], _Hand] = {}
        with ThreadPoolExecutor(self._threads, "holiform") as threads:
            try:
                while not watch.should_stop(self.frontier):
                    for hand in parked:
                        if self._threads > 1 and len(queue) < self._threads:
                            queue.extend(hand.worker.donate(0.5))
                    for hand in [hand for hand in parked if hand.worker.busy or queue]:
                        running[threads.submit(self._job(hand))] = hand
                        parked.remove(hand)
                    if not running:
                        break
                    for future in wait(running, 0.05, FIRST_COMPLETED).done:
                        parked.append(running.pop(future))
                        self._enter(future.result())
            finally:
                self._interrupt(True)
        self._interrupt(False)
        for future in running:
            self._enter(future.result())
