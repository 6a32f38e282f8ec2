"""Who is at risk at each time of an event, and sums over them."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from holiform.data.observations import Observations
from holiform.families.cox import merged_times
from holiform.support.arrays import Floats, Ints


class Risks(NamedTuple):
    """The rows' w·exp(η), in units of the greatest exp(η) at risk at each time."""

    level: Floats
    """That greatest η."""
    members: Any
    covers: Any

    def sums(self, values: Floats) -> tuple[Floats, Floats]:
        """At each time, the sums of risk times value over those who survive it, and who do not."""
        both = self.covers @ (self.members @ values)
        return both[::2], both[1::2]

    def exposures(self, surviving: Floats, dying: Floats) -> Floats:
        """For each row, the sum over its times of its risk times these: the transpose of `sums`."""
        both = np.stack([surviving, dying], axis=1).reshape(2 * len(dying), *dying.shape[1:])
        return self.members.T @ (self.covers.T @ both)


class RiskSets:
    """The `count` distinct times of events, in order of stratum and then of time.

    Row i is at risk at the times from `enter[i]` to just before `leave[i]`, and has any event at
    the last of them.
    """

    def __init__(self, observed: Observations) -> None:
        start, time = merged_times(observed)
        strata = np.zeros(len(time), np.int64) if observed.strata is None else observed.strata
        self.dying, self._w = np.flatnonzero(observed.y), observed.w
        clock = np.unique(time[self.dying])

        def key(moment: Floats | None) -> Ints:
            passed = 0 if moment is None else np.searchsorted(clock, moment, side="right")
            return strata.astype(np.int64) * (len(clock) + 1) + passed

        keys, first = np.unique(key(time)[self.dying], return_index=True)
        self.count = len(keys)
        self.times, self.strata = time[self.dying][first], strata[self.dying][first]
        self.enter, self.leave = (np.searchsorted(keys, key(x), "right") for x in (start, time))
        self.when = self.leave[self.dying] - 1
        """The time of each of the `dying` rows."""
        self.deaths, self.weight = (
            np.bincount(self.when, x[self.dying]).astype(float) for x in (observed.counts, self._w)
        )

    @cached_property
    def blocks(self) -> Ints:
        """Rows are of one block if a chain of risk sets joins them; -1 if never at risk."""
        some = self.enter < self.leave
        opened, closed = (
            np.bincount(x[some], minlength=self.count + 1) for x in (self.enter + 1, self.leave)
        )
        return np.where(some, np.cumsum(np.cumsum(opened - closed) == 0)[self.enter] - 1, -1)

    @cached_property
    def _tree(self) -> tuple[Any, Any]:
        """Sparse patterns: the rows in each node, and the nodes that make up each sum.

        The times that a row survives are a few nodes of a binary tree over all the times. So a sum
        is never a difference of running totals, which would lose every digit when risks lie far
        apart. The deaths at a time have a node of their own.
        """
        count, rows = self.count, np.arange(len(self.enter))
        low, high = self.enter + count, self.leave + count
        high[self.dying] -= 1
        nodes, held = [2 * count + self.when], [self.dying]
        while (some := low < high).any():
            rows, low, high = rows[some], low[some], high[some]
            left, right = low % 2 == 1, high % 2 == 1
            nodes += [low[left], high[right] - 1]
            held += [rows[left], rows[right]]
            low, high = (low + 1) // 2, high // 2
        members = _pattern(np.concatenate(nodes), np.concatenate(held), 3 * count, len(self.enter))
        used, times = np.diff(members.indptr) > 0, np.arange(count)
        above = (times[:, None] + count) >> np.arange((2 * count).bit_length())
        sums = np.r_[np.repeat(2 * times, above.shape[1]), 2 * times + 1]
        parts = np.r_[above.ravel(), 2 * count + times]
        sums, parts = sums[used[parts]], (np.cumsum(used) - 1)[parts[used[parts]]]
        return members[used], _pattern(sums, parts, 2 * count, int(used.sum()))

    def greatest(self, x: Floats) -> Floats:
        """The greatest value among those at risk at each time."""
        return self._maxima(x)[1]

    def _maxima(self, x: Floats) -> tuple[Floats, Floats]:
        members, covers = self._tree
        top = np.maximum.reduceat(x[members.indices], members.indptr[:-1])
        return top, np.maximum.reduceat(top[covers.indices], covers.indptr[:-1:2])

    def weigh(self, eta: Floats) -> Risks:
        (members, covers), (top, level) = self._tree, self._maxima(eta)
        rows = members.indices
        inner = self._w[rows] * np.exp(eta[rows] - np.repeat(top, np.diff(members.indptr)))
        outer = np.exp(top[covers.indices] - np.repeat(level, np.diff(covers.indptr[::2])))
        return Risks(level, _filled(members, inner), _filled(covers, outer))


def _pattern(rows: Ints, columns: Ints, *shape: int) -> Any:
    return sparse.csr_matrix((np.ones(len(rows), bool), (rows, columns)), shape)


def _filled(pattern: Any, values: Floats) -> Any:
    return sparse.csr_matrix((values, pattern.indices, pattern.indptr), pattern.shape)
