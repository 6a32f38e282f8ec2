"""The least of a quadratic within the limits on coefficients, found through its dual.

This is the method of `holiform.fitting.programme`, on covariances instead of their roots. Any
multipliers within their ranges give a lower bound, so a bound holds even if the method stops early.
A *slot* is a coefficient or a constrained sum of them, and a *kink* is one limit on a slot.
"""

from __future__ import annotations

import math

from holiform.engines.native.compiled.jit import kernel
from holiform.engines.native.compiled.lanes import WIDTH, load, store
from holiform.engines.native.compiled.structs import Matrix, Struct
from holiform.engines.native.linalg.factor import Factor, append, factorise, inverse_row
from holiform.engines.native.tree.state import FREE, Tree
from holiform.support.arrays import Floats, Ints

DEPENDENT = 1e-9
"""The share of a slot's variance, once others are held, that cannot be told from none."""


class Programme(Struct):
    # By column, with any intercept or thresholds after the last:
    columns: int
    low: Floats
    high: Floats
    lasso: Floats
    sums: int
    weights: Matrix
    """A row for each constrained sum, whose limits are `lower` and `upper`."""
    lower: Floats
    upper: Floats

    # By slot: the `size` coefficients of the fit at hand, and then the sums.
    size: int
    listed: Ints
    free: Floats
    """The optimum without limits."""
    spread: Floats
    """At least the square root of the diagonal of `covariance`."""
    covariance: Matrix
    x: Floats
    """The optimum at the present multipliers."""
    pull: Floats

    kinks: int
    slot: Ints
    target: Floats
    least: Floats
    most: Floats
    multiplier: Floats
    is_held: Ints

    held_count: int
    held: Ints
    held_slots: Ints
    factor: Factor
    """Of `covariance`, on the slots that are held."""
    infeasible: bool
    solved: bool


@kernel
def add_kink(q: Programme, slot: int, target: float, least: float, most: float) -> None:
    k = q.kinks
    q.slot[k], q.target[k], q.least[k], q.most[k] = slot, target, least, most
    q.multiplier[k], q.is_held[k], q.kinks = 0.0, False, k + 1


@kernel
def add_limits(q: Programme, slot: int, low: float, high: float) -> None:
    if low > -math.inf:
        add_kink(q, slot, low, -math.inf if low == high else 0.0, math.inf)
    if high < math.inf and low != high:
        add_kink(q, slot, high, -math.inf, 0.0)


@kernel
def pose(q: Programme, tree: Tree, penalised: bool, at_node: bool) -> None:
    """List the kinks, once the coefficients' `listed`, `free` and `spread` are in place.

    Below a node a column may be absent, which is a coefficient of zero, so there its bounds are
    widened to hold zero. A column with no pivot cannot move, so its limits are left out.
    """
    layout, q.kinks, q.infeasible = tree.layout, 0, False
    for t in range(q.size):
        column = q.listed[t]
        if column < q.columns and q.spread[t] > 0:
            low, high, lasso = q.low[column], q.high[column], q.lasso[column]
            if at_node and (layout.aliasing or tree.state[layout.owner[column]] == FREE):
                low, high = min(low, 0.0), max(high, 0.0)
            add_limits(q, t, low, high)
            if penalised and lasso > 0:
                add_kink(q, t, 0.0, -lasso, lasso)
    for row in range(q.sums):
        value = spread = 0.0
        movable = True
        for t in range(q.size):
            weight = q.weights[row][q.listed[t]]
            value, spread = value + weight * q.free[t], spread + abs(weight) * q.spread[t]
            movable &= weight == 0 or q.spread[t] > 0
        q.free[q.size + row], q.spread[q.size + row] = value, spread
        if movable and spread > 0:
            add_limits(q, q.size + row, q.lower[row], q.upper[row])
        elif movable:
            q.infeasible |= q.lower[row] > 0 or q.upper[row] < 0


