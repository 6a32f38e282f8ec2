"""A few weighted values that stand for a long vector, in its moments or in some of its ranks."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from holiform.formula.evaluate.bases import learn_polynomial
from holiform.support.arrays import Floats

_BINS = 2048
_MOST_LISTED = 2**16


class Runs(NamedTuple):
    """Ascending ranges that each hold a total weight, and values at both of their ends."""

    low: Floats
    high: Floats
    weight: Floats

    @classmethod
    def of(cls, x: Floats, weights: Floats | None) -> Runs:
        """A run for each different value."""
        values, places = np.unique(x, return_inverse=True)
        return cls(values, values, np.bincount(places, weights, len(values)).astype(float))


def _joined(*parts: Runs) -> Runs:
    return Runs(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True)
class Moments:
    """Keeps the least and greatest value, and the moments of order up to 2·degree + 1.

    Those are the moments that Gauss's quadrature rule with degree + 1 nodes reproduces. Its nodes
    and weights come from the recurrence of the orthogonal polynomials (Golub and Welsch, 1969).
    """

    degree: int

    def scan(self, x: Floats, weights: Floats | None) -> Runs:
        count = self.degree + 1
        if all(len(np.unique(part)) <= count + 2 for part in (x[: 8 * count], x)):
            return Runs.of(x, weights)
        (origin,), centres, norms = learn_polynomial(x, count, weights)
        nodes, vectors = linalg.eigh_tridiagonal(centres, norms[1:count])
        low, high = x.min(), x.max()
        values = np.r_[low, np.clip(nodes + origin, low, high), high]
        return Runs(values, values, np.r_[0, (norms[0] * vectors[0]) ** 2, 0])

    def merge(self, first: Runs, second: Runs) -> Runs:
        both = _joined(first, second)
        return self.scan(both.low, both.weight)

    def stand_in(self, runs: Runs) -> tuple[Floats, Floats]:
        return runs.low, runs.weight


@dataclass(frozen=True)
class Mean:
    """One run from the mean to the sum, so that a mean which is a round number stays one."""

    def scan(self, x: Floats, weights: Floats | None) -> Runs:
        weight = len(x) if weights is None else weights.sum()
        total = np.array([x.sum() if weights is None else weights @ x])
        return Runs(total / (weight or 1), total, np.array([weight], float))

    def merge(self, first: Runs, second: Runs) -> Runs:
        total, weight = first.high + second.high, first.weight + second.weight
        return Runs(total / np.maximum(weight, 1), total, weight)

    def stand_in(self, runs: Runs) -> tuple[Floats, Floats]:
        return runs.low, runs.weight


@dataclass(frozen=True)
class Ranks:
    """A histogram, which is refined around some quantiles until they are exact.

    A quantile lies between two adjacent values. If those are the ends of two runs, or one run of
    a single value, the stand-in gives it exactly. If not, the stand-in gives a value inside the
    right run, which the next pass splits.
    """

    edges: Floats
    listed: Floats
    """Pairs of limits, between which each different value gets a run of its own."""

    @classmethod
    def around(cls, examples: Floats) -> Ranks:
        examples = np.unique(examples[np.isfinite(examples)])
        return cls(examples[:: len(examples) // _BINS + 1], np.empty((0, 2)))

    def scan(self, x: Floats, weights: Floats | None) -> Runs:
        if weights is None:
            x, weights = np.sort(x), np.ones(len(x))
        else:
            x, weights = x[order := np.argsort(x)], weights[order]
        return self._binned(Runs(x, x, weights))

    def merge(self, first: Runs, second: Runs) -> Runs:
        both = _joined(first, second)
        order = np.argsort(both.low, kind="stable")
        return self._binned(Runs(*(part[order] for part in both)))

    def _binned(self, runs: Runs) -> Runs:
        if not len(low := runs.low):
            return runs
        begins = np.zeros(len(low) + 1, bool)
        begins[0] = begins[np.searchsorted(low, self.edges)] = True
        for least, most in self.listed:
            first, last = np.searchsorted(low, least), np.searchsorted(low, most, "right")
            begins[first + 1 : last] |= np.diff(low[first:last]) > 0
        starts = np.flatnonzero(begins[:-1])
        high, weight = np.maximum.reduceat(runs.high, starts), np.add.reduceat(runs.weight, starts)
        return Runs(low[starts], high, weight)

    def stand_in(self, runs: Runs) -> tuple[Floats, Floats]:
        """Values and frequencies that have the right rank wherever a run begins or ends."""
        wide = runs.low < runs.high
        return np.r_[runs.low, runs.high[wide]], np.r_[runs.weight - wide, np.ones(wide.sum())]

    def refined(self, runs: Runs, wanted: Floats) -> Ranks | None:
        """The next histogram, or None if what the stand-in gave is exact."""
        places = np.unique(np.searchsorted(runs.low, wanted, "right") - 1)
        open_ = [
            i
            for i in places[places >= 0]
            if runs.low[i] < runs.high[i]
            and ((runs.low[i] <= wanted) & (wanted <= runs.high[i])).any()
        ]
        if not open_:
            return None
        few = [i for i in open_ if runs.weight[i] <= _MOST_LISTED]
        split = [np.linspace(runs.low[i], runs.high[i], _BINS) for i in open_ if i not in few]
        edges = np.unique(np.concatenate([runs.low, *split]))
        return Ranks(edges, np.column_stack([runs.low[few], runs.high[few]]))


Sketch = Moments | Mean | Ranks
