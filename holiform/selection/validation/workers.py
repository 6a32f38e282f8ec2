"""Run many selections on parts of one design: in turn, on threads or on a user's executor."""

from __future__ import annotations

import contextlib
import math
from collections import deque
from collections.abc import Callable, Hashable, Iterable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

from holiform.engines.base import Budget, Clock
from holiform.options import Options
from holiform.problem.rules import Check
from holiform.support import cores, memory
from holiform.support.blas import one_blas_thread
from holiform.support.dispatch import Dispatcher

if TYPE_CHECKING:
    from holiform.matrix import Design

Task = TypeVar("Task", bound=Hashable)
Result = TypeVar("Result")

_POLL_SECONDS = 0.1
_WORTH_A_THREAD = 0.03
"""Seconds. A quicker task is mostly Python, and threads would only queue for the GIL."""
_PATIENCE = 0.25
"""The share of a stage's time for which an executor may start nothing."""
_ROUND_TRIP = 0.25
"""Seconds that a result may take to come back."""
_COPIES_OF_X = 4
"""What a running task may hold, in units of the design's matrix."""


def portable(options: Options) -> Options:
    """The options as a worker needs them: they pickle, and start no work elsewhere."""
    return replace(options, executor=None, progress=False)


class Workers:
    """Calls `function(shared, task, budget)` for many tasks, all within one budget.

    `shared` goes to each of an executor's workers once, however often `run` is called.
    """

    def __init__(self, shared: Any, design: Design, options: Options, budget: Budget) -> None:
        self._shared, self._budget = shared, budget
        self._stack = contextlib.ExitStack()
        self._dispatcher: Dispatcher | None = None
        self._in_process = isinstance(budget.executor, ThreadPoolExecutor | None)
        self._task_bytes = _COPIES_OF_X * design.matrix.nbytes + 1
        has_checks = any(isinstance(rule, Check) for rule in options.rules)
        self._threads = 1 if has_checks else budget.n_jobs
        if budget.executor is not None:
            self._dispatcher = self._stack.enter_context(Dispatcher(budget.executor, shared))

    def __enter__(self) -> Workers:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is not None and self._dispatcher is not None and len(self._dispatcher):
            self._budget.clock.cancelled.set()
        self._stack.close()

    @property
    def width(self) -> int:
        """How many tasks run at once."""
        return 1 if self._dispatcher is None else self._dispatcher.capacity(self._budget.n_jobs)

    def run(
        self,
        function: Callable[[Any, Task, Budget], Result],
        tasks: Iterable[Task],
        show: Callable[[int], None],
        share: float = 1.0,
        each: float = math.inf,
    ) -> dict[Task, Result]:
        """The result of each task, in no fixed order. `show` is told how many are done.

        The tasks divide a `share` of the time that is left, and none gets more than `each`
        seconds. Once the whole budget is spent, only the first task is still started. An executor
        that starts nothing, or overruns, is given up, and its tasks run here.
        """
        waiting, results = deque(tasks), dict[Task, Result]()
        total, stage = len(waiting), self._budget.share(share)
        if total > 1:
            self._stack.enter_context(one_blas_thread)

        began, length = stage.clock.elapsed(), stage.remaining()
        first_start, last_end = began + _PATIENCE * length, math.inf
        if math.isfinite(length):  # it may take half of what the later stages have
            last_end = began + max((length + self._budget.remaining()) / 2, length + _ROUND_TRIP)

        def seconds(width: int) -> float:
            return min(each, stage.remaining() / math.ceil(len(waiting) / width))

        while True:
            if self._budget.clock.cancelled.is_set():
                raise CancelledError
            if self._dispatcher is not None and self._budget.executor is not None:
                deadline = last_end if self._dispatcher.has_started else first_start
                if len(self._dispatcher) and stage.clock.elapsed() > deadline:
                    waiting.extendleft(reversed(self._take_back(self._dispatcher)))
                    stage = replace(stage, executor=self._budget.executor)
            if (results or len(self._dispatcher or ())) and not self._budget.remaining():
                waiting.clear()
            show(len(results))
            dispatcher = self._dispatcher
            if not waiting and (dispatcher is None or not len(dispatcher)):
                return results
            if dispatcher is None or total == 1:
                start, allowed, task = stage.clock.elapsed(), seconds(1), waiting.popleft()
                alone = replace(stage, limit=start + allowed, report=lambda *_: show(len(results)))
                results[task] = function(self._shared, task, alone)
                if stage.clock.elapsed() - start > _WORTH_A_THREAD and len(waiting) > 1:
                    self._start_threads()
                continue
            width = self.width
            clock = stage.clock if self._in_process else None
            n_jobs = cores.share(stage.n_jobs, min(width, total)) if stage.executor is None else 1
            settings = {"n_jobs": n_jobs, "quiet": stage.quiet, "horizon": stage.horizon}
            while waiting and len(dispatcher) < width:
                allowed, task = seconds(width), waiting.popleft()
                dispatcher.submit(task, _perform, function, task, allowed, settings, clock)
            results.update(dispatcher.collect(_POLL_SECONDS))

    def _take_back(self, dispatcher: Dispatcher) -> list[Any]:
        """The tasks that the user's executor can still give up. With all of them, it is dropped."""
        tasks = dispatcher.withdraw()
        if not len(dispatcher):
            self._dispatcher, self._in_process = None, True
            self._budget = replace(self._budget, executor=None)
        return tasks

    def _start_threads(self) -> None:
        if self._threads == 1:
            return
        self._threads = max(int(min(self._threads, memory.available() / self._task_bytes)), 1)
        if self._threads > 1:
            pool = ThreadPoolExecutor(self._threads, "holiform")
            # Ctrl-C must not wait for the threads; the cancelled clock ends their searches.
            self._stack.callback(pool.shutdown, wait=False)
            self._dispatcher = self._stack.enter_context(Dispatcher(pool, self._shared))


def _perform(
    shared: Any,
    function: Callable[[Any, Task, Budget], Result],
    task: Task,
    seconds: float,
    settings: dict[str, Any],
    clock: Clock | None,
) -> Result:
    """Run a task on the caller's clock, or in another process on a new one.

    `settings` are the fields of the stage's budget that can go to another process.
    """
    clock = clock or Clock()
    with one_blas_thread:
        return function(shared, task, Budget(clock.elapsed() + seconds, clock=clock, **settings))
