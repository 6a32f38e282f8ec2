"""Branch and bound on the perspective relaxation, lowest bound first.

F and the free candidates with the largest gains bound a node. Such a bound takes milliseconds, so
it serves only the top of the tree.
"""

from __future__ import annotations

import heapq
import math
from dataclasses import dataclass, field

import numpy as np

from holiform.engines.native.perspective.relaxations import Relaxation
from holiform.engines.native.runtime.ledger import Ledger
from holiform.engines.native.runtime.messages import Find, Task
from holiform.engines.native.runtime.plan import Plan
from holiform.engines.native.runtime.watch import Watch
from holiform.engines.native.tree.screens import UNSURE
from holiform.engines.native.tree.state import FREE, NEEDED, OUT
from holiform.support.arrays import Floats, Subset

_MOST_NODES = 400


@dataclass(order=True)
class _Node:
    bound: float
    size: int = field(compare=False)
    state: np.ndarray = field(compare=False)
    shares: Floats = field(compare=False)

    def task(self, decided: bool = True) -> Task:
        at = np.flatnonzero(self.state != FREE) if decided else np.zeros(0, np.int64)
        return Task(np.column_stack([at, self.state[at]]), self.size, self.size, self.bound)


class Perspective:
    def __init__(self, plan: Plan, relaxation: Relaxation, ledger: Ledger, watch: Watch) -> None:
        self._plan, self._relaxation, self._count = plan, relaxation, plan.layout.count
        self._ledger, self._watch, self._offered = ledger, watch, set[Subset]()

    def subdivide(self) -> list[Task]:
        """Tasks that cover every subset under its size's cutoff, lowest bound first."""
        state = np.full(self._count, FREE, np.int8)
        state[self._plan.decisions[:, 0]] = self._plan.decisions[:, 1]
        if (state[self._plan.decisions[:, 0]] != self._plan.decisions[:, 1]).any():
            return []  # some candidate is both needed and out
        heap = [
            _Node(0.0, size, state.copy(), np.zeros(self._count)) for size in self._plan.goal.sizes
        ]
        small: list[_Node] = []

        def frontier() -> list[Task]:
            return [node.task(decided=False) for node in heap + small]

        while heap and len(heap) + len(small) < _MOST_NODES:
            if self._watch.should_stop(frontier):
                break
            node = heapq.heappop(heap)
            if node.bound > self._cutoff(node):
                continue
            free, picks = np.flatnonzero(node.state == FREE), self._picks(node)
            few = self._relaxation.enumerable
            if not 0 < picks < len(free) or math.comb(len(free), picks) < few:
                small.append(node)
                continue
            for child in self._branch(node, free, picks):
                heapq.heappush(heap, child)
        return [node.task() for node in sorted(heap + small)]

    def _cutoff(self, node: _Node) -> float:
        return float(self._ledger.targets.cutoff[node.size])

    @staticmethod
    def _picks(node: _Node) -> int:
        return node.size - int(np.count_nonzero(node.state == NEEDED))

    def _branch(self, node: _Node, free: np.ndarray, picks: int) -> list[_Node]:
        """Bound a node, drop what cannot be in, and split on the most doubtful candidate."""
        bound, gains = self._relax(node, free, picks, self._cutoff(node))
        if bound <= self._cutoff(node):
            self._round(node, free, picks, bound)
        if bound > (cutoff := self._cutoff(node)):
            return []
        order = np.argsort(-gains[free])
        last, runner_up = gains[free[order[picks - 1]]], gains[free[order[picks]]]
        # A candidate forced in displaces the last top pick; one forced out admits the next.
        inside = bound + np.maximum(last - gains, 0)
        outside = bound + np.maximum(gains - runner_up, 0)
        node.state[free[inside[free] > cutoff]] = OUT
        free = free[inside[free] <= cutoff]
        j = free[
            np.argmax(np.minimum(node.shares[free], 1 - node.shares[free]) + 1e-9 * gains[free])
        ]
        children = []
        for state, bounds in ((NEEDED, inside), (OUT, outside)):
            children.append(
                _Node(max(node.bound, bounds[j]), node.size, node.state.copy(), node.shares)
            )
            children[-1].state[j] = state
        return children

    def _round(self, node: _Node, free: np.ndarray, picks: int, bound: float) -> None:
        """Offer the candidates with the largest shares as a model."""
        top = free[np.argsort(-node.shares[free], kind="stable")[:picks]]
        subset = tuple(sorted([*np.flatnonzero(node.state == NEEDED).tolist(), *top.tolist()]))
        if subset not in self._offered:
            self._offered.add(subset)
            self._ledger.enter([Find(max(bound, 0.0), subset, 0, UNSURE)])

    def _relax(
        self, node: _Node, free: np.ndarray, picks: int, cutoff: float
    ) -> tuple[float, Floats]:
        """Projected gradient with Barzilai-Borwein steps. Gives the best bound and its gains."""
        needed = node.state == NEEDED
        shares = needed.astype(float)
        fresh, tangent, start = not node.shares.any(), self._relaxation.tangent, node.shares[free]
        if fresh:  # few columns have a share, so that each step is cheap
            gains = tangent(shares).gains[free]
            start = gains / (gains.max() + 1e-300)
        shares[free] = _project(start, picks)
        value, constant, gains = tangent(shares)
        best, best_gains, step, recent = -math.inf, gains, 1 / (gains[free].max() + 1e-300), [value]
        for _ in range(150 if fresh else 25):
            top = np.partition(gains[free], -picks)[-picks:].sum()
            if (bound := constant - gains[needed].sum() - top) > best:
                best, best_gains = bound, gains
            null = self._relaxation.null
            is_tight = value - best < 0.005 * max(min(cutoff, null) - best, 1e-6 * null)
            if best > cutoff or is_tight or not self._watch.has_time:
                break
            move = np.zeros(self._count)
            move[free] = _project(shares[free] + step * gains[free], picks) - shares[free]
            for _ in range(20):
                trial = tangent(shares + move)
                if trial[0] <= max(recent[-8:]):
                    break
                move /= 4
            curvature = move @ (gains - trial[2])
            step = move @ move / curvature if curvature > 0 else step
            shares, (value, constant, gains) = shares + move, trial
            recent.append(value)
        node.shares = shares
        return best, best_gains


def _project(values: Floats, total: int) -> Floats:
    """The nearest point of [0, 1]ᵐ whose entries sum to `total`."""
    knots = np.sort(np.concatenate([values, values - 1]))
    ordered = np.sort(values)
    tails = np.append(np.cumsum(ordered[::-1])[::-1], 0)

    def excess(levels: Floats) -> Floats:
        above = np.searchsorted(ordered, levels, "right")
        return tails[above] - levels * (len(values) - above)

    sums = excess(knots) - excess(knots + 1)
    return np.clip(values - np.interp(total, sums[::-1], knots[::-1]), 0, 1)
