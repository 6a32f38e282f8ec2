"""One thread's annealing state, and how it is given a quadratic and a start."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from holiform.engines.native.annealing.anneal import PAUSED, SEEN_BITS, STUCK, Annealing, anneal
from holiform.engines.native.annealing.moves import Walk
from holiform.engines.native.annealing.sweeps import Sweeps
from holiform.engines.native.compiled.entry import Entry
from holiform.engines.native.compiled.lanes import integers, zeros
from holiform.engines.native.root import Quadratic
from holiform.engines.native.tree.screens import Screens
from holiform.engines.native.tree.state import Layout
from holiform.support.arrays import Floats, Ints, Subset

ENTRY = Entry(anneal, "the search for good models", Annealing)
_WORK = 1_500_000
_MOST_LISTED = 32
_NEVER = 2**62


class Proposal(NamedTuple):
    energy: float
    objective: float
    """As the quadratic predicts it."""
    subset: Subset


class Annealer:
    """Runs on at most `room` columns at a time. Set the energy's parts in `state` directly."""

    def __init__(
        self, layout: Layout, screens: Screens, wanted: Ints, room: int, seed: int
    ) -> None:
        count, generator = layout.count, np.random.default_rng(seed)
        offered, chosen, members, flips, touched, place = integers(6, count + 1)
        swept, listed, made = integers(3, room + 2)
        original, matrix, block = zeros(3, room + 2, room + 2)
        self._walk = Walk(
            layout=layout,
            seed=2 * int(generator.integers(2**61)) + 1,
            offered=offered,
            chosen=chosen,
            members=members,
            flips=flips,
            touched=touched,
        )
        self._sweeps = Sweeps(
            original=original,
            matrix=matrix,
            swept=swept,
            listed=listed,
            block=block,
            row=zeros(room + 2),
        )
        self.state = Annealing(
            walk=self._walk,
            sweeps=self._sweeps,
            screens=screens,
            place=place,
            lasso=zeros(room + 1),
            prices=zeros(len(wanted)),
            wanted=wanted,
            bias=zeros(count),
            keys=2 * generator.integers(2**62, size=count + 1),
            made=made,
            energies=zeros(_MOST_LISTED),
            objectives=zeros(_MOST_LISTED),
            subsets=integers(_MOST_LISTED, len(wanted) + 2),
            seen=np.zeros(2**SEEN_BITS, np.int64),
        )

    def load(self, candidates: Ints, fixed: Iterable[int], model: Quadratic, lasso: Floats) -> None:
        """Work on these candidates alone, whose columns the model has in the same order."""
        walk, sweeps, state, size = self._walk, self._sweeps, self.state, len(model.rhs)
        widths = walk.layout.width[candidates]
        state.place[candidates] = widths.cumsum() - widths
        walk.touched[:], walk.touched[candidates], walk.touched[list(fixed)] = _NEVER, 0, _NEVER
        offered = np.flatnonzero(walk.touched == 0)
        walk.offered[: len(offered)], walk.offered_count = offered, len(offered)
        scale = 1 / np.sqrt(np.maximum(np.diagonal(model.matrix), 1e-30))
        sweeps.size, original = size, sweeps.original
        np.multiply(model.matrix, np.outer(scale, scale), out=original[:size, :size])
        original[size, :size] = original[:size, size] = model.rhs * scale
        original[size, size] = 1.0
        state.lasso[:size], state.has_lasso = lasso * scale, bool(lasso.any())

    def run(
        self, start: Sequence[int], anchor: float, steps: int, most: int
    ) -> Generator[None, None, list[Proposal]]:
        """Yield between slices, and return up to `most` new subsets, best first.

        `anchor` is the start's true objective, or NaN if the quadratic's constant is one.
        """
        state, walk = self.state, self._walk
        walk.flips[: len(start)], walk.flip_count = start, len(start)
        state.anchor, state.most_listed = anchor, min(most, _MOST_LISTED)
        state.step, state.steps, outcome = 0, max(steps, 1), PAUSED
        while outcome == PAUSED:
            self._sweeps.work = _WORK
            outcome = ENTRY(state)
            yield
        if outcome == STUCK:
            walk.size = 0
            return []
        rows = zip(state.energies, state.objectives, state.subsets[: state.listed], strict=False)
        return sorted(
            Proposal(float(energy), float(objective), tuple(sorted(row[2 : 2 + row[1]].tolist())))
            for energy, objective, row in rows
            if math.isfinite(energy)
        )

    @property
    def subset(self) -> Subset:
        """Where the last run ended."""
        return tuple(sorted(self._walk.members[: self._walk.size].tolist()))
