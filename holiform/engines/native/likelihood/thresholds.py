"""The kernels of a cumulative link model, from its link's loss on an interval.

A row's loss is -log(F(a) - F(b)), where a and b are the thresholds above and below its class, less
its predictor. That is convex in (a, b), with a Hessian diag(h_a, h_b) + c·(1, -1)(1, -1)' whose
three parts are not negative. Rows are sorted by class, and the thresholds follow them in
`Rows.eta`. An end is settled by opening it, which lowers the loss.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from holiform.engines.native.compiled.jit import inlined, kernel
from holiform.engines.native.compiled.lanes import (
    WIDTH,
    Lanes,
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
from holiform.engines.native.compiled.structs import Struct, as_structs
from holiform.engines.native.likelihood.arrangement import Arrangement
from holiform.engines.native.likelihood.newton import Newton
from holiform.engines.native.likelihood.products import add_products, multiply
from holiform.engines.native.likelihood.rows import Rows
from holiform.engines.native.tree.state import Tree
from holiform.fitting.sample import Sample
from holiform.support.arrays import Floats, Ints

OPEN = 1e30
"""An end at infinity."""


class Ends(Struct):
    """The upper ends of the rows' intervals, or the lower. Derivatives leave the weights out."""

    value: Floats
    pull: Floats
    """How fast the loss falls as this end moves outward."""
    curvature: Floats
    kept: Floats
    """For the link's own use."""
    move: Floats


class Intervals(Struct):
    classes: int
    class_at: Ints
    first: int
    """What `Columns.active` lists for the lowest threshold. Their columns are zero."""
    stride: int
    unit: float
    """A threshold for a coefficient of one, which gives it the scale of a column."""
    upper: Ends
    lower: Ends
    coupling: Floats
    kept: Floats
    losses: Floats


# A link defines these three, on the rows from `at` on.


@kernel
def interval_curves(intervals: Intervals, at: int) -> None:
    """Declared: fill in the losses, pulls, curvatures and couplings."""


@kernel
def interval_gaps(intervals: Intervals, at: int) -> Lanes:
    """Declared: an upper bound on the gap of the slopes g + H·move."""


@kernel
def interval_strains(intervals: Intervals, at: int) -> Lanes:
    """Declared: the share of the way to the edge of the possible slopes that the move goes."""


@inlined
def intervals_of(rows: Rows) -> Intervals:
    return as_structs("Intervals", (rows.own,))[0]


@kernel
def predict(newton: Newton, coef: Floats, share: float, target: Floats) -> None:
    intervals = intervals_of(newton.rows)
    multiply(newton.columns, coef, newton.rows.offset, share, target)
    for t in range(newton.columns.size):
        k = newton.columns.active[t] - intervals.first
        if k >= 0:
            target[intervals.stride + k] = intervals.unit * coef[t]


@kernel
def fill_ends(intervals: Intervals, eta: Floats, upper: Floats, lower: Floats) -> None:
    for k in range(intervals.classes):
        above = eta[intervals.stride + k] if k + 1 < intervals.classes else OPEN
        below = eta[intervals.stride + k - 1] if k else -OPEN
        for i in range(intervals.class_at[k], intervals.class_at[k + 1]):
            upper[i], lower[i] = above - eta[i], below - eta[i]


@kernel
def evaluate(rows: Rows) -> float:
    intervals, sums, settled = intervals_of(rows), splat(0.0), splat(0.0)
    upper, lower = intervals.upper, intervals.lower
    for k in range(intervals.stride + 1, intervals.stride + intervals.classes - 1):
        if not rows.eta[k] > rows.eta[k - 1] + 1e-12:
            return math.inf
    fill_ends(intervals, rows.eta, upper.value, lower.value)
    for at in range(0, rows.count, WIDTH):
        interval_curves(intervals, at)
        a, b, w = load(upper.value, at), load(lower.value, at), load(rows.w, at)
        losses = load(intervals.losses, at)
        above = (load(upper.pull, at) < rows.settled_below) & (a < OPEN / 2)
        below = (load(lower.pull, at) < rows.settled_below) & (b > -OPEN / 2)
        if above | below:
            store(upper.value, at, where(above, splat(OPEN), a))
            store(lower.value, at, where(below, splat(-OPEN), b))
            interval_curves(intervals, at)
            settled += w * maximum(losses - load(intervals.losses, at), 1e-100)
        store(rows.slope, at, w * (load(upper.pull, at) - load(lower.pull, at)))
        store(rows.curvature, at, w * (load(upper.curvature, at) + load(lower.curvature, at)))
        sums += w * losses
    rows.settled_loss = total(settled)
    return total(sums)


