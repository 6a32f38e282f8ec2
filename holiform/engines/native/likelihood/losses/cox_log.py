"""Cox's partial likelihood: a weighted sum of terms log Σ c·exp(η), less the deaths' η.

Each term is a multinomial loss over one risk set, so its Hessian is a covariance, and its gap a
divergence. Both come from running sums along the tape. A row with no event is settled once it
expects a negligible number: leaving it out of every risk set lowers the loss.

`Rows.first` keeps the risks w·exp(η), with zero for a settled row.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from holiform.engines.native.compiled.jit import inlined, kernel
from holiform.engines.native.compiled.lanes import (
    WIDTH,
    aligned,
    exp,
    largest,
    load,
    maximum,
    padded,
    splat,
    store,
    total,
    where,
    zeros,
)
from holiform.engines.native.compiled.structs import Matrix, Struct, as_structs
from holiform.engines.native.likelihood.arrangement import Arrangement
from holiform.engines.native.likelihood.newton import Newton
from holiform.engines.native.likelihood.products import Columns, add_products
from holiform.engines.native.likelihood.risk_sets import (
    Tape,
    accumulate,
    distribute,
    new_sums,
    new_tape,
    track_least,
)
from holiform.engines.native.likelihood.rows import FARTHEST, Rows
from holiform.engines.native.tree.state import Tree
from holiform.fitting.sample import Sample
from holiform.support.arrays import Floats, Ints

_WIDEST = 250.0
"""Beyond this predictor, exp may be clipped, so the loss is taken for infinite."""
_DEEPEST = 1e-17
"""A running sum that subtraction has brought under this share of all the risk has lost digits."""


class Hazards(Struct):
    tape: Tape
    constant: float
    risks: Floats
    """Their running sums."""
    rates: Floats
    sums: Matrix
    """Scratch for five more."""
    # The terms' outer products of means add up to those of one or two combinations at each time:
    means: Columns
    """A row for each place, and a column for each combination."""
    survivors: Ints
    everyone: Ints
    of_survivors: Floats
    of_everyone: Floats
    nothing: Floats
    minus_one: Floats


@inlined
def hazards_of(rows: Rows) -> Hazards:
    return as_structs("Hazards", (rows.own,))[0]


@kernel
def evaluate(rows: Rows) -> float:
    hazards, linear, reach = hazards_of(rows), splat(0.0), splat(0.0)
    for at in range(0, rows.count, WIDTH):
        eta, y, w = load(rows.eta, at), load(rows.y, at), load(rows.w, at)
        store(rows.first, at, w * exp(eta))
        linear, reach = linear + w * y * eta, maximum(maximum(eta, 0.0 - y * eta), reach)
    if not largest(reach) < _WIDEST:
        return math.inf
    value, settled = sum_terms(rows), splat(0.0)
    for at in range(0, rows.count, WIDTH):
        expected, w = load(rows.curvature, at), load(rows.w, at)
        settles = (expected < rows.settled_below * w) & (load(rows.y, at) < 0.5)
        store(rows.first, at, where(settles, splat(0.0), load(rows.first, at)))
        settled += where(settles, maximum(expected, 1e-100), splat(0.0))
    rows.settled_loss = total(settled)
    if rows.settled_loss > 0:
        rest = sum_terms(rows)
        rows.settled_loss = max(rows.settled_loss, value - rest)
        value = max(value, rest)
    return value - total(linear) + hazards.constant


@kernel
def sum_terms(rows: Rows) -> float:
    """The sum of the logarithms. Each row's expected number of events becomes its curvature."""
    hazards, tape = hazards_of(rows), hazards_of(rows).tape
    accumulate(tape, rows.first, hazards.risks)
    for at in range(0, tape.length + 1, WIDTH):
        store(hazards.rates, at, splat(0.0))
    value, smallest, place = 0.0, math.inf, 0
    for time in range(tape.times):
        before, after = tape.survivors[time], tape.everyone[time]
        surviving, whole = hazards.risks[before], hazards.risks[after]
        weight, terms, smallest = tape.weight[time], tape.terms[time], min(smallest, whole)
        logs, both, one, other = math.log(whole), 0.0, 1.0, 0.0
        hazards.rates[after] += weight / whole
        for k in range(1, terms):
            denominator = whole + (surviving - whole) * k / terms
            a, b = (terms - k) / (terms * denominator), k / (terms * denominator)
            logs += math.log(denominator)
            hazards.rates[after] += weight * a
            hazards.rates[before] += weight * b
            a, b = a * whole, b * whole
            one, both, other = one + a * a, both + a * b, other + b * b
        # The Cholesky factor of [[one, both], [both, other]] gives the combinations.
        scale = math.sqrt(weight * one) / whole
        hazards.of_everyone[place], hazards.of_survivors[place] = scale, scale * both / one
        if terms > 1:
            rest = max(other - both * both / one, 0.0)
            hazards.of_survivors[place + 1] = math.sqrt(weight * rest) / whole
        value, place = value + weight * logs, place + 1 + (terms > 1)
    for at in range(0, rows.count, WIDTH):
        store(rows.curvature, at, splat(0.0))
        store(rows.second, at, splat(0.0))
    distribute(tape, hazards.rates, rows.curvature, rows.second)
    everything = splat(0.0)
    for at in range(0, rows.count, WIDTH):
        expected = load(rows.first, at) * load(rows.curvature, at)
        store(rows.curvature, at, expected)
        store(rows.slope, at, expected - load(rows.w, at) * load(rows.y, at))
        everything += load(rows.first, at)
    return math.inf if tape.subtracts and not smallest > _DEEPEST * total(everything) else value


