"""Which rows each fold learns from, and which it holds out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from holiform.support.arrays import Floats, Ints

if TYPE_CHECKING:
    from holiform.matrix import Design


class Part(NamedTuple):
    """Ascending positions of a design's rows. With frequencies, how many copies of each."""

    rows: Ints
    counts: Floats | None = None

    @property
    def copies(self) -> Floats:
        return np.ones(len(self.rows)) if self.counts is None else self.counts

    @property
    def size(self) -> int:
        return len(self.rows) if self.counts is None else int(self.counts.sum())

    def of(self, design: Design) -> Design:
        return design.take(self.rows, self.counts)

    def where(self, kept: np.ndarray) -> Part:
        return Part(self.rows[kept], None if self.counts is None else self.counts[kept])

    def expanded(self) -> Ints:
        """A position for each copy."""
        return self.rows if self.counts is None else self.rows.repeat(self.counts.astype(np.int64))

    def holding(self, positions: Ints) -> Part:
        """The part that consists of these entries of `expanded`."""
        rows, counts = np.unique(positions, return_counts=True)
        return Part(rows, None if self.counts is None else counts.astype(float))

    def without(self, other: Part) -> Part:
        left = self.copies.copy()
        left[np.searchsorted(self.rows, other.rows)] -= other.copies
        return Part(self.rows, None if self.counts is None else left).where(left > 0)


@dataclass(frozen=True, eq=False)
class Split:
    """A design's rows of positive weight, and the part of them that each fold holds out."""

    whole: Part
    held: list[Part]
    learning: list[Part] | None = None
    """What each fold learns from, unless that is all the rest."""
    groups: Ints | None = None
    """The group of each of the design's rows."""

    @property
    def held_out(self) -> list[Ints]:
        return [part.rows for part in self.held]

    def sides(self, fold: int = 0) -> tuple[Part, Part]:
        """The part to learn from and the part held out."""
        held = self.held[fold]
        return self.learning[fold] if self.learning else self.whole.without(held), held

    def parts(self, fold: int = 0) -> tuple[Ints, Ints]:
        """The positions of `sides`. With frequencies, a row may have copies on both."""
        learning, held = self.sides(fold)
        return learning.rows, held.rows

    def units(self, fold: int, values: Floats) -> tuple[Floats, Floats, Floats]:
        """The independent units that a fold holds out: its groups, or else its rows.

        Returns each unit's sum of the rows' `values`, its number of rows and its multiplicity.
        """
        held = self.held[fold]
        if self.groups is None:
            return values, np.ones(len(values)), held.copies
        group = np.unique(self.groups[held.rows], return_inverse=True)[1]
        sizes = np.bincount(group, held.copies).astype(float)
        return np.bincount(group, held.copies * values).astype(float), sizes, np.ones(len(sizes))

    def reuse(self, folds: Sequence[int]) -> float:
        """How often these folds hold out a row that they hold out at all, on average."""
        times = np.zeros(len(self.whole.rows))
        for fold in folds:
            times[np.searchsorted(self.whole.rows, self.held[fold].rows)] += self.held[fold].copies
        return float(times.sum() / np.minimum(times, self.whole.copies).sum())
