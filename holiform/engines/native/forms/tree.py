"""Branch and bound on boxes, for any bounds and any pool."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from holiform.engines.native.forms.scan import Scan
from holiform.engines.native.forms.slots import Box, Slots
from holiform.engines.native.forms.wald import WaldScreen
from holiform.engines.pool import Pool, evaluate
from holiform.problem.goal import Found, Goal
from holiform.problem.problem import Problem
from holiform.support.arrays import Floats, Ints, Subset

_SOFTNESS = 6.0
"""The room, in units of χ², that is taken to multiply the size of a subtree by e."""
_MOST_REMEMBERED = 100_000
_MOST_SCANNED, _MOST_CHOICES = 8, 2100
_DOUBTFUL = 30.0
"""A term that costs less than this χ² to drop may well fail its test."""


class Bounds(Protocol):
    probes_all: bool
    """Whether a probe bounds the options of every slot, and not just of the one asked for."""

    def probe(self, box: Box, limits: Floats, slot: int) -> Floats:
        """For each option, an objective that no subset of the box with that option is under."""

    def scan(self, box: Box, order: list[int]) -> Scan | None:
        """Bounds for many choices at once in the open slots, if they can be had cheaply."""


class Node(NamedTuple):
    box: Box
    floors: Floats
    """What probes of this box and of wider ones have shown."""
    room: float = math.inf
    """About how far its bound lies under the cutoff, in units of χ²."""
    least: tuple[float, int, int] = (-math.inf, 0, 0)
    """Its subsets' least objective, columns and powers, which drop it cheaply once it is beaten."""


class Quest:
    """One pool, and what a subset must beat to enter it."""

    def __init__(
        self,
        problem: Problem,
        goal: Goal,
        on_find: Callable[[Found], None] = lambda _: None,
        screen: WaldScreen | None = None,
    ) -> None:
        self.problem, self.goal, self._on_find = problem, goal, on_find
        self.pool, self.screen, self.has_screened = Pool(problem, goal), screen, False
        self.rejected: list[tuple[float, Subset]] = []
        """Bounds on the objectives of the subsets that were found not to be valid."""
        self._seen: set[Subset] = set()
        self._cutoffs: dict[tuple[float, int], Floats] = {}
        null = problem.sample.null_fit[0]
        self._null = goal.score.value(null, 0) if goal.score else null

    def offer(self, subset: Subset, bound: float = 0.0) -> None:
        if subset in self._seen or len(subset) not in self.goal.sizes:
            return
        if len(self._seen) > _MOST_REMEMBERED:
            self._seen.clear()
        self._seen.add(subset)
        if (found := evaluate(self.problem, self.goal, subset)) is None:
            self.rejected += [(bound, subset)] * (len(self.rejected) < _MOST_REMEMBERED)
        elif self.pool.add(found):
            self._cutoffs.clear()
            self._on_find(found)

    def limits(self, threshold: float, columns: Ints, powers: int, more: Ints) -> Floats:
        """The cutoffs for so many columns, with so many powers and some more."""
        table = np.array([self._row(powers + extra, threshold) for extra in range(more.max() + 1)])
        return table[more, np.minimum(columns, table.shape[1] - 1)]

    def is_beyond(self, objective: float, columns: int, powers: int) -> bool:
        """Whether no subset with at least so much of each can enter the pool."""
        row = self._row(powers, self.pool.threshold)
        return objective > row.item(min(columns, len(row) - 1))

    def _row(self, powers: int, threshold: float) -> Floats:
        """By columns, the highest objective that scores no worse with at least so many of each."""
        if (threshold, powers) not in self._cutoffs:
            score, columns = self.goal.score, np.arange(max(self.problem.most_columns, 0) + 1)
            cutoffs = np.full(len(columns), threshold)
            if score is not None and threshold < math.inf:
                cutoffs = np.maximum.accumulate(score.objective(threshold, columns, powers)[::-1])[
                    ::-1
                ]
            self._cutoffs[threshold, powers] = np.append(cutoffs, -math.inf)
        return self._cutoffs[threshold, powers]

    @property
    def guide(self) -> float:
        """A score by which to compare options, even before the pool has a threshold."""
        return self.pool.threshold if self.pool.threshold < math.inf else self._null