@kernel
def add_derivatives(newton: Newton, tree: Tree, first: int) -> float:
    """X'·diag(expected)·X, less the outer products of the risk sets' means."""
    rows, factor, columns = newton.rows, newton.hessian, newton.columns
    hazards, largest_square = hazards_of(rows), 0.0
    add_products(columns, tree, first, rows.slope, rows.curvature, factor.matrix, factor.rhs)
    means, sums = hazards.means, hazards.sums[0]
    for a in range(first, columns.size):
        largest_square, x = max(largest_square, factor.matrix[a][a]), columns.x[columns.active[a]]
        for at in range(0, rows.count, WIDTH):
            store(rows.second, at, load(rows.first, at) * load(x, at))
        accumulate(hazards.tape, rows.second, sums)
        for place in range(means.rows):
            surviving = hazards.of_survivors[place] * sums[hazards.survivors[place]]
            means.x[a][place] = (
                surviving + hazards.of_everyone[place] * sums[hazards.everyone[place]]
            )
    means.size = columns.size
    add_products(means, tree, first, hazards.nothing, hazards.minus_one, factor.matrix, factor.rhs)
    tree.work -= rows.count * (columns.size - first + 4) * (columns.size + first + 100) // 32
    return largest_square


@kernel
def sum_powers(rows: Rows, move: Floats, powers: int) -> None:
    """Running sums of risk times the first powers of a move, and its running minimum."""
    hazards = hazards_of(rows)
    for power in range(powers):
        source = rows.second if power else rows.first
        for at in range(0, rows.count, WIDTH):
            store(rows.second, at, load(source, at) * load(move, at))
        accumulate(hazards.tape, rows.second, hazards.sums[power])
    track_least(hazards.tape, move, rows.first, hazards.sums[4])


@inlined
def blend(sums: Floats, before: int, after: int, share: float) -> float:
    """A sum over a risk set from which this share of the deaths has gone."""
    return share * sums[before] + (1 - share) * sums[after]


@kernel
def duality_gap(rows: Rows, move: Floats) -> float:
    """A term's gap is the mean of φ(v) = (1 + v)·log(1 + v) - v, for v the move less its mean.

    If v ≥ -s, then φ(v) ≤ v²/2 - v³/6 + (1/12 + s/4)·v⁴, so four moments bound it. As in
    `exponential_gap`, any excess under -1 is charged over the whole range of the predictor. It is
    at most v²·(s - 1)/s² for s ≤ 2, and v²/4 beyond.
    """
    hazards, tape, gap = hazards_of(rows), hazards_of(rows).tape, 0.0
    sum_powers(rows, move, 4)
    for time in range(tape.times):
        before, after, sums = tape.survivors[time], tape.everyone[time], hazards.sums
        for k in range(tape.terms[time]):
            share = k / tape.terms[time]
            scale = 1 / blend(hazards.risks, before, after, share)
            m1 = scale * blend(sums[0], before, after, share)
            m2 = scale * blend(sums[1], before, after, share)
            m3 = scale * blend(sums[2], before, after, share)
            m4 = scale * blend(sums[3], before, after, share)
            second = m2 - m1 * m1 + 1e-14 * m2
            third = m3 - m1 * (3 * m2 - 2 * m1 * m1)
            fourth = m4 - m1 * (4 * m3 - m1 * (6 * m2 - 3 * m1 * m1)) + 1e-13 * m4
            fall = min(max(m1 - sums[4][after], 0.0), 2.0)
            bound = second / 2 - third / 6 + (1 / 12 + min(fall, 1.0) / 4) * fourth
            if fall > 1:
                bound += 2 * FARTHEST * second * (fall - 1) / (fall * fall)
            gap += tape.weight[time] * bound
    return gap + rows.settled_loss


@kernel
def strain(rows: Rows, move: Floats) -> float:
    """The mean moves one way as deaths go, so the first and the last term have the extremes."""
    hazards, tape, worst = hazards_of(rows), hazards_of(rows).tape, 0.0
    sum_powers(rows, move, 1)
    for time in range(tape.times):
        before, after, sums = tape.survivors[time], tape.everyone[time], hazards.sums[0]
        share = 1 - 1 / tape.terms[time]
        last = blend(sums, before, after, share) / blend(hazards.risks, before, after, share)
        worst = max(worst, max(sums[after] / hazards.risks[after], last) - hazards.sums[4][after])
    return worst


class Arranged(Arrangement):
    state = Hazards

    def __init__(self, sample: Sample) -> None:
        loss: Any = sample.loss
        efron = sample.family.parameters["ties"] == "efron"
        order, self._tape = new_tape(loss.risk, sample.y, efron)
        super().__init__(sample, order)
        if self.count:  # a shift changes nothing, and this keeps exp in range
            self.offset[: self.count] -= self.offset[: self.count].mean()

    @staticmethod
    def cells(sample: Sample) -> int:
        return 2 * (sample.p + 16) * int(np.count_nonzero(sample.y)) + 64 * sample.n

    def new_state(self, newton: Newton, most: int) -> Hazards:
        tape = self._tape
        time = np.repeat(np.arange(tape.times), 1 + (tape.terms > 1))
        count = len(time)
        means = zeros(most + 4, count + WIDTH * (padded(count) % 512 == 0))
        risks, rates = new_sums(tape, 2)
        of_survivors, of_everyone, nothing = zeros(3, count)
        return Hazards(
            tape=tape,
            constant=float(self.sample.loss.log_likelihood(0.0)),
            risks=risks,
            rates=rates,
            sums=new_sums(tape, 5),
            means=self.new_columns(means, count, np.arange(most + 4)),
            survivors=tape.survivors[time],
            everyone=tape.everyone[time],
            of_survivors=of_survivors,
            of_everyone=of_everyone,
            nothing=nothing,
            minus_one=aligned(np.full(count, -1.0)),
        )
