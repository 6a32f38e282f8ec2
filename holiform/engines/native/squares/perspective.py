"""Bounds for ridge regression with far more columns than rows, where the fit on F ∪ U says nothing.

Scale the columns Z so that the ridge is one. For any vector α, a subset S has an objective of at
least 2α'y - ‖α‖² - ‖Z_S'α‖². So F and the free candidates with the largest ‖Z_j'α‖² bound a
node. Every α is valid. The best is the residual of the perspective relaxation, which gives each
candidate a share z in [0, 1] and minimises y'(I + Z·diag(z)·Z')⁻¹y (Pilanci, Wainwright and El
Ghaoui). Such a bound takes milliseconds, so it serves only the top of the tree, lowest bound first.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import linalg

from holiform.engines.native.runtime.messages import Task
from holiform.engines.native.runtime.plan import Plan
from holiform.engines.native.runtime.watch import Watch
from holiform.engines.native.tree.state import FREE, NEEDED, OUT
from holiform.support.arrays import Floats

_MOST_NODES = 400
_ENUMERABLE = 3e8
_ROUNDING = 1e-8


def applies(plan: Plan) -> bool:
    sample, goal = plan.problem.sample, plan.goal
    wide = sample.family.is_gaussian and sample.p >= 2 * sample.n
    return wide and plan.problem.penalty.l2 > 0 and goal.score is None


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
    def __init__(self, plan: Plan) -> None:
        assert plan.gram.unsquared is not None
        owner = plan.layout.owner[: plan.problem.sample.p]
        used = np.flatnonzero(owner >= 0)
        self._owner, self._count = owner[used], plan.layout.count
        self._rows = plan.gram.unsquared[:, used].T / np.sqrt(plan.root.ridge[used])[:, None]
        self._rows, self._y = np.ascontiguousarray(self._rows), plan.gram.unsquared[:, -1].copy()
        self._plan = plan

    def subdivide(self, cutoffs: Callable[[], Floats], watch: Watch) -> list[Task]:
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

        while heap and len(heap) + len(small) < _MOST_NODES and not watch.should_stop(frontier):
            node = heapq.heappop(heap)
            if node.bound > cutoffs()[node.size]:
                continue
            free, picks = np.flatnonzero(node.state == FREE), self._picks(node)
            if picks <= 0 or picks >= len(free) or math.comb(len(free), picks) < _ENUMERABLE:
                small.append(node)
                continue
            for child in self._branch(node, free, picks, cutoffs()[node.size]):
                heapq.heappush(heap, child)
        return [node.task() for node in sorted(heap + small)]

    @staticmethod
    def _picks(node: _Node) -> int:
        return node.size - int(np.count_nonzero(node.state == NEEDED))

    def _branch(self, node: _Node, free: np.ndarray, picks: int, cutoff: float) -> list[_Node]:
        """Bound a node, drop what cannot be in, and split on the most doubtful candidate."""
        bound, gains = self._relax(node, free, picks, cutoff)
        if bound > cutoff:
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

    def _evaluate(self, shares: Floats) -> tuple[float, float, Floats]:
        """The relaxation's value, 2α'y - ‖α‖², and each candidate's ‖Z_j'α‖², its slope."""
        weights = shares[self._owner]
        rows = self._rows[weights > 0] * np.sqrt(weights[weights > 0])[:, None]
        few = len(rows) < len(self._y)
        system = rows @ rows.T if few else rows.T @ rows
        system[np.diag_indices_from(system)] += 1
        right = rows @ self._y if few else self._y
        solved = linalg.cho_solve(linalg.cho_factor(system, check_finite=False), right)
        alpha = self._y - solved @ rows if few else solved
        gains = np.bincount(self._owner, (self._rows @ alpha) ** 2, self._count).astype(float)
        return float(alpha @ self._y), float(alpha @ (2 * self._y - alpha)), gains

    def _relax(
        self, node: _Node, free: np.ndarray, picks: int, cutoff: float
    ) -> tuple[float, Floats]:
        """Projected gradient with Barzilai-Borwein steps. Gives the best bound and its gains."""
        needed = node.state == NEEDED
        shares = needed.astype(float)
        fresh = not node.shares.any()
        shares[free] = _project(node.shares[free], picks)
        value, constant, gains = self._evaluate(shares)
        best, best_gains, step, recent = -math.inf, gains, 1 / (gains[free].max() + 1e-300), [value]
        for _ in range(150 if fresh else 25):
            top = np.partition(gains[free], -picks)[-picks:].sum()
            if (bound := constant - gains[needed].sum() - top - _ROUNDING) > best:
                best, best_gains = bound, gains
            if best > cutoff or value - best < 0.005 * max(min(cutoff, 1) - best, 1e-6):
                break
            move = np.zeros(self._count)
            move[free] = _project(shares[free] + step * gains[free], picks) - shares[free]
            for _ in range(20):
                trial = self._evaluate(shares + move)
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
