"""The multinomial loss, log Σ exp(η) less the η of the row's class. The first class's η is zero.

The predictors of the other classes lie one after another in `Rows.eta`. A class that is not a
row's own is settled there once its chance is negligible: leaving it out of the sum lowers the loss.
"""

from __future__ import annotations

from typing import Any

from holiform.engines.native.compiled.jit import inlined, kernel
from holiform.engines.native.compiled.lanes import (
    WIDTH,
    Lanes,
    exp,
    integers,
    largest,
    load,
    log,
    magnitude,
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
from holiform.engines.native.likelihood.products import Columns, add_products, multiply
from holiform.engines.native.likelihood.rows import Rows, exponential_gap
from holiform.engines.native.tree.state import Tree
from holiform.support.arrays import Floats


class Classes(Struct):
    others: int
    """How many classes have a predictor."""
    stride: int
    chances: Matrix
    """A row for each of those, and then one for the first class."""
    slopes: Matrix
    """`Rows.slope`, a row for each predictor."""
    columns: Columns
    """The columns whose coefficients are in use."""
    line: Floats
    coef: Floats
    block: Matrix


@inlined
def classes_of(rows: Rows) -> Classes:
    return as_structs("Classes", (rows.own,))[0]


@kernel
def list_columns(newton: Newton) -> Columns:
    classes = classes_of(newton.rows)
    classes.columns.size = newton.columns.size // classes.others
    for a in range(classes.columns.size):
        classes.columns.active[a] = newton.columns.active[a * classes.others] // classes.others
    return classes.columns


@kernel
def predict(newton: Newton, coef: Floats, share: float, target: Floats) -> None:
    classes, columns = classes_of(newton.rows), list_columns(newton)
    for m in range(classes.others):
        for a in range(columns.size):
            classes.coef[a] = coef[a * classes.others + m]
        multiply(columns, classes.coef, newton.rows.offset, share, classes.line)
        for at in range(0, classes.stride, WIDTH):
            store(target, m * classes.stride + at, load(classes.line, at))


@inlined
def of_class(classes: Classes, values: Floats, m: int, at: int) -> Lanes:
    """A predictor, or a move of it, for a row of `chances`."""
    return load(values, m * classes.stride + at) if m < classes.others else splat(0.0)


@kernel
def evaluate(rows: Rows) -> float:
    """`Rows.y` holds the row of `chances` that is each observation's own."""
    classes, sums, settled = classes_of(rows), splat(0.0), splat(0.0)
    for at in range(0, rows.count, WIDTH):
        y, w = load(rows.y, at), load(rows.w, at)
        top = own = kept = dropped = splat(0.0)
        for m in range(classes.others):
            top = maximum(of_class(classes, rows.eta, m, at), top)
        for m in range(classes.others + 1):
            eta, is_own = of_class(classes, rows.eta, m, at) - top, magnitude(y - m) < 0.5
            odds = exp(eta)
            live = where(is_own | (odds >= rows.settled_below), odds, splat(0.0))
            store(classes.chances[m], at, live)
            own, kept, dropped = where(is_own, eta, own), kept + live, dropped + (odds - live)
        for m in range(classes.others + 1):
            chance = load(classes.chances[m], at) / kept
            store(classes.chances[m], at, chance)
            if m < classes.others:
                error = where(magnitude(y - m) < 0.5, chance - 1.0, chance)
                store(classes.slopes[m], at, w * error)
                store(rows.curvature, m * classes.stride + at, w * chance * (1.0 - chance))
        sums, settled = sums + w * (log(kept + dropped) - own), settled + w * dropped / kept
    rows.settled_loss = total(settled)
    return total(sums)


@kernel
def add_derivatives(newton: Newton, tree: Tree, first: int) -> float:
    """Each pair of classes has a symmetric block X'·diag(p·δ - p·q)·X."""
    rows, factor, classes = newton.rows, newton.hessian, classes_of(newton.rows)
    columns, others, descent = list_columns(newton), classes.others, classes.coef
    new = first // others
    for m in range(others):
        for other in range(m + 1):
            for at in range(0, rows.count, WIDTH):
                rest = 1.0 * (m == other) - load(classes.chances[other], at)
                store(classes.line, at, load(rows.w, at) * load(classes.chances[m], at) * rest)
            for a in range(new, columns.size):
                descent[a] = 0.0
                for at in range(0, a + 1, WIDTH):
                    store(classes.block[a], at, splat(0.0))
            add_products(
                columns, tree, new, classes.slopes[m], classes.line, classes.block, descent
            )
            for a in range(new, columns.size):
                factor.rhs[a * others + m] += descent[a] * (m == other)
                for b in range(a + 1):
                    factor.matrix[a * others + m][b * others + other] = classes.block[a][b]
                    factor.matrix[a * others + other][b * others + m] = classes.block[a][b]
    return 0.0


@inlined
def mean_move(classes: Classes, move: Floats, at: int) -> Lanes:
    mean = splat(0.0)
    for m in range(classes.others):
        mean += load(classes.chances[m], at) * of_class(classes, move, m, at)
    return mean


@kernel
def duality_gap(rows: Rows, move: Floats) -> float:
    """The moved slopes are those of chances p·(1 + u - p'u). The gap is their divergence from p."""
    classes, sums = classes_of(rows), splat(0.0)
    for at in range(0, rows.count, WIDTH):
        mean, w = mean_move(classes, move, at), load(rows.w, at)
        for m in range(classes.others + 1):
            change = of_class(classes, move, m, at) - mean
            sums += w * load(classes.chances[m], at) * exponential_gap(change)
    return total(sums) + rows.settled_loss


@kernel
def strain(rows: Rows, move: Floats) -> float:
    classes, worst = classes_of(rows), splat(0.0)
    for at in range(0, rows.count, WIDTH):
        mean, w = mean_move(classes, move, at), load(rows.w, at)
        for m in range(classes.others + 1):
            fall = mean - of_class(classes, move, m, at)
            worst = maximum(where(w * load(classes.chances[m], at) > 0.0, fall, worst), worst)
    return largest(worst)


class Arranged(Arrangement):
    state = Classes

    def response(self) -> Floats:
        loss: Any = self.sample.loss
        return (loss.codes - 1.0) % len(loss.classes)

    def new_state(self, newton: Newton, most: int) -> Classes:
        others, room = self.per_column, most // self.per_column + 4
        return Classes(
            others=others,
            stride=padded(self.count),
            chances=zeros(others + 1, self.count),
            slopes=newton.rows.slope.reshape(others, -1),
            columns=self.new_columns(self.x, self.count, integers(room)),
            line=zeros(self.count),
            coef=zeros(room),
            block=zeros(room, room),
        )
