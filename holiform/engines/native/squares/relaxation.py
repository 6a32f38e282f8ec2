"""Least squares as the tree sees it. Columns and the response have unit length."""

from __future__ import annotations

import math

from holiform.engines.native.compiled.jit import kernel
from holiform.engines.native.compiled.lanes import (
    WIDTH,
    first_bit,
    load,
    maximum,
    splat,
    store,
    total,
)
from holiform.engines.native.compiled.structs import Struct
from holiform.engines.native.linalg.factor import Factor, factorise, improve_tilt, inverse_trace
from holiform.engines.native.linalg.rank import SMALL_PIVOT, Rank, is_dependent, is_independent
from holiform.engines.native.squares.backward import Backward, catch_up, column_costs
from holiform.engines.native.squares.batch import Batch, gram_row
from holiform.engines.native.squares.dual import MOST_FREE, Dual, tighten
from holiform.engines.native.squares.forward import Forward, take_column
from holiform.engines.native.squares.scan import Scan, begin_pairs, scan_pairs, scan_singles
from holiform.engines.native.tree.screens import PASSED, REJECTED, UNSURE, Screens, screen_terms
from holiform.engines.native.tree.state import FREE, OUT, Tree, cutoff, decide
from holiform.support.arrays import Floats


class Squares(Struct):
    """Implements `explore.Relaxation`."""

    reach: int
    scans_wide: bool
    value: float
    error: float

    forward: Forward
    batch: Batch
    backward: Backward
    pairs: Scan
    dual: Dual
    screens: Screens
    bounded: bool
    """The fit on F ∪ U is followed. With far more columns than rows it would say nothing."""
    keep: float
    slack: float
    """A sum of squares from `backward`, times `keep` and less `slack`, is a true lower bound."""
    rounding: float
    """A bound on the norm of the errors in a subset's Gram matrix and its factorisation."""
    column_cost: Floats
    column_share: Floats
    column_priority: Floats

    rank: Rank
    df: int
    """Residual degrees of freedom with no columns."""

    penalised: bool
    ridged: Factor
    has_lasso: bool
    lasso: Floats
    tilt: Floats
    coef: Floats

    def restart(self) -> None:
        self.backward.slot[0] = self.backward.dropped[0] = self.backward.synced[0] = 0
        self.pairs.level = self.batch.level = -1

    def take(self, tree: Tree) -> bool:
        depth, backward = tree.depth, self.backward
        backward.slot[depth] = backward.slot[depth - 1]
        backward.dropped[depth] = backward.dropped[depth - 1]
        backward.synced[depth] = backward.synced[depth - 1]
        if self.pairs.level >= depth:
            self.pairs.level = -1
        if self.batch.level > depth:
            self.batch.level = -1
        if self.batch.length and tree.high[depth] == depth + tree.needed:
            return True  # one leaf is left, and judging it takes no pass over the other columns
        for t in range(tree.column_count[depth - 1], tree.column_count[depth]):
            if self.batch.length:
                source = gram_row(self.batch, tree, tree.columns[t])
            else:
                source = self.forward.gram[tree.columns[t]]
            take_column(self.forward, t, tree.columns[t], source)
            tree.work -= (t + 8) * self.forward.columns // 32
            pivot = self.forward.diagonal[t][tree.columns[t]]
            if not pivot > SMALL_PIVOT and is_dependent(self.rank, tree.columns, t + 1):
                return False
        if self.screens.tests and not self.penalised:
            lower_ceiling(self, tree)
        return not self.rank.singular or drop_dependents(self, tree)

    def relax(self, tree: Tree) -> None:
        layout, forward, count = tree.layout, self.forward, tree.column_count[tree.depth]
        cost = tree.cost if layout.plain else self.column_cost
        share = tree.share if layout.plain else self.column_share
        priority = tree.priority if layout.plain else self.column_priority
        if self.bounded:
            catch_up(self.backward, tree)
            slot = self.backward.slot[tree.depth]
            tree.base = self.backward.rss[slot] * self.keep - self.slack
            column_costs(self.backward, slot, self.keep, cost, share)
        # Where dropping costs nothing, go by the gain from taking.
        for at in range(0, forward.columns, WIDTH):
            rhs, pivots = load(forward.rhs[count], at), load(forward.diagonal[count], at)
            store(priority, at, load(cost, at) + 1e-6 * rhs * rhs / maximum(pivots, SMALL_PIVOT))
        tree.work -= layout.count
        for j in range(0 if layout.plain else layout.count):
            tree.cost[j] = tree.share[j] = tree.priority[j] = 0.0
            for column in range(layout.first[j], layout.first[j] + layout.width[j]):
                tree.cost[j] = max(tree.cost[j], cost[column])
                tree.share[j] += share[column]
                tree.priority[j] += priority[column]

    def tighten(self, tree: Tree) -> bool:
        # With few picks or few drops left, the subtree costs less than the bound.
        picks, drops = (
            tree.high[tree.depth] - tree.depth,
            tree.free + tree.depth - tree.low[tree.depth],
        )
        if not tree.has_shares or tree.free_wide or tree.free > MOST_FREE or picks < 5 or drops < 4:
            return True
        return tighten(self.dual, self.backward, tree, self.keep * (1 - 1e-6))

    def scan(self, tree: Tree, resume: bool) -> bool:
        depth, pairs = tree.depth, self.pairs
        rss = self.forward.rss[tree.column_count[depth]]
        if not resume:
            if tree.low[depth] <= depth + 1:
                scan_singles(self.forward, tree, rss - cutoff(tree, depth + 1))
            if tree.high[depth] < depth + 2:
                return False
            begin_pairs(pairs, self.forward, tree)
            pairs.noise = -1.0
        elif pairs.noise < 0:
            prepare_t_tests(self, tree)
        return scan_pairs(pairs, tree, rss - cutoff(tree, depth + 2))

    def judge(self, tree: Tree, size: int, count: int, cutoff: float) -> int:
        self.value, self.error = 0.0, math.inf
        tree.work -= (30 + self.batch.length // 8) * count
        fit = self.ridged if self.penalised else self.rank.plain
        if factorise(fit, tree.columns, count):
            bound_objective(self, fit)
            if self.value > cutoff:
                return REJECTED
        plain = self.rank.plain
        if not factorise(plain, tree.columns, count):
            self.error = math.inf
            return REJECTED if is_dependent(self.rank, tree.columns, count) else UNSURE
        rss, growth = 1 - plain.gain[count], inverse_trace(plain)
        if not is_independent(self.rank):
            self.error = math.inf
        # The errors in G move the residual by `error`, and a t value by about √df times this.
        error = self.rounding * (1 + squared_norm(plain.coef[count], count))
        doubt = (
            error / rss + self.rounding * growth + math.sqrt(error / rss * self.rounding * growth)
        )
        doubt *= 2 * math.sqrt(self.df)
        if not (rss > 0 and doubt < 0.1):
            return UNSURE
        scale = rss / (self.df - count)
        verdict = screen_terms(self.screens, tree, size, plain, plain.coef[count], scale, doubt)
        return UNSURE if verdict == PASSED and self.error == math.inf else verdict


@kernel
def squared_norm(values: Floats, count: int) -> float:
    sums = splat(0.0)
    for at in range(0, count, WIDTH):
        sums += load(values, at) * load(values, at)
    return total(sums)


@kernel
def bound_objective(squares: Squares, fit: Factor) -> None:
    """Errors E in the Gram matrix move a sum of squares by (β, -1)'·E·(β, -1), to first order."""
    count = fit.size
    if squares.rounding * inverse_trace(fit) > 0.1:
        return
    error = squares.rounding * (1 + squared_norm(fit.coef[count], count))
    squares.value = 1 - fit.gain[count] - error
    if squares.has_lasso:
        for place in range(count):
            squares.coef[place], squares.tilt[place] = fit.coef[count][place], 0.0
        rise = improve_tilt(fit, squares.coef, squares.lasso, squares.tilt)
        squares.value += rise * (1 - squares.rounding * inverse_trace(fit))
    else:
        squares.error = 2 * error


@kernel
def drop_dependents(squares: Squares, tree: Tree) -> bool:
    """Drop the free candidates that depend on F; False if that breaks the structure."""
    count = tree.column_count[tree.depth]
    for at in range(0, squares.forward.columns, WIDTH):
        small = load(squares.forward.diagonal[count], at) < SMALL_PIVOT
        while small:
            column = at + first_bit(small)
            small &= small - 1
            j = tree.layout.owner[column]
            if j >= 0 and tree.state[j] == FREE and not tree.layout.wide[j]:
                tree.columns[count] = column
                if is_dependent(squares.rank, tree.columns, count + 1) and not decide(tree, j, OUT):
                    return False
    return True


@kernel
def lower_ceiling(squares: Squares, tree: Tree) -> None:
    """Bound the sum of squares of any superset S of F in which each term of F is significant.

    RSS(S)·(1 + t²/df) = RSS(S - j) ≤ RSS(F - j), and the critical t²/df only grows with S.
    """
    depth, plain, screens, limits = tree.depth, squares.rank.plain, squares.screens, tree.limits
    count = tree.column_count[depth]
    index = max(tree.high[depth] + tree.surplus[depth] * limits.by_columns, 0)
    if limits.loose[index] >= 0.999 * limits.cutoff[index]:
        return  # subsets that fail tests matter just as much here
    if not factorise(plain, tree.columns, count):
        return
    growth, least = squares.rounding * inverse_trace(plain), math.inf
    for place in range(count):
        if screens.always_tested[tree.columns[place]]:
            least = min(least, plain.coef[count][place] ** 2 / plain.variance[count][place])
    if growth < 1e-3:
        widest = min(max(tree.low[depth] + tree.surplus[depth], 0), tree.layout.most_columns)
        without = 1 - plain.gain[count] + least + 4 * (squares.rounding + growth)
        ceiling = without / (1 + screens.critical[widest][0] / (squares.df - widest))
        tree.ceiling[depth] = min(tree.ceiling[depth], ceiling)


@kernel
def prepare_t_tests(squares: Squares, tree: Tree) -> None:
    pairs, screens, limits = squares.pairs, squares.screens, tree.limits
    count = tree.column_count[tree.depth]
    pairs.noise, pairs.critical = math.inf, 0.0
    usable = screens.tests and not squares.penalised and count + 2 <= tree.layout.most_columns
    if usable and factorise(squares.rank.plain, tree.columns, count):
        # A thousandth of a pivot, the most that it then errs by, is inside the scan's 1% margin.
        pairs.noise = 1e4 * squares.rounding * (1 + inverse_trace(squares.rank.plain))
        pairs.critical = screens.critical[count + 2][0] / (squares.df - count - 2)
        loose = limits.loose[max(tree.depth + tree.surplus[tree.depth] * limits.by_columns + 2, 0)]
        pairs.loose = 1.001 * loose
        for a in range(pairs.size):
            pairs.tested[a] = screens.always_tested[pairs.sources[a]]
