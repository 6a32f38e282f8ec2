"""What the restricted relaxations have in common: verdicts on leaves, and the bounds of nodes."""

from __future__ import annotations

import math

from holiform.engines.native.compiled.jit import kernel
from holiform.engines.native.compiled.structs import Struct
from holiform.engines.native.linalg.factor import Factor, append, combine, factorise
from holiform.engines.native.restricted.programme import Programme
from holiform.engines.native.tree.branching import apply_costs, highest_cutoff
from holiform.engines.native.tree.screens import (
    BINDING,
    FAILED,
    REJECTED,
    Screens,
    critical_value,
    is_tested,
)
from holiform.engines.native.tree.state import FREE, OUT, Tree
from holiform.support.arrays import Floats, Ints

SAVINGS = 50
"""How many fits in a row may be made in vain."""
_REWARD = 4
_WORTHWHILE = 0.2
"""The share of a node's room that a fit must take up to have been of use."""


class Restraint(Struct):
    """Vectors are by candidate."""

    programme: Programme
    screens: Screens
    tested: bool
    """Whether there is a test of significance, of any kind."""
    limited: Ints
    """Whether a limit involves it."""
    away: Ints
    """Whether its bounds keep it from zero."""
    on_intercept: bool

    # The fit on F ∪ U within the limits:
    most: int
    count: int
    columns: Ints
    pattern: Ints
    """The states for which the rest holds."""
    base: float
    cost: Floats
    priority: Floats
    obstructed: bool
    obstacle: Ints
    """Whether it is in a dependence among the columns that keeps the fit from being a bound."""
    credit: float
    """Such fits are dear, so they are paid for by the visits to nodes and by what they prune."""


@kernel
def is_ambiguous(restraint: Restraint, tree: Tree, size: int) -> bool:
    """Whether what a limit means depends on which of a leaf's dependent columns are kept."""
    screens, ambiguous = restraint.screens, restraint.on_intercept != 0
    for at in range(size):
        j = tree.chosen[at]
        whole = tree.column_count[at + 1] - tree.column_count[at] == tree.layout.width[j]
        apart = whole and not tree.entangled[at] and screens.user_at[j] == screens.user_at[j + 1]
        ambiguous |= restraint.limited[j] != 0 and not apart
    return ambiguous and tree.aliased > 0


@kernel
def is_settled(q: Programme, margin: float) -> bool:
    """Whether each limit clearly binds or clearly does not, as standard errors depend on that."""
    factor, count = q.factor, q.held_count
    factor.size, factor.floor = 0, 0.0
    if not (q.solved and factorise(factor, q.held_slots, count)):
        return False
    settled = True
    for t in range(count):
        k, variance = q.held[t], factor.variance[count][t]
        equality = q.least[k] < 0 < q.most[k]
        settled &= equality or q.multiplier[k] ** 2 > margin * margin * variance
        settled &= variance * q.covariance[q.slot[k]][q.slot[k]] < 1e6
    for k in range(q.kinks):
        gap, variance = q.target[k] - q.x[q.slot[k]], q.covariance[q.slot[k]][q.slot[k]]
        settled &= q.is_held[k] != 0 or gap * gap > margin * margin * variance
    return settled


@kernel
def held_at(q: Programme, place: int) -> float:
    """The bound on which a coefficient rests, or NaN."""
    for t in range(q.held_count):
        if q.held_slots[t] == place:
            return q.target[q.held[t]]
    return math.nan


@kernel
def screen_held(restraint: Restraint, tree: Tree, size: int, scale: float, doubt: float) -> int:
    """As `screen_terms`, for a fit in which limits bind. It can fail a subset, but passes none."""
    q, screens = restraint.programme, restraint.screens
    if not is_settled(q, doubt * math.sqrt(scale)):
        return BINDING
    freed = max(tree.column_count[size] - q.held_count, 0)
    for at in range(size):
        j, start, stop = tree.chosen[at], tree.column_count[at], tree.column_count[at + 1]
        for place in range(start, stop if screens.sign[j] and not tree.aliased else 0):
            t = screens.sign[j] * q.x[place] / math.sqrt(scale * q.covariance[place][place])
            if t < -doubt or held_at(q, place) == 0:
                return REJECTED
        plain = tree.layout.least_rank[j] and not tree.entangled[at] and stop > start
        if restraint.tested and plain and is_tested(screens, tree, j):
            df, statistic = wald_within(q, start, stop)
            if df == 0:
                return FAILED | BINDING
            if df > 0 and screens.tests:
                critical = critical_value(screens, freed, df)
                if statistic / scale < critical - 2 * doubt * (1 + critical):
                    return FAILED | BINDING
    return BINDING


