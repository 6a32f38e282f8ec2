"""A depth-first search that drops candidates, the least useful first (Furnival and Wilson)."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from holiform.engines.base import Budget
from holiform.engines.plain.bounds import Relaxed
from holiform.engines.pool import Pool, evaluate, gap_of
from holiform.problem.goal import Goal, Solution
from holiform.problem.problem import Problem
from holiform.support.arrays import Subset

_REPORT_EVERY = 0.1
_MOST_FAILURES = 2


class Node(NamedTuple):
    """The subsets that hold all of `inside`, and nothing else but some of `free`."""

    inside: frozenset[int]
    free: Subset
    bound: float


class Search:
    def __init__(
        self,
        problem: Problem,
        goal: Goal,
        budget: Budget,
        relax: Callable[[Problem, Subset], Relaxed],
    ) -> None:
        self._problem, self._goal, self._budget, self._relax = problem, goal, budget, relax
        keys = goal.sizes if goal.score is None else (None,)
        self._pools = {key: Pool(problem, goal) for key in keys}
        self._widths = np.arange(max(problem.most_columns, 0) + 1)
        self._cutoffs = np.full(len(self._widths), math.inf)
        """With a score: the highest cutoff at each width or above."""
        self._stack = [Node(frozenset(), tuple(range(len(problem.groups))), 0.0)]
        self._priority: Mapping[int, float] = {}
        self._nodes = 0

    def solve(self) -> tuple[Solution, ...]:
        budget = self._budget
        reported = budget.clock.elapsed()
        while self._stack and not self._is_over():
            self._visit(self._stack.pop())
            if budget.report and budget.clock.elapsed() > reported + _REPORT_EVERY:
                reported = budget.clock.elapsed()
                self._report(budget.report)
        if self._stack and not any(self._pools.values()):
            self._offer(self._guess())
        return self._solutions()

    def _is_over(self) -> bool:
        found = any(self._pools.values())
        if found and self._goal.any_will_do:
            return True
        return self._nodes > 0 and not self._budget.remaining(found)

    def _guess(self) -> Subset:
        """With no time left: the smallest size, made up of what looked most useful."""
        forced, enemies = set(self._problem.forced), self._problem.structure.enemies
        for j in sorted(range(len(enemies)), key=lambda j: -self._priority.get(j, 0.0)):
            if len(forced) < min(self._goal.sizes) and enemies[j].isdisjoint(forced):
                forced.add(j)
        return tuple(sorted(forced))

    def _visit(self, unsettled: Node) -> None:
        self._nodes += 1
        node = self._propagated(unsettled)
        if node is None or not (sizes := self._open_sizes(node)):
            return
        inside, picks = tuple(sorted(node.inside)), max(sizes) - len(node.inside)
        if not picks:
            self._offer(inside)
            return
        everything = tuple(sorted((*inside, *node.free)))
        if picks > 1 or len(node.free) <= len(inside):  # else the leaves cost less than a bound
            relaxed = self._relax(self._problem, everything)
            node = node._replace(bound=max(node.bound, relaxed.bound))
            self._priority = relaxed.priority or self._priority
        if self._open_sizes(node):
            self._stack += self._children(node, picks)
        if self._nodes == 1 and self._priority:
            self._climb(node)

    def _climb(self, node: Node) -> None:
        """Get a cutoff early: add candidates, the most useful first, for as long as that helps."""
        subset, failures = node.inside, 0
        self._offer(tuple(sorted(subset)))
        for j in sorted(node.free, key=lambda j: -self._priority.get(j, 0.0)):
            grown = self._propagated(Node(subset | {j}, tuple({*node.free} - subset - {j}), 0.0))
            if j in subset or grown is None or len(grown.inside) > max(self._goal.sizes):
                continue
            if failures == _MOST_FAILURES or self._is_over():
                return
            is_wanted = len(grown.inside) in self._goal.sizes
            if self._offer(tuple(sorted(grown.inside))) or not is_wanted:
                subset, failures = grown.inside, 0
            else:
                failures += 1

    def _children(self, node: Node, picks: int) -> Iterator[Node]:
        """Child i drops the i-th most useful candidate, and keeps all that are more useful."""
        order = sorted(node.free, key=lambda j: -self._priority.get(j, 0.0))
        if picks == 1:
            joining = [(j,) for j in reversed(order)]
            yield from (Node(node.inside.union(j), (), node.bound) for j in (*joining, ()))
            return
        for i in range(picks + 1):
            yield Node(node.inside.union(order[:i]), tuple(order[i + 1 :]), node.bound)

    def _propagated(self, node: Node) -> Node | None:
        """The node with all that single clauses imply; None if one cannot be met."""
        inside, free, before = set(node.inside), set(node.free), -1
        while len(free) != before:
            before = len(free)
            for clause in self._problem.structure.clauses:
                given = [j for j in clause.given if j not in inside]
                if not (inside.isdisjoint(clause.needed) and free.issuperset(given)):
                    continue
                undecided = given + [j for j in clause.needed if j in free]
                if not undecided:
                    return None
                if len(undecided) == 1:
                    free.remove(undecided[0])
                    inside.update(() if given else undecided)
        return Node(frozenset(inside), tuple(j for j in node.free if j in free), node.bound)

    def _cutoff(self, node: Node, size: int) -> float:
        if self._goal.score is None:
            return self._pools[size].threshold
        least = self._problem.least_columns(size)
        return float(self._cutoffs[least]) if least < len(self._cutoffs) else -math.inf

    def _open_sizes(self, node: Node) -> list[int]:
        low, high = len(node.inside), len(node.inside) + len(node.free)
        sizes = (k for k in self._goal.sizes if low <= k <= high)
        return [k for k in sizes if node.bound <= self._cutoff(node, k)]

    def _offer(self, subset: Subset) -> bool:
        """Whether it entered its pool."""
        if len(subset) not in self._goal.sizes:
            return False
        pool = self._pools[len(subset) if self._goal.score is None else None]
        found = None if subset in pool else evaluate(self._problem, self._goal, subset)
        if (entered := found is not None and pool.add(found)) and self._goal.score is not None:
            self._cutoffs = np.maximum.accumulate(pool.cutoffs(self._widths)[::-1])[::-1]
        return entered

    def _solutions(self) -> tuple[Solution, ...]:
        least: dict[int, float] = {}
        for node in self._stack:
            for size in self._open_sizes(node):
                least[size] = min(least.get(size, math.inf), node.bound)
        solutions = []
        for place, (key, pool) in enumerate(self._pools.items()):
            bounds = {k: bound for k, bound in least.items() if key in (None, k)}
            gap = gap_of(self._problem, self._goal, pool, bounds)
            nodes = 0 if place else self._nodes
            solutions.append(Solution(pool.ranked(), not bounds, gap, nodes, bounds=bounds))
        return tuple(solutions)

    def _report(self, report: Callable[..., None]) -> None:
        solutions = self._solutions()
        best = min((s.found[0].objective for s in solutions if s.found), default=math.inf)
        report(best, max(solution.gap for solution in solutions))
