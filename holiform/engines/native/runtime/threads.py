"""Run a search on this machine's cores. Only the calling thread touches the ledger."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

from holiform.engines.native.runtime.ledger import Ledger
from holiform.engines.native.runtime.local_search import LocalSearch
from holiform.engines.native.runtime.messages import Find, Task
from holiform.engines.native.runtime.plan import Plan
from holiform.engines.native.runtime.watch import Watch
from holiform.engines.native.runtime.worker import Worker

_ALONE = 0.015
"""Most searches end before threads could repay their start."""
_SLICE = 0.02
_HEAVY = 1e9
"""With more rows × columns² a single step is slow, so it must run where it can be interrupted."""


class Crew:
    """Workers that share a queue of tasks, and restock it from their own trees."""

    def __init__(self, plan: Plan, ledger: Ledger, threads: int) -> None:
        self._plan, self._ledger, self._threads = plan, ledger, threads
        self._queue, self._workers = deque[Task](), [Worker(plan)]
        self._local: LocalSearch | None = None
        self._local_seconds, self._began = 0.0, time.perf_counter()
        sample = plan.problem.sample
        self._heavy = not sample.family.is_gaussian and sample.n * sample.p**2 > _HEAVY

    def frontier(self) -> list[Task]:
        return [*self._queue.copy(), *(task for w in self._workers for task in w.frontier())]

    def run(self, tasks: list[Task], watch: Watch) -> list[Task]:
        """Search until done or told to stop, and return what is left."""
        self._queue.extend(tasks)
        self._sizes = range(
            min((t.low for t in tasks), default=0), max((t.high for t in tasks), default=0) + 1
        )
        first, stopped, began = self._workers[0], False, self._elapsed()
        while (first.busy or self._queue) and not stopped:
            if self._heavy or (self._threads > 1 and self._elapsed() - began > _ALONE):
                self._run_together(watch)
                break
            job = self._improve if self._is_time_to_improve() else self._job(first)
            self._ledger.enter(job())
            stopped = watch.should_stop(self.frontier)
        left = [*(task for worker in self._workers for task in worker.surrender()), *self._queue]
        self._queue.clear()
        for worker in self._workers:
            self._ledger.nodes += worker.tree.nodes
            worker.tree.nodes = 0
        return left

    def _interrupt(self, stop: bool) -> None:
        for worker in [*self._workers, *([self._local.worker] if self._local else [])]:
            worker.tree.stop = stop

    def _elapsed(self) -> float:
        return time.perf_counter() - self._began

    def _job(self, worker: Worker) -> Callable[[], list[Find]]:
        seconds = min(self._elapsed() / 4, _SLICE)
        return lambda: worker.run(lambda: self._ledger.targets, seconds, self._queue)

    def _is_time_to_improve(self) -> bool:
        """Local search gets a little time, and at first most of it if the tree has no bounds."""
        elapsed = self._elapsed()
        share = 0.04 * (elapsed - 0.05)
        if not self._plan.bounded:
            share += 0.7 * min(elapsed - 0.01, 3.0)
        return self._local_seconds < share

    def _improve(self) -> list[Find]:
        began, ledger, goal = time.perf_counter(), self._ledger, self._plan.goal
        self._local = self._local or LocalSearch(self._plan)
        starts = {}
        for key, pool in list(ledger.pools.items()):
            if key is not None and key not in self._sizes:
                continue
            ranked = pool.ranked()
            subset = ranked[0].subset if ranked else ()
            starts[key or len(subset) or goal.sizes[0]] = subset
        finds = self._local.run(starts, _SLICE / 4)
        self._local_seconds += time.perf_counter() - began
        return finds

    def _run_together(self, watch: Watch) -> None:
        self._workers += [Worker(self._plan) for _ in range(self._threads - len(self._workers))]
        parked, queue = list(self._workers), self._queue
        running: dict[Future[list[Find]], tuple[Worker, bool]] = {}
        with ThreadPoolExecutor(self._threads, "holiform") as threads:
            try:
                while not watch.should_stop(self.frontier):
                    for worker in parked:
                        if self._threads > 1 and len(queue) < self._threads:
                            queue.extend(worker.donate(0.5))
                    for worker in [worker for worker in parked if worker.busy or queue]:
                        improving = any(local for _, local in running.values())
                        local = not improving and self._is_time_to_improve()
                        job = self._improve if local else self._job(worker)
                        running[threads.submit(job)] = worker, local
                        parked.remove(worker)
                    if not running:
                        break
                    for future in wait(running, 0.05, FIRST_COMPLETED).done:
                        parked.append(running.pop(future)[0])
                        self._ledger.enter(future.result())
            finally:
                self._interrupt(True)
        self._interrupt(False)
        for future in running:
            self._ledger.enter(future.result())