class Space:
    """What all trees of one problem share."""

    def __init__(self, problem: Problem, slots: Slots, least: Ints, bounds: Bounds) -> None:
        self.slots, self.least, self.bounds, self.nodes = slots, least, bounds, 0
        self._counts, sample = np.array([least, slots.powers]), problem.sample
        self._negligible = sample.negligible
        self._df = 0 if sample.family.fixed_dispersion else sample.nobs

    def root(self, box: Box) -> Node:
        return Node(box, np.zeros(len(box)))

    def limits(self, quest: Quest, box: Box, threshold: float) -> Floats:
        """Each option's cutoff, if the other slots take the least that their options cost."""
        least, more = self._costs(box)
        return quest.limits(threshold, least[0] + more[0], least[1], more[1])

    def _costs(self, box: Box) -> tuple[Ints, Ints]:
        """The least columns and powers of a box, and what each option has beyond its slot's."""
        counts, slots = self._counts, self.slots
        least = np.minimum.reduceat(np.where(box, counts, 2**30), slots.starts, axis=1)
        return least.sum(axis=1), np.maximum(counts - least[:, slots.slot], 0)

    def bound(self, node: Node) -> float:
        least = np.minimum.reduceat(np.where(node.box, node.floors, math.inf), self.slots.starts)
        return float(least.max())

    def narrowed(self, quest: Quest, node: Node) -> tuple[Node, Floats] | None:
        """Without the options that cannot lead into the pool, and with the others' cutoffs."""
        box = node.box.copy()
        while self.slots.propagate(box, quest.goal.sizes):
            node = node._replace(box=box)
            node = node._replace(floors=np.maximum(node.floors, self.bound(node)))
            limits = self.limits(quest, box, quest.pool.threshold)
            if not (beaten := box & (node.floors > limits)).any():
                return node, limits
            box &= ~beaten
        return None

    def expand(self, quest: Quest, node: Node, offering: bool = True) -> list[Node]:
        """The children of a node, the most promising last. A leaf goes to the pool."""
        if quest.is_beyond(*node.least):
            return []
        self.nodes += 1
        slots, (state, slot) = self.slots, self._probed(quest, node)
        if state is None:
            return []
        node = state[0]
        if node.box.sum() == len(slots):
            if offering:
                quest.offer(slots.subset(node.box), self.bound(node))
            return []
        order, rooms = self._order(quest, *state)
        if (leaves := self._leaves(quest, node, order)) is not None:
            return leaves
        children, slot = [], order[0] if slot is None else slot
        least, more = self._costs(node.box)
        for part in reversed(slots.parts(node.box, slot)):
            box = node.box.copy()
            box[slots.of(slot)], box[part] = False, True
            columns, powers = (least + more[:, part].min(axis=1)).tolist()
            floor, room = float(node.floors[part].min()), float(rooms[part].max())
            children.append(Node(box, node.floors, room, (floor, columns, powers)))
        return sorted(children, key=lambda child: child.room)

    def _probed(self, quest: Quest, node: Node) -> tuple[tuple[Node, Floats] | None, int | None]:
        """The node narrowed by new bounds, and the slot to branch on if only that was probed."""
        slots, state, chosen = self.slots, self.narrowed(quest, node), None
        if state is None or state[0].box.sum() == len(slots):
            return state, None
        probed = [0] if self.bounds.probes_all else self._order(quest, *state)[0]
        if not self.bounds.probes_all and node.room < math.inf:  # at a root, all are probed
            probed, chosen = probed[:1], probed[0]
        for slot in probed:
            if state is not None and state[0].box.sum() > len(slots):
                floors = np.maximum(
                    state[0].floors, self.bounds.probe(state[0].box, state[1], slot)
                )
                state = self.narrowed(quest, state[0]._replace(floors=floors))
        return state, chosen

    def _order(self, quest: Quest, node: Node, limits: Floats) -> tuple[list[int], Floats]:
        """The open slots, from that whose children look smallest together; each option's room."""
        slots, box = self.slots, node.box
        if quest.guide != quest.pool.threshold:
            limits = self.limits(quest, box, quest.guide)
        rooms = np.where(box, self._room(limits, node.floors), -math.inf)
        sizes = np.exp((rooms - rooms.max()) / _SOFTNESS)
        by_kind = np.zeros((len(slots), 4))
        np.maximum.at(by_kind, (slots.slot[box], slots.kind[box]), sizes[box] + 1e-300)
        mixed = np.count_nonzero(by_kind, axis=1) > 1
        totals = np.where(mixed, by_kind.sum(axis=1), np.add.reduceat(sizes, slots.starts))
        open_slots = np.flatnonzero(slots.counts(box) > 1)
        return open_slots[np.argsort(totals[open_slots], kind="stable")].tolist(), rooms

    def _room(self, limits: Floats, floors: Floats) -> Floats:
        if not self._df:
            return np.clip(limits - floors, -1e30, 1e30)
        logs = np.log(np.clip([limits, floors], self._negligible, 1e300))
        return self._df * (logs[0] - logs[1])

    def _weakest_last(self, quest: Quest, node: Node, order: list[int]) -> list[int]:
        """A scan tests its last slot, so that should be a term which must be in and may fail."""
        slots = self.slots
        if quest.screen is None:
            return order
        tested = np.logical_and.reduceat(quest.screen.tested | ~node.box, slots.starts)
        costs = self._room(node.floors[slots.starts], np.full(len(slots), self.bound(node)))
        weakest = int(np.where(tested, costs, math.inf).argmin())
        if not (tested[weakest] and costs[weakest] < _DOUBTFUL):
            return order
        return [*(slot for slot in order if slot != weakest), weakest]

    def _leaves(self, quest: Quest, node: Node, order: list[int]) -> list[Node] | None:
        """All leaves that may enter the pool, found breadth first; None if there are too many."""
        slots, threshold, sizes = self.slots, quest.pool.threshold, quest.goal.sizes
        order = self._weakest_last(quest, node, order)
        choices = math.prod(slots.counts(node.box)[order[:-1]].tolist())
        countless = threshold == math.inf and (quest.screen is None or choices > _MOST_CHOICES)
        if countless or not 1 < len(order) <= _MOST_SCANNED:
            return None
        if (scan := self.bounds.scan(node.box, order)) is None:
            return None
        (columns, powers), more = self._costs(node.box)
        optional = slots.present & node.box[slots.starts][slots.slot]
        more, (size, most) = np.vstack([more, optional]), slots.size_range(node.box)
        chosen, spent, left = np.zeros((1, 0), np.int64), np.zeros((3, 1), np.int64), most - size
        for options in scan.options:
            floors, without = scan.floors(chosen)
            floors = np.maximum(floors, node.floors[options])
            spent = spent[:, :, None] + more[:, None, options]
            limits = quest.limits(threshold, columns + spent[0], powers, spent[1])
            left -= int(optional[options].any())
            reached = (size + spent[2] <= max(sizes)) & (size + spent[2] + left >= min(sizes))
            wanted = (floors <= limits) & reached
            if quest.screen is not None and options is scan.options[-1]:
                shares = quest.screen.shares(options, columns)
                failed = wanted & (without < floors * (1 + shares))
                wanted, quest.has_screened = wanted & ~failed, quest.has_screened or failed.any()
            kept = np.nonzero(wanted)
            if not 0 < len(kept[0]) <= _MOST_CHOICES:
                return None if len(kept[0]) else []
            chosen, spent = np.column_stack([chosen[kept[0]], kept[1]]), spent[:, kept[0], kept[1]]
        rooms, count = self._room(limits[kept], floors[kept]), len(chosen)
        boxes = np.tile(node.box & ~np.isin(slots.slot, order), (count, 1))
        for options, places in zip(scan.options, chosen.T, strict=True):
            boxes[np.arange(count), options[places]] = True
        bounds = np.broadcast_to(floors[kept][:, None], boxes.shape)
        costs = (floors[kept], columns + spent[0], powers + spent[1])
        least = list(zip(*(x.tolist() for x in costs), strict=True))
        return [Node(boxes[i], bounds[i], rooms.item(i), least[i]) for i in np.argsort(rooms)]

    def estimate(self, quest: Quest, stack: list[Node], generator: np.random.Generator) -> float:
        """The nodes that are left, by one random dive (Knuth's estimate). It is mostly too low."""
        total, weight = 0.0, 1.0
        while stack:
            total += weight * len(stack)
            rooms = np.minimum([node.room for node in stack], 1e30)
            chances = np.exp((rooms - rooms.max()) / _SOFTNESS)
            chances = 0.8 * chances / chances.sum() + 0.2 / len(stack)
            drawn = generator.choice(len(stack), p=chances)
            weight = min(weight / chances[drawn], 1e100)
            stack = self.expand(quest, stack[drawn], offering=False)
        return total
