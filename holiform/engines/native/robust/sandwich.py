"""Wald tests by a sandwich covariance, for any fit that is a sum over rows.

A coefficient's influence on row i is (X·V)ᵢ times that row's score. Every sandwich is a weighted
sum of the products of such influences: row by row, after adding up clusters, or after adding up
windows of time. So one pass over the rows serves each tested column, and the term that is weakest
by its classical test, which goes first, usually ends the work.
"""

from __future__ import annotations

import math

from holiform.engines.native.compiled.jit import kernel
from holiform.engines.native.compiled.lanes import (
    WIDTH,
    load,
    magnitude,
    maximum,
    splat,
    store,
    total,
    where,
)
from holiform.engines.native.compiled.structs import IntMatrix, Matrix, Struct
from holiform.engines.native.linalg.factor import Factor, inverse_row
from holiform.engines.native.tree.screens import Screens
from holiform.engines.native.tree.state import Tree
from holiform.support.arrays import Floats, Ints


class Meat(Struct):
    rows: int
    x: Matrix
    screens: Screens
    df: int
    """Residual degrees of freedom with no columns."""
    adjusted: float
    """The meat is multiplied by this over the residual degrees of freedom; zero for not at all."""
    order: int
    """2 or 3 if scores are inflated by their leverage."""
    inverse_counts: Floats
    ways: int
    clusters: IntMatrix
    """For each way of clustering, where each row is added among the sums."""
    window: int
    length: int
    """How many sums there are."""
    weight: Floats
    """Of each sum's products."""
    widest: int
    critical: Matrix
    """The least significant statistic, by a subset's columns and a term's, up to `widest`."""

    # Of the fit at hand:
    listed: Ints
    curvature: Floats
    scores: Floats
    scale: float
    """The dispersion."""
    level: float
    """The variance of an intercept that is not among the columns listed."""
    tame: bool
    """Whether a leverage has twelve digits."""

    weakness: Floats
    inverse: Floats
    influence: Floats
    sums: Matrix
    robust: Matrix
    usual: Matrix


@kernel
def some_term_fails(
    meat: Meat, tree: Tree, members: Ints, fit: Factor, coef: Floats, doubt: float
) -> bool:
    """For a find whose columns are all listed, and whose t values may err by `doubt`."""
    layout, size, count = tree.layout, members[0], 0
    for at in range(size):
        j, statistic = members[3 + at], 0.0
        for place in range(count, count + layout.width[j]):
            statistic += coef[place] * coef[place] / fit.variance[fit.size][place]
        count += layout.width[j]
        usable = 0 < layout.width[j] <= meat.widest and is_tested(meat.screens, members, j)
        meat.weakness[at] = layout.width[j] / (statistic + 1e-300) if usable else -1.0
    if meat.order > 1:
        inflate(meat, fit)
    factor = meat.adjusted / max(meat.df - count, 1) if meat.adjusted else 1.0
    for _ in range(size):
        weakest = start = place = 0
        for at in range(size):
            if meat.weakness[at] > meat.weakness[weakest]:
                weakest, start = at, place
            place += layout.width[members[3 + at]]
        if not meat.weakness[weakest] >= 0 or tree.stop:
            break
        meat.weakness[weakest], width = -1.0, layout.width[members[3 + weakest]]
        critical = meat.critical[count][width - 1]
        if wald(meat, fit, coef, start, width) / factor < critical - 2 * doubt * (1 + critical):
            return True
    return False


@kernel
def is_tested(screens: Screens, members: Ints, j: int) -> bool:
    tested = not screens.exempt[j]
    for user in range(screens.user_at[j], screens.user_at[j + 1]):
        for at in range(3, 3 + members[0]):
            tested &= members[at] != screens.users[user]
    return tested


@kernel
def inflate(meat: Meat, fit: Factor) -> None:
    """Weigh the rows by their leverage. Where that lacks digits, a row's weight is too small.

    So are the variances then, which can only spare a term.
    """
    for at in range(0, meat.rows, WIDTH):
        squares = splat(meat.level)
        for t in range(fit.size):
            entries = splat(0.0)
            for s in range(t + 1):
                entries += fit.lower[t][s] * load(meat.x[meat.listed[s]], at)
            squares += entries * entries
        curvature, share = load(meat.curvature, at), load(meat.inverse_counts, at)
        rest = 1.0 - squares * curvature * share
        divisor = maximum(rest, 1e-3)
        weight = share / (divisor * divisor if meat.order == 3 else divisor)
        # As in the definition, a row of leverage one has an error of 10,000 standard deviations.
        alone = (rest < 1e-11) * meat.tame
        store(meat.weight, at, where(alone, 1e8 * meat.scale * curvature, weight))
        store(meat.scores, at, where(alone, splat(1.0), load(meat.scores, at)))


@kernel
def add_up(meat: Meat, fit: Factor, combination: Floats, sums: Floats) -> None:
    """The sums of the influences on this combination of the columns."""
    rows, plain = meat.rows, not (meat.ways or meat.window)
    influence = sums if plain else meat.influence
    for at in range(0, rows, WIDTH):
        entries = splat(0.0)
        for t in range(fit.size):
            entries += combination[t] * load(meat.x[meat.listed[t]], at)
        store(influence, at, entries * load(meat.scores, at))
    for at in range(0, meat.length if meat.ways else 0, WIDTH):
        store(sums, at, splat(0.0))
    for way in range(meat.ways):
        places = meat.clusters[way]
        for row in range(rows):
            sums[places[row]] += influence[row]
    running = 0.0
    for end in range(meat.length if meat.window else 0):
        running += influence[end] if end < rows else 0.0
        running -= influence[end - meat.window] if end >= meat.window else 0.0
        sums[end] = running


@kernel
def wald(meat: Meat, fit: Factor, coef: Floats, start: int, width: int) -> float:
    """b'M⁻¹b; zero if M has no variance in some direction, and NaN if that is in doubt.

    M and the classical V are factorised side by side. The ratio of their pivots is at least the
    least eigenvalue of M relative to V, which `is_testable` judges.
    """
    robust, usual, solved, statistic = meat.robust, meat.usual, meat.robust[meat.widest], 0.0
    for a in range(width):
        inverse_row(fit, start + a, meat.inverse)
        add_up(meat, fit, meat.inverse, meat.sums[a])
        rest = coef[start + a]
        for b in range(a + 1):
            products = sizes = splat(0.0)
            for at in range(0, meat.length, WIDTH):
                terms = load(meat.sums[a], at) * load(meat.sums[b], at) * load(meat.weight, at)
                products, sizes = products + terms, sizes + magnitude(terms)
            entry, classical = total(products), meat.scale * meat.inverse[start + b]
            for t in range(b):
                entry -= robust[a][t] * robust[b][t]
                classical -= usual[a][t] * usual[b][t]
            if b < a:
                robust[a][b], usual[a][b] = entry / robust[b][b], classical / usual[b][b]
                rest -= robust[a][b] * solved[b]
            elif not (entry > 1e-5 * total(sizes) and entry > 1e-7 * classical > 0):
                flat = entry + 1e-13 * total(sizes) < 1e-10 * classical
                return 0.0 if flat and meat.order < 2 else math.nan
            else:
                robust[a][a], usual[a][a] = math.sqrt(entry), math.sqrt(classical)
        solved[a] = rest / robust[a][a]
        statistic += solved[a] * solved[a]
    return statistic
