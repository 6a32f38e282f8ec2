"""The coordinator's record: confirm finds, keep the best, and say what is left to beat."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from holiform.engines.native.runtime.messages import Find, Targets, Task
from holiform.engines.native.runtime.plan import Plan
from holiform.engines.native.tree.screens import EXACT, FAILED, PASSED
from holiform.engines.pool import Pool, evaluate
from holiform.problem.conditions import Kind
from holiform.problem.goal import Found, Solution
from holiform.support.arrays import Subset

_MOST_ASIDES = 50
"""Reference fits, for each pool, that may go into following the best subset that fails a test."""


class Ledger:
    """Pools are by size, or there is just one, under the key None, if the goal has a score."""

    def __init__(self, plan: Plan, is_late: Callable[[], bool] = bool) -> None:
        """Once `is_late`, finds that would need a reference fit are left open."""
        self._is_late, self._unconfirmed = is_late, list[Task]()
        self._plan, problem, goal = plan, plan.problem, plan.goal
        keys = goal.sizes if goal.score is None else (None,)
        self.pools = {key: Pool(problem, goal) for key in keys}
        # The best subset regardless of tests costs little to follow in the same tree.
        kinds = {condition.kind for condition in problem.conditions}
        follow = bool(kinds) and Kind.FIRM not in kinds and not goal.any_will_do
        self._loose = {key: Pool(problem, replace(goal, nbest=1)) for key in keys if follow}
        self._asides = _MOST_ASIDES * len(keys)
        self._widths = np.arange(plan.span).clip(max=plan.most_columns)
        self._fewest = (np.arange(plan.span) - plan.spare * (goal.score is not None)).clip(min=0)
        """For each size, the index of its highest cutoff."""
        self.targets = self._new_targets()
        self.nodes = self.rejections = 0

    @property
    def has_found(self) -> bool:
        return any(self.pools.values())

    def enter(self, finds: list[Find]) -> bool:
        """Confirm finds and keep the best; True if some pool has a new best subset."""
        changed, before = False, self.targets.incumbents
        for find in sorted(finds):
            key = len(find.subset) if self._plan.goal.score is None else None
            changed |= self._enter(find, self.pools[key], self._loose.get(key))
        if self._asides < 0 and self._loose:
            self._loose, changed = {}, True
        if changed:
            self.targets = self._new_targets()
        return changed and self.targets.incumbents != before

    def consider(self, found: Found) -> None:
        """Enter a subset that is known to be valid only for a laxer problem."""
        self.enter([Find(found.objective / self._plan.scale, found.subset, found.columns, EXACT)])

    def _enter(self, find: Find, pool: Pool, loose: Pool | None) -> bool:
        plan, goal, objective = self._plan, self._plan.goal, find.value * self._plan.scale
        score = goal.score.value(objective, find.columns) if goal.score else objective
        if score > pool.threshold or find.subset in pool:
            return False
        known = Found(find.subset, find.columns, objective, score) if find.verdict & EXACT else None
        valid = known if find.verdict & PASSED else None
        if valid is None and not find.verdict & FAILED:
            if pool and self._is_late():
                size = len(find.subset)
                self._unconfirmed.append(Task(plan.requiring(find.subset), size, size, find.value))
                return False
            valid = evaluate(plan.problem, goal, find.subset)
            self.rejections += valid is None
        changed = valid is not None and pool.add(valid)
        if loose is not None and score <= loose.threshold:
            if valid is None and known is None and self._is_late():
                self._asides = -1
            elif valid is None and known is None:
                self._asides -= 1
                known = evaluate(plan.problem.keeping(), goal, find.subset)
            changed |= (found := valid or known) is not None and loose.add(found)
        return changed

    def _cutoffs(self, pools: dict[int | None, Pool]) -> np.ndarray:
        cutoffs = np.full(self._plan.span, -self._plan.scale)
        for key, pool in pools.items():
            if key is None:
                # A node's bound must serve every width below it, so cutoffs may never rise.
                cutoffs = np.maximum.accumulate(pool.cutoffs(self._widths)[::-1])[::-1]
            else:
                cutoffs[key] = pool.threshold
        return cutoffs / self._plan.scale

    def _new_targets(self) -> Targets:
        plan, holders = self._plan, {}
        negligible = plan.problem.sample.negligible
        zeroing = plan.problem.penalty.l1 > 0 or bool(plan.problem.restrictions)
        for size, pool in self.pools.items():
            if size and pool.threshold < (math.inf if zeroing else 3 * negligible):
                ranked = pool.ranked()
                least = (ranked[-1].objective * (1 - 1e-10) - negligible) / plan.scale
                holders[size] = least * plan.root.keep - plan.root.slack, ranked[-1].subset
        threshold = self.pools[None].threshold if None in self.pools else math.inf
        incumbents = {key: pool.best.subset for key, pool in self.pools.items() if pool}
        cutoff, loose = self._cutoffs(self.pools), self._cutoffs(self._loose)
        return Targets(cutoff, loose, holders, threshold, incumbents)

    def open_tasks(self, tasks: Sequence[Task]) -> list[Task]:
        """The tasks without the smallest sizes that their bounds have since ruled out."""
        cutoff, wanted, left = self.targets.cutoff[self._fewest], set(self._plan.goal.sizes), []
        for task in tasks:
            sizes = range(task.low, task.high + 1)
            low = next((k for k in sizes if k in wanted and task.bound <= cutoff[k]), None)
            left += [] if low is None else [task._replace(low=low)]
        return left

    def _bounds(self, frontier: Sequence[Task]) -> dict[int, float]:
        """For each size at which something left could still enter, the least objective left."""
        plan, cutoff = self._plan, self.targets.cutoff[self._fewest]
        least = np.full(plan.span, np.nan)
        for task in frontier:
            window = least[task.low : task.high + 1]
            np.fmin(window, task.bound, out=window)
        sizes = plan.goal.sizes if frontier else ()
        return {k: least.item(k) * plan.scale for k in sizes if least[k] <= cutoff[k]}

    def _gap(self, pool: Pool, bounds: dict[int, float]) -> float:
        """The largest share of its objective by which the best of a pool might yet be beaten."""
        if not (pool and bounds):
            return float(bool(bounds))
        to_beat = np.full(self._plan.span, pool.best.objective)
        if (score := self._plan.goal.score) is not None:
            to_beat = score.objective(pool.best.score, self._widths)
            to_beat = np.maximum.accumulate(to_beat[::-1])[::-1][self._fewest]
        gaps = (1 - bound / to_beat.item(k) for k, bound in bounds.items() if to_beat[k] > 0)
        return min(max([0.0, *gaps]), 1.0)

    def _unchecked(self, loose: Pool) -> Subset | None:
        """The screens stop at a failed test, and may not have seen that a term adds no rank."""
        subset = loose.ranked()[0].subset
        return (
            None if self._plan.layout.aliasing and not self._plan.problem.trial(subset) else subset
        )

    def solutions(self, frontier: Sequence[Task], gave_up: bool = False) -> tuple[Solution, ...]:
        solutions, nodes, everything = [], self.nodes, self._bounds([*frontier, *self._unconfirmed])
        for key, pool in self.pools.items():
            bounds = {k: bound for k, bound in everything.items() if key in (None, k)}
            loose = None if bounds else self._loose.get(key)
            solutions.append(
                Solution(
                    found=pool.ranked(),
                    proved=not bounds,
                    gap=self._gap(pool, bounds),
                    nodes=nodes,
                    unchecked=self._unchecked(loose) if loose else None,
                    bounds=bounds,
                    gave_up=gave_up and bool(bounds),
                )
            )
            nodes = 0
        return tuple(solutions)
