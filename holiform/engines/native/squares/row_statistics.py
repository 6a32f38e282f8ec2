"""Statistics that need a pass over the rows, for a batch of finds.

Each writes NaN where it cannot be trusted, which leaves that subset to the definitions.
"""

from __future__ import annotations

import math

from holiform.engines.native.compiled.jit import kernel
from holiform.engines.native.compiled.lanes import WIDTH, load, magnitude, splat, store, total
from holiform.engines.native.compiled.structs import Matrix, Struct
from holiform.engines.native.linalg.factor import Factor, factorise, inverse_trace
from holiform.engines.native.tree.screens import BINDING, FAILED
from holiform.engines.native.tree.state import Tree
from holiform.support.arrays import Floats, Ints


class Residuals(Struct):
    """Columns and responses are centred and scaled as for the Gram matrix, but not weighted."""

    rows: int
    x: Matrix
    target: Floats
    y: Floats
    """The response with its offset, so that y - error is the fitted value."""
    present: Floats
    root_weight: Floats
    intercept: float
    """One over the total weight, or zero if there is no intercept."""
    fit: Factor
    correlation: Factor
    unit: Floats
    """What turns a column of `x` into one of the correlation matrix."""

    errors: Floats
    fitted: Floats
    products: Matrix
    statistics: Matrix


@kernel
def refit(state: Residuals, tree: Tree, find: int) -> bool:
    """Put a find's weighted residuals and fitted values in place; False if they lack digits."""
    layout, members, fit = tree.layout, tree.finds[find], state.fit
    state.statistics[0][find] = state.statistics[1][find] = math.nan
    if members[2] & (FAILED | BINDING):
        return False
    columns, count = tree.finds[tree.quota], 0
    for at in range(3, 3 + members[0]):
        for offset in range(layout.width[members[at]]):
            columns[count] = layout.first[members[at]] + offset
            count += 1
    if not factorise(fit, columns, count) or inverse_trace(fit) > 1e8 * (1 - fit.gain[count]):
        return False
    for at in range(0, state.rows, WIDTH):
        errors = load(state.target, at)
        for t in range(count):
            errors -= fit.coef[count][t] * load(state.x[columns[t]], at)
        store(state.fitted, at, load(state.y, at) - errors)
        store(state.errors, at, errors * load(state.root_weight, at))
    return count > 0


@kernel
def whiten(state: Residuals, factor: Factor, values: Floats, scaled: bool, target: Floats) -> float:
    """target = L⁻¹·X'·values on the factor's columns. Returns its squared length."""
    products, squares = state.products[2], 0.0
    for t in range(factor.size):
        sums, x = splat(0.0), state.x[factor.columns[t]]
        for at in range(0, state.rows, WIDTH):
            sums += load(x, at) * load(values, at)
        products[t] = total(sums) * (state.unit[factor.columns[t]] if scaled else 1.0)
        target[t] = 0.0
        for earlier in range(t + 1):
            target[t] += factor.lower[t][earlier] * products[earlier]
        squares += target[t] * target[t]
    return squares


@kernel
def equal_variance(tree: Tree, state: Residuals) -> int:
    """The squared correlation of absolute residuals with fitted values, and Breusch-Pagan."""
    n = state.rows
    for find in range(tree.find_count):
        if not refit(state, tree, find):
            continue
        a = f = aa = ff = af = aaaa = splat(0.0)
        for at in range(0, n, WIDTH):
            sizes, fitted = magnitude(load(state.errors, at)), load(state.fitted, at)
            squares = sizes * sizes
            a, f, aa, ff = a + sizes, f + fitted, aa + squares, ff + fitted * fitted
            af, aaaa = af + sizes * fitted, aaaa + squares * squares
        size, level, square = total(a) / n, total(f) / n, total(aa) / n
        size_spread, fitted_spread = square - size * size, total(ff) / n - level * level
        if size_spread < 1e-6 * square or fitted_spread < 1e-6 * level * level + 1e-8 / n:
            continue
        covariance = total(af) / n - size * level
        state.statistics[0][find] = covariance * covariance / (size_spread * fitted_spread)
        correlation = state.correlation
        factorised = factorise(correlation, state.fit.columns, state.fit.size)
        if factorised and inverse_trace(correlation) < 1e8:
            for at in range(0, n, WIDTH):
                errors = load(state.errors, at)
                store(state.errors, at, errors * errors - square * load(state.present, at))
            explained = whiten(state, correlation, state.errors, True, state.products[0])
            state.statistics[1][find] = explained / (total(aaaa) / n - square * square)
    return 0