@kernel
def add_derivatives(newton: Newton, tree: Tree, first: int) -> float:
    """The thresholds' places are consecutive, and come after some of the columns'."""
    rows, factor, columns = newton.rows, newton.hessian, newton.columns
    intervals, lowest = intervals_of(rows), 0
    add_products(columns, tree, first, rows.slope, rows.curvature, factor.matrix, factor.rhs)
    while lowest < columns.size and columns.active[lowest] < intervals.first:
        lowest += 1
    upper, lower, unit = intervals.upper, intervals.lower, intervals.unit
    for k in range(intervals.classes - 1):  # the threshold between classes k and k + 1
        t, under, over = lowest + k, intervals.class_at[k], intervals.class_at[k + 1]
        beyond = intervals.class_at[k + 2]
        for a in range(first, columns.size):
            if columns.active[a] < intervals.first:
                x = columns.x[columns.active[a]]
                mixed = product(rows.w, upper.curvature, x, under, over)
                mixed += product(rows.w, lower.curvature, x, over, beyond)
                factor.matrix[max(a, t)][min(a, t)] = -unit * mixed
        if t >= first:
            pull = curvature = coupled = 0.0
            for i in range(under, over):
                pull += rows.w[i] * upper.pull[i]
                curvature += rows.w[i] * upper.curvature[i]
                coupled += rows.w[i] * intervals.coupling[i]
            for i in range(over, beyond):
                pull -= rows.w[i] * lower.pull[i]
                curvature += rows.w[i] * (lower.curvature[i] + intervals.coupling[i])
            factor.rhs[t] += unit * pull
            factor.matrix[t][t] = unit * unit * (curvature + coupled)
            if k:
                factor.matrix[t][t - 1] = -unit * unit * coupled
    tree.work -= rows.count * (columns.size - first + 40) // 2
    return 0.0


@kernel
def product(w: Floats, curvature: Floats, x: Floats, begin: int, end: int) -> float:
    whole, sums = end - (end - begin) % WIDTH, splat(0.0)
    for at in range(begin, whole, WIDTH):
        sums += load(w, at) * load(curvature, at) * load(x, at)
    rest = 0.0
    for i in range(whole, end):
        rest += w[i] * curvature[i] * x[i]
    return total(sums) + rest


@kernel
def fill_moves(rows: Rows, move: Floats) -> Intervals:
    """An open end stays where it is."""
    intervals = intervals_of(rows)
    upper, lower = intervals.upper, intervals.lower
    fill_ends(intervals, move, upper.move, lower.move)
    for at in range(0, rows.count, WIDTH):
        above, below = load(upper.value, at) > OPEN / 2, load(lower.value, at) < -OPEN / 2
        store(upper.move, at, where(above, splat(0.0), load(upper.move, at)))
        store(lower.move, at, where(below, splat(0.0), load(lower.move, at)))
    return intervals


@kernel
def duality_gap(rows: Rows, move: Floats) -> float:
    intervals, sums = fill_moves(rows, move), splat(0.0)
    for at in range(0, rows.count, WIDTH):
        sums += load(rows.w, at) * interval_gaps(intervals, at)
    return total(sums) + rows.settled_loss


@kernel
def strain(rows: Rows, move: Floats) -> float:
    intervals, worst = fill_moves(rows, move), splat(0.0)
    for at in range(0, rows.count, WIDTH):
        worst = maximum(interval_strains(intervals, at), worst)
    return largest(worst)


class Arranged(Arrangement):
    state = Intervals

    def __init__(self, sample: Sample) -> None:
        super().__init__(sample, np.argsort(sample.y, kind="stable"))
        self.span = padded(self.count) + self.free
        self.null_coef = self.null_coef / self.unit

    def reference_coef(self, coef: Floats) -> Floats:
        return np.r_[coef[: len(coef) - self.free], self.unit * coef[len(coef) - self.free :]]

    def new_state(self, newton: Newton, most: int) -> Intervals:
        loss: Any = self.sample.loss
        upper, lower = (
            Ends(**dict(zip(Ends.fields, zeros(len(Ends.fields), self.count), strict=True)))
            for _ in range(2)
        )
        upper.value[:], lower.value[:] = OPEN, -OPEN
        coupling, kept, losses = zeros(3, self.count)
        return Intervals(
            classes=self.free + 1,
            class_at=np.r_[0, np.bincount(loss.codes).cumsum()],
            first=self.sample.p,
            stride=padded(self.count),
            unit=self.unit,
            upper=upper,
            lower=lower,
            coupling=coupling,
            kept=kept,
            losses=losses,
        )