@kernel
def is_slack(q: Programme, doubt: float, large: float) -> bool:
    """Whether the free optimum is within every limit, by more than `doubt` times its spread.

    A `large` coefficient is clear of zero whatever its spread, which separation makes endless.
    """
    slack = True
    for k in range(q.kinks):
        slot = q.slot[k]
        gap, margin = q.free[slot] - q.target[k], doubt * q.spread[slot]
        margin = min(margin, large) if q.target[k] == 0 and slot < q.size else margin
        slack &= (q.most[k] == 0 and gap < -margin) or (q.least[k] == 0 and gap > margin)
    return slack


@kernel
def load_covariance(q: Programme, fit: Factor) -> None:
    """From the factor of the quadratic. Any further coefficient is orthonormal to its own."""
    size, matrix = q.size, q.covariance
    for t in range(size):
        if t < fit.size:
            inverse_row(fit, t, matrix[t])
        for other in range(fit.size if t < fit.size else 0, size):
            matrix[t][other] = 1.0 * (other == t)
    for row in range(size, size + q.sums):
        weights = q.weights[row - size]
        for other in range(row + 1):
            entry = 0.0
            for t in range(size):
                entry += weights[q.listed[t]] * matrix[t][other]
            matrix[row][other] = matrix[other][row] = entry
    q.factor.size = 0


@kernel
def regress(q: Programme, slot: int) -> float:
    """A slot's variance while others are held. `factor.projection` gets how they offset it."""
    factor, factor.floor = q.factor, 0.0
    if not factorise(factor, q.held_slots, q.held_count):
        return math.nan
    append(factor, slot, False)
    factor.size = q.held_count
    return factor.pivot


@kernel
def room(q: Programme, k: int, change: float) -> float:
    """How many times a multiplier can change by this much within its range."""
    if change == 0:
        return math.inf
    return max(((q.most[k] if change > 0 else q.least[k]) - q.multiplier[k]) / change, 0.0)


@kernel
def shift(q: Programme, slot: int, step: float, target: Floats) -> None:
    """Where `x` goes when a slot just regressed is pulled on, and the others stay held."""
    matrix, offsets = q.covariance, q.factor.projection
    for at in range(0, q.size + q.sums, WIDTH):
        moves = load(matrix[slot], at)
        for t in range(q.held_count):
            moves -= offsets[t] * load(matrix[q.held_slots[t]], at)
        store(target, at, load(q.x, at) + step * moves)


@kernel
def furthest(q: Programme) -> int:
    """The kink whose multiplier has most to gain by moving, or -1."""
    best, highest = -1, 0.0
    for k in range(q.kinks):
        slot = q.slot[k]
        gap = q.target[k] - q.x[slot]
        movable = q.multiplier[k] < q.most[k] if gap > 0 else q.multiplier[k] > q.least[k]
        clear = abs(gap) > 1e-10 * (abs(q.target[k]) + abs(q.free[slot]))
        if movable and clear and not q.is_held[k]:
            gain = gap * gap / q.covariance[slot][slot]
            if gain > highest:
                best, highest = k, gain
    return best


@kernel
def solve(q: Programme) -> None:
    q.held_count, q.solved = 0, False
    for slot in range(q.size + q.sums):
        q.x[slot] = q.free[slot]
    for _ in range(10 * q.kinks + 1):
        k = furthest(q)
        q.solved = k < 0
        if q.solved or not meet(q, k):
            return


