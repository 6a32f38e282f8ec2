"""Harrell's concordance with its standard error, as `survival::concordance` gives them."""

from __future__ import annotations

import math

import numpy as np

from holiform.data.observations import Observations
from holiform.fitting.risk_sets import RiskSets
from holiform.support.arrays import Floats, Ints


def concordance(
    eta: Floats, risk: RiskSets, observed: Observations, clusters: Ints | None
) -> tuple[float, float]:
    """The share of comparable pairs in which the higher risk has the earlier event.

    A pair is an event and a row that survives its time. The variance is the infinitesimal
    jackknife's: the sum of squares of each observation's influence, or each cluster's.
    """
    rank, w, dying = np.unique(eta, return_inverse=True)[1], observed.w, risk.dying
    enter, leave = risk.enter, risk.leave - observed.y.astype(np.int64)
    # A row survives time t if it leaves after t, unless it also enters after t.
    late = np.flatnonzero(enter)
    survivors = _Points(np.r_[leave, enter[late]], np.r_[rank, rank[late]], np.r_[w, -w[late]])
    lead, pairs = _Points(risk.when, rank[dying], w[dying]).compare(enter, leave, rank)
    lead = -lead
    end = np.full(len(dying), risk.count + 1)
    own_lead, own_pairs = survivors.compare(risk.when + 1, end, rank[dying])
    lead[dying] += own_lead
    pairs[dying] += own_pairs
    if (total := float(w @ pairs) / 2) <= 1e-12 * w[dying].sum() * w.min():
        return math.nan, math.nan
    somers = float(w @ lead) / 2 / total
    influence = w * (lead - somers * pairs) / total / 2
    if clusters is None:
        variance = float(influence**2 @ (1 / observed.counts))
    else:
        variance = float(np.square(np.bincount(clusters, influence)).sum())
    return (1 + somers) / 2, math.sqrt(variance)


class _Points:
    """Weighted points, each at a whole-numbered place and rank."""

    def __init__(self, places: Ints, ranks: Ints, weights: Floats) -> None:
        order = np.argsort(places, kind="stable")
        self._places, self._ranks, self._weights = places[order], ranks[order], weights[order]

    def compare(self, start: Ints, stop: Ints, rank: Ints) -> tuple[Floats, Floats]:
        """For each range of places: its weight below the rank less that above, and all its weight.

        This is a wavelet matrix. Bit by bit from the top, the points are split stably by that bit
        of their rank, and each range follows the points that still agree with its own rank.
        """
        ranks, weights = self._ranks, self._weights
        low, high = np.searchsorted(self._places, start), np.searchsorted(self._places, stop)
        running = np.r_[0, weights.cumsum()]
        total, below = running[high] - running[low], np.zeros(len(rank))
        for bit in reversed(range(int(max(ranks.max(), rank.max())).bit_length())):
            clear, above = (ranks >> bit) & 1 == 0, (rank >> bit) & 1 == 1
            before, running = np.r_[0, clear.cumsum()], np.r_[0, (weights * clear).cumsum()]
            below += above * (running[high] - running[low])
            low, high = (
                np.where(above, before[-1] + x - before[x], before[x]) for x in (low, high)
            )
            ranks, weights = (np.r_[x[clear], x[~clear]] for x in (ranks, weights))
        running = np.r_[0, weights.cumsum()]
        equal = running[high] - running[low]
        return 2 * below + equal - total, total
