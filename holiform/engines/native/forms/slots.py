"""A problem as a choice of one option in each slot, and what its clauses imply for such choices.

A slot is an `fp` term or any other candidate. Its options are to be absent, and then each of its
candidates. A box marks the options that are still allowed, and stands for all their combinations.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from holiform.problem.problem import Problem
from holiform.support.arrays import Ints, Subset

Box: TypeAlias = NDArray[np.bool_]
ABSENT = -1


class Slots:
    def __init__(self, problem: Problem) -> None:
        taken = {j for forms in problem.forms for j in forms}
        others = ((j,) for j in range(len(problem.groups)) if j not in taken)
        self.members: list[Subset] = sorted([*problem.forms, *others])
        self.candidate = np.array([j for own in self.members for j in (ABSENT, *own)])
        self.starts = np.flatnonzero(self.candidate == ABSENT)
        """The first option of each slot, which is to be absent."""
        self.present = self.candidate != ABSENT
        self.slot = np.cumsum(~self.present) - 1
        self.option = np.empty(len(problem.groups), np.int64)
        self.option[self.candidate[self.present]] = np.flatnonzero(self.present)
        self.powers = np.append(problem.powers, 0)[self.candidate]
        self.kind = np.where(self.present, 1 + self.powers, 0)
        """Absent, the line or another candidate, first degree, second degree."""
        self._read_clauses(problem)

    def __len__(self) -> int:
        return len(self.members)

    def of(self, slot: int) -> slice:
        """A slot's options."""
        start = self.starts.item(slot)
        return slice(start, start + 1 + len(self.members[slot]))

    def counts(self, box: Box) -> Ints:
        return np.add.reduceat(box, self.starts, dtype=np.int64)

    def subset(self, box: Box) -> Subset:
        """That of a box with one option in each slot."""
        return tuple(sorted(self.candidate[box & self.present].tolist()))

    def around(self, subset: Subset, opened: Iterable[int] = ()) -> Box:
        """The box of a subset, with all options allowed in some slots."""
        box, options = ~self.present, self.option[list(subset)]
        box[self.starts[self.slot[options]]], box[options] = False, True
        for slot in opened:
            box[self.of(slot)] = True
        return box

    def parts(self, box: Box, slot: int) -> list[Ints]:
        """How to split a slot: by kind, which settles the degrees of freedom, and then by form."""
        own = self.of(slot)
        options = own.start + np.flatnonzero(box[own])
        kinds = self.kind[options]
        if kinds.min() == kinds.max():
            return list(options[:, None])
        return [options[kinds == kind] for kind in np.unique(kinds)]

    def size_range(self, box: Box) -> tuple[int, int]:
        possible = np.logical_or.reduceat(box & self.present, self.starts)
        return len(self) - int(box[self.starts].sum()), int(possible.sum())

    def propagate(self, box: Box, sizes: Sequence[int]) -> bool:
        """Disallow what the sizes and single clauses rule out; False if nothing is left."""
        while (counts := self.counts(box)).all():
            before, (low, high) = counts.sum(), self.size_range(box)
            if not (reached := [size for size in sizes if low <= size <= high]):
                return False
            if max(reached) == low < high:
                box &= ~(self.present & box[self.starts][self.slot])
            elif min(reached) == high > low:
                box[self.starts] &= counts == 1
            elif self._clauses and not self._enforce(box, counts):
                return False
            if box.sum() == before:
                return True
        return False

    def _read_clauses(self, problem: Problem) -> None:
        slot = self.slot[self.option].tolist()
        clauses = [
            (clause.given, clause.needed)
            for clause in problem.structure.clauses
            if len({slot[j] for j in clause.given}) == len(set(clause.given))
        ]
        self._clauses = list(dict.fromkeys(clauses))
        self._given = self._incidence([given for given, _ in self._clauses])
        self._needed = self._incidence([needed for _, needed in self._clauses])
        self._lengths, self._given_in = np.diff(self._given.indptr), self._given.T.tocsr()
        self.needs: list[set[int]] = [set() for _ in self.members]
        """For each slot, those that its candidates may need beside them."""
        for given, needed in self._clauses:
            for j in given:
                self.needs[slot[j]].update(slot[i] for i in needed)

    def _incidence(self, lists: Sequence[Subset]) -> sparse.csr_matrix:
        rows = [row for row, listed in enumerate(lists) for _ in set(listed)]
        options = self.option[[j for listed in lists for j in set(listed)]]
        shape = len(lists), len(self.slot)
        return sparse.csr_matrix((np.ones(len(rows)), (rows, options)), shape)

    def _enforce(self, box: Box, counts: Ints) -> bool:
        sure = box & (counts == 1)[self.slot]
        undecided, ways = self._lengths - self._given @ sure, self._needed @ box
        if ((undecided == 0) & (ways == 0)).any():
            return False
        box &= sure | (self._given_in @ ((undecided == 1) & (ways == 0)) == 0)
        for clause in np.flatnonzero((undecided == 0) & (self._needed @ sure == 0)):
            options = self.option[list(self._clauses[clause][1])]
            if len(slots := set(self.slot[options := options[box[options]]].tolist())) == 1:
                box[self.of(slots.pop())], box[options] = False, True
        return True