@kernel
def wald_within(q: Programme, start: int, stop: int) -> tuple[int, float]:
    """The degrees of freedom and b'V⁻¹b of the coefficients that do not rest on zero.

    The first is -1 if others are fixed too, so that the term may not be tested at all.
    """
    factor = q.factor
    factor.size = q.held_count
    for place in range(start, stop):
        bound = held_at(q, place)
        if bound != 0:
            factor.rhs[place], factor.floor = q.x[place], 1e-5 * q.covariance[place][place]
            movable = math.isnan(bound) and append(factor, place, False)
            factor.rhs[place] = 0.0
            if not movable:
                return -1, 0.0
    return factor.size - q.held_count, factor.gain[factor.size]


@kernel
def forget_node(tree: Tree) -> None:
    """A relaxation that has no bound to offer leaves these as they are."""
    tree.base = 0.0
    for j in range(tree.layout.count):
        tree.cost[j] = 0.0


@kernel
def needs_fit(restraint: Restraint, tree: Tree, price: float) -> bool:
    """List the columns of F ∪ U if they are due a new fit. Otherwise `base` is known, or NaN."""
    layout, same, limited, count = tree.layout, True, restraint.programme.sums > 0, 0
    for j in range(layout.count):
        present = tree.state[j] != OUT
        same &= restraint.pattern[j] == pattern_of(restraint, tree, j)
        limited |= present and restraint.limited[j] != 0
        count += present * layout.width[j]
    tree.work -= 4 * layout.count
    restraint.credit = min(restraint.credit + 1 / price, SAVINGS)
    if same and not math.isnan(restraint.base):
        return False
    restraint.base, restraint.obstructed = math.nan, False
    if not limited or count > restraint.most or restraint.credit < 1:
        return False
    restraint.count, restraint.credit = 0, restraint.credit - 1
    for j in range(layout.count):
        restraint.pattern[j] = pattern_of(restraint, tree, j)
        restraint.cost[j] = restraint.priority[j] = 0.0
        for offset in range(layout.width[j] if tree.state[j] != OUT else 0):
            restraint.columns[restraint.count] = layout.first[j] + offset
            restraint.count += 1
    return True


@kernel
def pattern_of(restraint: Restraint, tree: Tree, j: int) -> int:
    """Taking a candidate changes the fit only if its bounds then cease to hold zero."""
    if tree.state[j] == OUT:
        return 0
    return 1 + (restraint.away[j] != 0 and tree.state[j] != FREE)


@kernel
def first_frozen(fit: Factor) -> int:
    """The place of the first column that has no pivot, or -1."""
    for place in range(fit.size):
        if fit.lower[place][place] == 0:
            return place
    return -1


@kernel
def note_obstacle(restraint: Restraint, tree: Tree, fit: Factor, estimate: float) -> None:
    """A dependent column can take over what a limit denies the others, so a fit that leaves it out
    is only an `estimate`. If that is well above the bound, branch on the dependence to end it.
    """
    known, place = max(restraint.base, tree.base), first_frozen(fit)
    if place < 0 or not estimate - known > _WORTHWHILE * (highest_cutoff(tree) - known):
        return
    combine(fit.scratch, fit.lower, fit.root[place], place, place + 1)
    restraint.obstructed = True
    for j in range(tree.layout.count):
        restraint.obstacle[j] = False
    for t in range(min(place + 1, restraint.count)):
        if t == place or abs(fit.scratch[t]) > 1e-6:
            restraint.obstacle[tree.layout.owner[restraint.columns[t]]] = True


@kernel
def apply_fit(restraint: Restraint, tree: Tree, fresh: bool) -> bool:
    """Join the fit's bounds to those without limits; False if the node is dead."""
    alive = not restraint.base > tree.base or apply_bounds(restraint, tree, fresh)
    for j in range(tree.layout.count if restraint.obstructed else 0):
        priority = tree.priority[j]
        tree.priority[j] = priority + 1e-12 if restraint.obstacle[j] else 1e-30 * priority
    return alive


@kernel
def apply_bounds(restraint: Restraint, tree: Tree, fresh: bool) -> bool:
    gain = restraint.base - tree.base
    room, decided = highest_cutoff(tree) - tree.base, tree.trail_size
    for j in range(tree.layout.count):
        tree.cost[j], tree.share[j] = max(tree.cost[j] - gain, restraint.cost[j]), 0.0
        tree.priority[j] = restraint.priority[j] + 1e-9 * tree.priority[j]
    tree.base = restraint.base
    alive = restraint.base < math.inf and apply_costs(tree)
    if fresh and (
        not alive or tree.trail_size > decided or not gain < _WORTHWHILE * room < math.inf
    ):
        restraint.credit += _REWARD
    return alive