@kernel
def meet(q: Programme, k: int) -> bool:
    """Move a multiplier until its kink is met or its range ends; False if neither can happen."""
    slot, offsets = q.slot[k], q.factor.projection
    sign = 1.0 if q.target[k] > q.x[slot] else -1.0
    while True:
        pivot, needed = regress(q, slot), math.inf
        if math.isnan(pivot):
            return False
        if pivot > DEPENDENT * q.covariance[slot][slot]:
            needed = max(sign * (q.target[k] - q.x[slot]), 0.0) / pivot
        step, leaving = min(needed, room(q, k, sign)), -1
        for t in range(q.held_count):
            other = q.held_slots[t]
            if offsets[t] ** 2 * q.covariance[other][other] < 1e-18 * q.covariance[slot][slot]:
                offsets[t] = 0.0
            if room(q, q.held[t], -sign * offsets[t]) < step:
                step, leaving = room(q, q.held[t], -sign * offsets[t]), t
        if step == math.inf:
            q.infeasible = contradicts(q, k, sign)
            return False
        shift(q, slot, sign * step, q.x)
        move(q, k, sign, step)
        for t in range(q.held_count):
            move(q, q.held[t], -sign * offsets[t], step)
        if leaving < 0:
            if step == needed:
                q.held[q.held_count], q.held_slots[q.held_count], q.is_held[k] = k, slot, True
                q.held_count += 1
            return True
        q.is_held[q.held[leaving]] = False
        q.held_count -= 1
        for t in range(leaving, q.held_count):
            q.held[t], q.held_slots[t] = q.held[t + 1], q.held_slots[t + 1]


@kernel
def move(q: Programme, k: int, change: float, step: float) -> None:
    if step < room(q, k, change):
        q.multiplier[k] = min(max(q.multiplier[k] + step * change, q.least[k]), q.most[k])
    else:
        q.multiplier[k] = q.most[k] if change > 0 else q.least[k]


@kernel
def weight_in(q: Programme, slot: int, place: int) -> float:
    return 1.0 * (slot == place) if slot < q.size else q.weights[slot - q.size][q.listed[place]]


@kernel
def contradicts(q: Programme, k: int, sign: float) -> bool:
    """Farkas's test: the limits, combined as just regressed, ask that nothing exceed a number."""
    offsets = q.factor.projection
    for place in range(q.size + 1):  # the extra place stands for the targets
        rest = q.target[k] if place == q.size else weight_in(q, q.slot[k], place)
        size = abs(rest)
        for t in range(q.held_count):
            own = q.target[q.held[t]] if place == q.size else weight_in(q, q.held_slots[t], place)
            rest, size = rest - offsets[t] * own, size + abs(offsets[t] * own)
        if place == q.size:
            return sign * rest > 1e-6 * size
        if abs(rest) > 1e-10 * size:
            break
    return False


@kernel
def rise(q: Programme) -> float:
    """The least that the limits add to (b - free)'·covariance⁻¹·(b - free). Also renews `x`."""
    slots, gain, size = q.size + q.sums, 0.0, 0.0
    for slot in range(slots):
        q.pull[slot], q.x[slot] = 0.0, q.free[slot]
    for k in range(q.kinks):
        q.pull[q.slot[k]] += q.multiplier[k]
        gain += 2 * q.multiplier[k] * (q.target[k] - q.free[q.slot[k]])
    for slot in range(slots):
        size += abs(q.pull[slot]) * q.spread[slot]
        for at in range(0, slots if q.pull[slot] else 0, WIDTH):
            store(q.x, at, load(q.x, at) + q.pull[slot] * load(q.covariance[slot], at))
    for slot in range(slots):
        gain -= q.pull[slot] * (q.x[slot] - q.free[slot])
    return gain - 1e-15 * slots * size * size


@kernel
def drop(q: Programme, place: int, doubt: float) -> tuple[float, float]:
    """A multiplier for holding a coefficient at zero, and what it adds to the `rise`.

    The multipliers already held follow as far as their ranges allow, unless it is better that they
    stay. Variances may be too small by the share `doubt`.
    """
    distance, variance = abs(q.x[place]), q.covariance[place][place]
    if not distance > 1e-9 * abs(q.free[place]) or not variance > 0:
        return 0.0, 0.0
    sign, offsets = -1.0 if q.x[place] > 0 else 1.0, q.factor.projection
    pivot = max(regress(q, place), 0.0) + doubt * variance
    step = distance / pivot
    for t in range(q.held_count):
        step = min(step, room(q, q.held[t], -sign * offsets[t]))
    gain, variance = step * (2 * distance - step * pivot), variance * (1 + doubt)
    if q.factor.size == q.held_count and gain > distance * distance / variance:
        return sign * step, gain
    for t in range(q.held_count):
        offsets[t] = 0.0
    return sign * distance / variance, distance * distance / variance
