"""Sums over Cox's risk sets, in one pass along a tape that is sorted once.

The tape runs backward in time. A row is added when it becomes at risk, the deaths of a time after
its survivors, and subtracted once its start is passed. So each risk set, with and without its
deaths, is a running sum at some position. A *stretch* ends where no row stays at risk, as between
strata, and the sum then begins anew.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from holiform.engines.native.compiled.jit import inlined, kernel
from holiform.engines.native.compiled.lanes import zeros
from holiform.engines.native.compiled.structs import Struct
from holiform.fitting.risk_sets import RiskSets
from holiform.support.arrays import Floats, Ints


class Tape(Struct):
    """Shared by all threads. Position t + 1 holds the sum after entry t, and position 0 is zero."""

    length: int
    row: Ints
    sign: Floats
    subtracts: bool
    """If not, entry t adds row t."""
    stretches: int
    stretch_at: Ints
    # By time:
    times: int
    survivors: Ints
    everyone: Ints
    """The positions of the sums without that time's deaths, and with them."""
    terms: Ints
    """Its logarithms. Term k of d has a share 1 - k/d of the deaths' risk in its denominator."""
    weight: Floats
    """Of each of them."""


class Taped(NamedTuple):
    order: Ints
    """The rows that are ever at risk, in the order in which the tape adds them."""
    tape: Tape


def new_tape(risk: RiskSets, events: Floats, efron: bool) -> Taped:
    order = np.flatnonzero(risk.enter < risk.leave)
    order = order[np.lexsort((events[order], -risk.leave[order]))]
    enter, leave, dies = risk.enter[order], risk.leave[order], events[order] > 0
    opened, closed = (np.bincount(x, minlength=risk.count + 1) for x in (enter + 1, leave))
    spanned = np.cumsum(opened - closed) > 0  # some row is at risk both at t - 1 and at t
    exits = np.flatnonzero(spanned[enter])
    # Each time has three turns: rows leave, survivors join, and deaths join.
    turns = np.r_[3 * (risk.count - leave) + 1 + dies, 3 * (risk.count - enter[exits])]
    entries = np.argsort(turns, kind="stable")
    first, survivors, everyone = (
        np.searchsorted(turns[entries], 3 * np.arange(risk.count) + turn) for turn in (0, 2, 3)
    )
    fresh = ~spanned[:0:-1]
    terms = risk.deaths[::-1].astype(np.int64) if efron else np.ones(risk.count, np.int64)
    tape = Tape(
        length=len(entries),
        row=np.r_[np.arange(len(order)), exits][entries],
        sign=np.where(entries < len(order), 1.0, -1.0),
        subtracts=len(exits) > 0,
        stretches=fresh.sum(),
        stretch_at=np.r_[first[fresh], len(entries)],
        times=risk.count,
        survivors=np.where(fresh & (survivors == first), 0, survivors),
        everyone=everyone,
        terms=terms,
        weight=risk.weight[::-1] / terms,
    )
    return Taped(order, tape)


def new_sums(tape: Tape, count: int) -> Floats:
    return zeros(count, tape.length + 1)


@inlined
def two_sum(a: float, b: float) -> tuple[float, float]:
    """A rounded sum and its exact error, by Knuth's identity."""
    rounded = a + b
    part = rounded - a
    return rounded, (a - (rounded - part)) + (b - part)


@kernel
def accumulate(tape: Tape, values: Floats, sums: Floats) -> None:
    """The running sums. With subtraction they carry their rounding errors, for twice the digits."""
    for stretch in range(tape.stretches):
        begin, end, high, low = tape.stretch_at[stretch], tape.stretch_at[stretch + 1], 0.0, 0.0
        if tape.subtracts:
            for t in range(begin, end):
                high, error = two_sum(high, tape.sign[t] * values[tape.row[t]])
                low += error
                sums[t + 1] = high + low
        else:
            for t in range(begin, end):
                high += values[t]
                sums[t + 1] = high


@kernel
def distribute(tape: Tape, rates: Floats, totals: Floats, errors: Floats) -> None:
    """The transpose of `accumulate`: each row's total of the rates at the sums that hold it."""
    for stretch in range(tape.stretches):
        high = low = 0.0
        for t in range(tape.stretch_at[stretch + 1] - 1, tape.stretch_at[stretch] - 1, -1):
            high, error = two_sum(high, rates[t + 1])
            low, i = low + error, tape.row[t]
            if tape.sign[t] < 0:
                totals[i], errors[i] = high, low
            else:
                totals[i] = (high - totals[i]) + (low - errors[i])


@kernel
def track_least(tape: Tape, values: Floats, risks: Floats, least: Floats) -> None:
    """At each position, a value that no row with some risk in that sum is under."""
    for stretch in range(tape.stretches):
        lowest = 1e300
        for t in range(tape.stretch_at[stretch], tape.stretch_at[stretch + 1]):
            lowest = min(lowest, values[tape.row[t]] if risks[tape.row[t]] > 0 else 1e300)
            least[t + 1] = lowest