@kernel
def curvature(tree: Tree, state: Residuals) -> int:
    """The share of the residuals that the fitted values' square and cube explain."""
    n, fit, first, second = state.rows, state.fit, state.products[0], state.products[1]
    for find in range(tree.find_count):
        if not refit(state, tree, find):
            continue
        u = v = uu = uv = vv = ue = ve = splat(0.0)
        for at in range(0, n, WIDTH):
            fitted, weight = load(state.fitted, at), load(state.root_weight, at)
            square, errors = weight * fitted * fitted, load(state.errors, at)
            cube = square * fitted
            u, v, ue, ve = (
                u + weight * square,
                v + weight * cube,
                ue + square * errors,
                ve + cube * errors,
            )
            uu, uv, vv = uu + square * square, uv + square * cube, vv + cube * cube
            store(state.errors, at, weight * square)
            store(state.fitted, at, weight * cube)
        a = (
            total(uu)
            - whiten(state, fit, state.errors, False, first)
            - total(u) ** 2 * state.intercept
        )
        c = (
            total(vv)
            - whiten(state, fit, state.fitted, False, second)
            - total(v) ** 2 * state.intercept
        )
        b = total(uv) - total(u) * total(v) * state.intercept
        for t in range(fit.size):
            b -= first[t] * second[t]
        if min(a, c) > 0 and a * c - b * b > 1e-5 * total(uu) * total(vv):
            gain = c * total(ue) ** 2 - 2 * b * total(ue) * total(ve) + a * total(ve) ** 2
            state.statistics[0][find] = gain / (a * c - b * b) / (1 - fit.gain[fit.size])
    return 0


class Lagged(Struct):
    residuals: Residuals
    order: int
    series: Floats
    """The residuals, after `order` zeros."""
    whitened: Matrix
    """For each lag, its coordinates on the fit's columns and then on the intercept."""
    places: Ints
    lags: Factor
    """Of the products of the lags, less what the columns explain."""
    statistics: Matrix


@kernel
def autocorrelation(tree: Tree, lagged: Lagged) -> int:
    """The share of the residuals that their own lags explain, beside the columns."""
    state, order, series, lags = lagged.residuals, lagged.order, lagged.series, lagged.lags
    for find in range(tree.find_count):
        if not refit(state, tree, find):
            continue
        count = state.fit.size
        for at in range(0, state.rows, WIDTH):
            store(series, order + at, load(state.errors, at))
        for a in range(order):  # lag `order - a`
            own, level, product = lagged.whitened[a], splat(0.0), splat(0.0)
            for at in range(0, state.rows, WIDTH):
                weighted = load(series, a + at) * load(state.root_weight, at)
                store(state.fitted, at, weighted)
                level += weighted
                product += load(series, a + at) * load(state.errors, at)
            whiten(state, state.fit, state.fitted, False, own)
            own[count], lags.rhs[a] = total(level) * math.sqrt(state.intercept), total(product)
            for b in range(a + 1):
                sums = splat(0.0)
                for at in range(0, state.rows, WIDTH):
                    sums += load(series, a + at) * load(series, b + at) * load(state.present, at)
                lags.matrix[a][b] = total(sums)
                for t in range(count + 1):
                    lags.matrix[a][b] -= own[t] * lagged.whitened[b][t]
        rss = 1 - state.fit.gain[count]
        lags.size, lags.floor = 0, 1e-3 * rss
        if factorise(lags, lagged.places, order):
            state.statistics[0][find] = lags.gain[order] / rss
    return 0
