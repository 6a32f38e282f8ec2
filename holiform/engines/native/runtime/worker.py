"""One thread's tree: start it on a task, run it, and give parts of it away."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable

import numpy as np

from holiform.engines.native.compiled.lanes import WIDTH, integers, zeros
from holiform.engines.native.runtime.messages import Find, Targets, Task
from holiform.engines.native.runtime.plan import Plan
from holiform.engines.native.squares.row_setup import Bench
from holiform.engines.native.tree.explore import DONE, FRESH
from holiform.engines.native.tree.screens import FAILED
from holiform.engines.native.tree.state import NEEDED, OUT, Limits, Tree
from holiform.engines.pool import TIE
from holiform.problem.conditions import ResidualTest, TermsSignificant
from holiform.support.arrays import Subset

_WORK = 1_500_000
_BATCH = 256
_PVALUE_MARGIN = 1.001


class Worker:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self.screens, self.relaxation = plan.new_relaxation()
        self._targets: Targets | None = None
        endless = np.full(plan.span, np.inf)
        self._no_targets = Targets(endless, endless, {}, np.inf, {})
        goal, self.busy, self.work = plan.goal, False, 0
        quota = goal.nbest + 3
        if plan.row_screens:
            # What has no screen is judged in Python, where a long batch would overrun the time.
            quota = _BATCH if plan.screened == plan.problem.conditions else _BATCH // 16
            bench = Bench(
                plan.problem, plan.root, self.screens, self.relaxation, plan.most_columns, quota
            )
            self._row_states = [screen.new_state(bench) for _, screen in plan.row_screens]
        elif goal.score is None and self.screens.complete:
            quota = 8 * quota * len(goal.sizes)
        self.tree = _new_tree(plan, min(quota, 4 * _BATCH))

    def start(self, task: Task) -> None:
        tree = self.tree
        tree.hits[: len(task.decisions)] = task.decisions
        tree.hit_count, tree.closed, self.busy = len(task.decisions), FRESH, True
        tree.low[0], tree.high[0], tree.bound[0] = task.low, task.high, task.bound
        tree.ceiling[0] = np.inf
        self._task = task

    def begin_leaf(self, subset: Subset) -> None:
        self.start(Task(self._plan.requiring(subset), len(subset), len(subset)))

    def run_freely(self) -> list[Find]:
        """One slice with no cutoff, which gives even the leaves that fail a test."""
        self._targets = None
        return self.run(lambda: self._no_targets, 0.0, deque())

    def run(self, targets: Callable[[], Targets], seconds: float, queue: deque[Task]) -> list[Find]:
        """Search, taking tasks from the queue, until there are finds, no tasks or no more time."""
        plan, tree, until = self._plan, self.tree, time.perf_counter() + seconds
        while True:
            if not self.busy:
                try:
                    self.start(queue.popleft())
                except IndexError:
                    return []
            self._aim(targets())
            tree.work = _WORK
            self.busy = plan.entry(tree, self.screens, self.relaxation) != DONE
            self.work += _WORK - tree.work
            if (j := self.screens.question) >= 0:
                self.screens.by_deviance[j], self.screens.question = plan.problem.separates(j), -1
            finds = self._harvest() if tree.find_count else []
            if finds or tree.stop or time.perf_counter() > until:
                return finds

    def _aim(self, targets: Targets) -> None:
        if targets is self._targets:
            return
        self._targets, limits = targets, self.tree.limits
        span = self._plan.span
        limits.cutoff[:span], limits.loose[:span] = targets.cutoff, targets.loose
        limits.tied[:] = np.inf
        for size, (tied, holder) in targets.holders.items():
            limits.tied[size], limits.holder[size, :size] = tied, holder

    def _harvest(self) -> list[Find]:
        tree = self.tree
        rows, values = tree.finds[: tree.find_count], tree.find_values[: tree.find_count]
        if self._plan.row_screens:
            self._screen_rows(rows, values)
        index = rows[:, int(tree.limits.by_columns)]
        limit = np.where(rows[:, 2] & FAILED, tree.limits.loose[index], tree.limits.cutoff[index])
        kept = values <= limit
        tree.find_count = 0
        return [
            Find(value, tuple(sorted(row[3 : 3 + row[0]])), row[1], row[2])
            for value, row in zip(values[kept].tolist(), rows[kept].tolist(), strict=True)
        ]

    def _screen_rows(self, rows: np.ndarray, values: np.ndarray) -> None:
        """Mark as failed the finds that fail a test on residuals, or cannot pay its charge."""
        plan, charges = self._plan, np.zeros(len(rows))
        score = plan.goal.score
        for (condition, screen), state in zip(plan.row_screens, self._row_states, strict=True):
            screen.entry(self.tree, state)
            statistics = state.statistics[:, : len(rows)]
            pvalues = screen.pvalues(*statistics, rows[:, 1], plan.problem.sample)
            if score is not None and isinstance(condition, ResidualTest) and plan.charged:
                charge = score.charge(condition, pvalues * _PVALUE_MARGIN)
                charges += np.where(charge > 0, charge, 0)
            elif isinstance(condition, ResidualTest):
                rows[pvalues * _PVALUE_MARGIN < condition.level, 2] |= FAILED
            elif isinstance(condition, TermsSignificant):
                rows[pvalues > condition.level * _PVALUE_MARGIN, 2] |= FAILED
        if score is not None and self._targets is not None and plan.charged:
            affordable = score.objective(self._targets.threshold - charges, rows[:, 1])
            rows[values * plan.scale > affordable * (1 + TIE), 2] |= FAILED

    def _node(self, level: int, trail_size: int) -> Task:
        tree = self.tree
        decided = tree.trail[:trail_size]
        states = np.where(tree.state[decided] == OUT, OUT, NEEDED)
        decisions = np.column_stack([decided, states])
        return Task(
            decisions, int(tree.low[level]), int(tree.high[level]), float(tree.bound[level])
        )

    def _open_levels(self) -> list[int]:
        tree = self.tree
        running = self.busy and tree.closed != FRESH
        siblings = tree.sibling[: tree.depth].tolist() if running else []
        return [level for level, is_open in enumerate(siblings) if is_open]

    def donate(self, share: float) -> list[Task]:
        """Give up this share of the unexplored branches, from the top of the tree."""
        tree, levels, tasks = self.tree, self._open_levels(), []
        for level in levels[: int(np.ceil(share * len(levels)))]:
            # The candidate that the level took is next on the trail.
            tasks.append(self._node(level, tree.mark[level] + 1))
            tasks[-1].decisions[-1, 1] = OUT
            tree.sibling[level] = False
        return tasks

    @property
    def in_mid_step(self) -> bool:
        return self.busy and bool(self.tree.scanning or self.tree.hit_count)

    def surrender(self) -> list[Task]:
        """Give up all that is left, deepest first."""
        tasks = self.donate(1.0)
        if self.busy and self.tree.closed == FRESH:
            tasks.append(self._task)
        elif self.busy and (self.in_mid_step or not self.tree.closed):
            current = self._node(self.tree.depth, self.tree.trail_size)
            if (self.tree.hits[: self.tree.hit_count, 0] < 0).any():  # its own leaf is not judged
                current = current._replace(low=min(current.low, self.tree.depth))
            tasks.append(current)
        self.busy = False
        return tasks[::-1]

    def frontier(self) -> list[Task]:
        """The windows and bounds of what is left, for the progress bar. It may be running."""
        tree = self.tree
        levels = [*self._open_levels(), tree.depth] if self.busy else []
        return [
            Task(tree.hits[:0], int(tree.low[d]), int(tree.high[d]), float(tree.bound[d]))
            for d in levels
        ]


def _new_tree(plan: Plan, quota: int) -> Tree:
    layout, span, goal = plan.layout, plan.span, plan.goal
    count, sample = layout.count, plan.problem.sample
    wanted = integers(span)
    wanted[list(goal.sizes)] = 1
    cutoff, loose, tied, bound, ceiling = zeros(5, span)
    limits = Limits(
        wanted=wanted,
        by_columns=goal.score is not None,
        cutoff=cutoff,
        loose=loose,
        tied=tied,
        holder=integers(plan.levels + 1, plan.levels + 1),
        tightens=goal.nbest == 1,
        reach=1 + TIE,
        negligible=sample.negligible / plan.scale,
    )
    is_free, cost, share, priority, rise = zeros(5, count + 1)
    is_free[:count] = 1
    in_clique, order = integers(2, count + 1)
    in_clique[:count], order[:count] = np.bincount(layout.clique, minlength=count), range(count)
    levels = (
        "chosen",
        "columns",
        "column_count",
        "surplus",
        "entangled",
        "mark",
        "sibling",
        "low",
        "high",
    )
    tree = Tree(
        layout=layout,
        limits=limits,
        state=integers(count + 1),
        is_free=is_free,
        trail=integers(count + 1),
        free=count,
        free_wide=np.count_nonzero(layout.wide),
        free_in_clique=in_clique,
        free_cliques=np.count_nonzero(in_clique),
        **dict(zip(levels, integers(len(levels), span), strict=True)),
        bound=bound,
        ceiling=ceiling,
        cost=cost,
        share=share,
        has_shares=plan.root.has_shares,
        priority=priority,
        order=order,
        rise=rise,
        hits=np.zeros(((WIDTH + 2) * (count + 1), 2), np.int64),
        finds=integers(quota + 1, span + 3),  # the last row is the row screens' scratch
        find_values=np.zeros(quota),
        quota=quota,
    )
    tree.surplus[0] = -plan.spare
    return tree
