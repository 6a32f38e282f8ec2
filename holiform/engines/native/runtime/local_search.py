"""Good subsets for searches too long to finish: swaps and restarts, each a small tree of its own.

It only offers finds, so it can change how soon a search ends, and never what a finished one says.
"""

from __future__ import annotations

import math
import random
import time
from collections import deque
from collections.abc import Generator, Iterable

import numpy as np

from holiform.engines.native.runtime.messages import Find, Targets, Task
from holiform.engines.native.runtime.plan import Plan
from holiform.engines.native.runtime.worker import Worker
from holiform.engines.native.tree.screens import FAILED
from holiform.engines.native.tree.state import NEEDED, OUT
from holiform.support.arrays import Subset

_MOST_SLICES = 40
Steps = Generator[None, None, Find | None]


class LocalSearch:
    def __init__(self, plan: Plan) -> None:
        self._plan, self._random = plan, random.Random(0)
        self.worker = Worker(plan)
        self.worker.tree.limits.wanted[:] = 1
        self._forced = {j for j, state in plan.decisions.tolist() if state == NEEDED}
        self._finds: list[Find] = []
        self._starts: dict[int, Subset] = {}
        self._steps = self._forever()

    def run(self, starts: dict[int, Subset], seconds: float) -> list[Find]:
        """Work for a while, from the best subset of each size; an empty one if there is none."""
        self._starts, until = starts, time.perf_counter() + seconds
        while time.perf_counter() < until and not self.worker.tree.stop:
            next(self._steps)
        finds, self._finds = self._finds, []
        return finds

    def _forever(self) -> Generator[None, None, None]:
        seen: set[tuple[int, Subset]] = set()
        while True:
            for size, start in list(self._starts.items()):
                # A new incumbent is polished as it is. After that, lose some of it and regrow.
                spare = sorted(set(start) - self._forced)
                kicks = (
                    self._random.randint(1, len(spare)) if spare and (size, start) in seen else 0
                )
                seen.add((size, start))
                banned = self._random.sample(spare, kicks)
                if not start and size:
                    banned = self._random.sample(range(self._plan.layout.count), len(seen) % 2)
                kept = (set(start) | self._forced) - set(banned)
                best = yield from self._grow(kept, banned[: 1 + kicks // 2], size)
                if best is not None:
                    self._finds.append((yield from self._polish(best)))
            yield

    def _grow(self, kept: set[int], banned: Iterable[int], size: int) -> Steps:
        best = None
        for step in range(min(len(kept) + 1, size), size + 1):
            best = yield from self._best(kept, banned, step, math.inf, valid=False)
            kept = kept if best is None else set(best.subset)
        return best

    def _polish(self, best: Find) -> Generator[None, None, Find]:
        """Swap one candidate at a time, for as long as that helps."""
        waiting = deque(best.subset)
        while waiting:
            failed, kept = best.verdict & FAILED, set(best.subset) - {waiting.popleft()}
            bar = math.inf if failed else best.value * (1 - 1e-9)
            found = yield from self._best(kept, (), len(best.subset), bar, valid=True)
            if found is not None and found.subset != best.subset:
                best, waiting = found, deque(j for j in found.subset if j in kept)
        return best

    def _best(
        self, kept: Iterable[int], banned: Iterable[int], size: int, bar: float, valid: bool
    ) -> Steps:
        """The best extension of `kept` under the bar that a brief search finds."""
        decisions = [*((j, NEEDED) for j in kept), *((j, OUT) for j in banned)]
        rows = np.vstack([self._plan.decisions, np.array(decisions, np.int64).reshape(-1, 2)])
        self.worker.start(Task(rows, size, size))
        best = None
        for _ in range(_MOST_SLICES):
            cutoff = np.full(self._plan.span, bar)
            targets = Targets(
                cutoff, cutoff if not valid else np.full_like(cutoff, -1), {}, math.inf
            )
            finds = self.worker.run(lambda targets=targets: targets, 0.0, deque())  # type: ignore[misc]
            if finds:
                best = min(finds)
                bar = best.value * (1 - 1e-9)
            yield
            if not self.worker.busy:
                break
        return best
