"""Local search: solve exactly in a few slots at a time, with the others held.

With one slot at a time this is the cyclic method. Opening several, and starting again from kicked
subsets, gets it out of that method's local optima. It changes only how soon a search ends.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from holiform.engines.native.forms.slots import Box
from holiform.engines.native.forms.tree import Quest, Space
from holiform.problem.goal import Found
from holiform.support.arrays import Subset

_NODES = 40
_MOST_DIVED = 60
Steps = Iterator[None]


class Walk:
    """Chains ignore the conditions, which they could not cross, and offer what they find."""

    def __init__(self, space: Space, quest: Quest) -> None:
        self._space, self._slots, self._quest = space, space.slots, quest
        self._random = np.random.default_rng(0)
        self._problem, self._goal = quest.problem.untested(), replace(quest.goal, nbest=1, within=0)
        self._best: Found | None = None
        self.has_descended = False
        """Whether the cyclic method has come to rest."""

    def steps(self) -> Steps:
        slots, quest = self._slots, self._quest
        for subset in quest.goal.starts:
            quest.offer(subset)
        lines = slots.around(tuple(own[0] for own in slots.members))
        for start in (slots.around(quest.problem.forced), lines)[: 1 + (len(slots) < _MOST_DIVED)]:
            yield from self._descend(start)
        self.has_descended = True
        while True:
            if self._best is None:
                yield from self._descend(np.ones(len(slots.slot), bool))
            else:
                yield from self._descend(self._kicked(self._best.subset))
            for _ in range(len(slots)):
                if quest.problem.conditions or quest.goal.nbest > 1:
                    yield from self._polish()

    def _offer(self, found: Found) -> None:
        if self._best is None or found.score < self._best.score:
            self._best = found
        if found.score <= self._quest.pool.threshold:
            self._quest.offer(found.subset, found.objective)

    def _solve(self, quest: Quest, box: Box, nodes: int = _NODES) -> Steps:
        stack = [self._space.root(box)]
        while stack and (nodes := nodes - 1):
            stack += self._space.expand(quest, stack.pop())
            yield

    def _descend(self, start: Box) -> Steps:
        slots, chain = self._slots, Quest(self._problem, self._goal, self._offer)
        yield from self._solve(chain, start, _NODES + len(slots))
        if not chain.pool:
            yield from self._solve(chain, self._completed(start), _NODES + len(slots))
        best = None
        while chain.pool and best != (best := chain.pool.best.subset):
            for slot in self._random.permutation(len(slots)).tolist():
                box = slots.around(chain.pool.best.subset, {slot, *slots.needs[slot]})
                yield from self._solve(chain, box)
            for _ in range(len(slots) * (self.has_descended and best == chain.pool.best.subset)):
                yield from self._solve(chain, self._opened(chain.pool.best.subset))

    def _completed(self, start: Box) -> Box:
        """For a start that breaks a clause or has a wrong size: terms may leave, and some enter."""
        slots = self._slots
        more = self._random.permutation(len(slots))[: max(_MOST_DIVED, min(self._goal.sizes))]
        return start | (np.isin(slots.slot, more) & (slots.kind <= 1)) | ~slots.present

    def _opened(self, subset: Subset) -> Box:
        """One to three slots of the subset, with some others and those that they need."""
        slots, draw = self._slots, self._random
        inside = slots.slot[slots.option[list(subset)]]
        outside = np.delete(np.arange(len(slots)), inside)
        opened = {*draw.permutation(inside)[: draw.integers(1, 4)].tolist()}
        opened.update(draw.permutation(outside)[: draw.integers(1, 4 + len(outside) // 8)].tolist())
        return slots.around(subset, opened.union(*(slots.needs[slot] for slot in opened)))

    def _kicked(self, subset: Subset) -> Box:
        """A few slots must take another kind of option, and at a given size a few more may."""
        slots, draw = self._slots, self._random
        box = slots.around(subset) if self._goal.score else self._opened(subset)
        for slot in draw.permutation(len(slots))[: draw.integers(1, 4)].tolist():
            own = slots.of(slot)
            box[own] = slots.kind[own] == draw.choice(np.unique(slots.kind[own]))
        return box

    def _polish(self) -> Steps:
        """Search near the best valid subset, or the best chain's, under every condition."""
        quest = self._quest
        home = self._best.subset if self._best else quest.problem.forced
        if quest.pool and self._random.random() < 0.7:
            home = quest.pool.best.subset
        elif not quest.pool and self._random.random() < 0.5:
            home = tuple(j for j in home if self._random.random() < 0.5)
        yield from self._solve(quest, self._opened(home))
