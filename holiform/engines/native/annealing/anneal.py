"""Metropolis moves at a falling temperature, which leave a shortlist of subsets to fit properly.

Energies are in units of χ². A subset that fails a check is charged and not barred, so the walk can
cross it on the way to a valid one.
"""

from __future__ import annotations

import math

from holiform.engines.native.annealing.moves import (
    Walk,
    complete,
    draw,
    list_members,
    mend,
    propose,
    retract,
)
from holiform.engines.native.annealing.sweeps import Sweeps, list_range, price, reset, sweep
from holiform.engines.native.compiled.jit import kernel
from holiform.engines.native.compiled.structs import IntMatrix, Struct
from holiform.engines.native.tree.screens import Screens, critical_value
from holiform.support.arrays import Floats, Ints

ENDED, PAUSED, STUCK = 0, 1, 2
SEEN_BITS = 17
_FAILURE = 4.0
"""The least charge for a wrong sign or a large VIF: about that of a term with no effect."""


class Annealing(Struct):
    walk: Walk
    sweeps: Sweeps
    screens: Screens
    place: Ints
    """Each candidate's first column in the quadratic."""
    lasso: Floats
    has_lasso: bool
    most_inflation: float

    # The energy is a misfit, a price by columns, a pull toward the sizes, and the members' biases.
    df: int
    """If not zero, the misfit is df·log(objective), for a dispersion that is estimated."""
    prices: Floats
    low: int
    high: int
    wanted: Ints
    tension: float
    """The pull for each term too many or too few. It adapts until the size is mostly right."""
    bias: Floats
    severity: float
    """What a shortfall in the checks costs the walk."""

    # One run:
    anchor: float
    """The true objective of the starting subset, or NaN if the quadratic's constant is known."""
    step: int
    steps: int
    heat: float
    """The first temperature, as a share of the weakest member's effect."""
    temperature: float
    cooling: float
    weakest: float
    failures: int
    """How many subsets would have been listed, but for the checks."""

    # The current subset:
    columns: int
    """Those that are aliased included."""
    biased: float
    key: int
    extra: float
    """Its charges."""
    shortfall: float
    keys: Ints
    made: Ints
    """The sweeps of the last move."""

    # The shortlist:
    lenience: float
    """What a shortfall costs a place on the list."""
    bar: float
    """Only a lower energy than this gets a place."""
    listed: int
    most_listed: int
    energies: Floats
    objectives: Floats
    subsets: IntMatrix
    """A key, a size, then the members."""
    seen: Ints
    """The keys of subsets that were listed before, each at the place of its high bits."""


@kernel
def misfit(state: Annealing, objective: float) -> float:
    return state.df * math.log(max(objective, 1e-300)) if state.df else objective


@kernel
def pull(state: Annealing, size: int) -> float:
    return state.tension * max(size - state.high, state.low - size, 0)


@kernel
def objective_now(state: Annealing) -> float:
    return state.sweeps.matrix[state.sweeps.size][state.sweeps.size]


@kernel
def inspect(state: Annealing) -> float:
    """Set how far the subset falls short of the checks, and return the rise under any lasso."""
    walk, sweeps, screens, layout = state.walk, state.sweeps, state.screens, state.walk.layout
    coef, rise, shortfall, weakest = sweeps.matrix[sweeps.size], 0.0, 0.0, math.inf
    scale = objective_now(state) / max(state.df - sweeps.rank, 1) if state.df else 1.0
    for at in range(walk.size):
        j, sweeps.count = walk.members[at], 0
        list_range(sweeps, state.place[j], layout.width[j], True)
        for t in range(sweeps.count):
            column = sweeps.listed[t]
            b, variance, lasso = coef[column], -sweeps.matrix[column][column], state.lasso[column]
            if b * screens.sign[j] < 0:
                shortfall += _FAILURE + b * b / variance / scale
            if variance > state.most_inflation and not layout.wide[j]:
                shortfall += _FAILURE * (1 + math.log(variance / state.most_inflation))
            shrink = min(lasso, abs(b) / variance)  # soft thresholding, a coefficient at a time
            rise += shrink * (2 * abs(b) - shrink * variance)
        statistic, tested = price(sweeps) / scale, not screens.exempt[j]
        for user in range(screens.user_at[j], screens.user_at[j + 1]):
            tested &= walk.chosen[screens.users[user]] == 0
        if tested and layout.least_rank[j]:
            weakest = min(weakest, statistic)
            short = critical_value(screens, sweeps.rank, sweeps.count) - statistic
            shortfall += 0.5 + short if short > 0 else 0.0
        shortfall += _FAILURE * (sweeps.count < layout.least_rank[j])
    state.shortfall, state.weakest = shortfall, weakest
    sweeps.work -= 15 * walk.size
    return rise


@kernel
def rebuild(state: Annealing) -> None:
    """Sweep the members afresh, which clears the rounding errors."""
    walk, sweeps = state.walk, state.sweeps
    reset(sweeps)
    state.columns, state.biased, state.key = 0, 0.0, 1
    for at in range(walk.size):
        j = walk.members[at]
        state.columns += walk.layout.width[j]
        state.biased, state.key = state.biased + state.bias[j], state.key ^ state.keys[j]
        for column in range(state.place[j], state.place[j] + walk.layout.width[j]):
            sweeps.listed[0], sweeps.count = column, 1
            price(sweeps)
            if sweeps.count:
                sweep(sweeps, column)


@kernel
def begin(state: Annealing) -> bool:
    """Start from the candidates in `flips`, completed to obey the clauses, if they can be."""
    walk, sweeps = state.walk, state.sweeps
    walk.move += 1
    for j in range(walk.layout.count):
        walk.chosen[j] = False
    for at in range(walk.flip_count):
        j = walk.flips[at]
        walk.chosen[j], walk.touched[j] = True, max(walk.touched[j], walk.move)
    if not (mend(walk, walk.layout.count) and complete(walk)):
        return False
    walk.size = 0
    list_members(walk)
    rebuild(state)
    if sweeps.rank > walk.layout.most_columns:
        return False
    rise = inspect(state)
    if not math.isnan(state.anchor):
        sweeps.original[sweeps.size][sweeps.size] += state.anchor - objective_now(state) - rise
        sweeps.matrix[sweeps.size][sweeps.size] = state.anchor - rise
        inspect(state)
    unit = max(state.weakest if state.weakest < math.inf else 0.0, 4.0)
    state.temperature, state.tension = state.heat * unit, 2 * unit
    state.cooling = min(0.04 / state.heat, 1.0) ** (1 / state.steps)
    state.extra, state.listed, state.failures = 1e9, 0, 0
    return True


@kernel
def shortlist(state: Annealing, energy: float, objective: float) -> None:
    """Give the current subset a place, in exchange for the worst if the list is full."""
    walk, worst = state.walk, 0
    if state.seen[(state.key >> 40) & (2**SEEN_BITS - 1)] == state.key:
        return
    for at in range(state.listed):
        if state.subsets[at][0] == state.key:
            return
        worst = at if state.energies[at] > state.energies[worst] else worst
    if state.listed < state.most_listed:
        worst = state.listed
        state.listed += 1
    row, state.energies[worst], state.objectives[worst] = state.subsets[worst], energy, objective
    row[0], row[1] = state.key, walk.size
    for at in range(walk.size):
        row[2 + at] = walk.members[at]
    if state.listed == state.most_listed:
        state.bar = energy
        for at in range(state.listed):
            state.bar = max(state.bar, state.energies[at])


@kernel
def try_move(state: Annealing, allowance: float) -> None:
    """Make the proposed move if it raises the energy by no more than this."""
    walk, sweeps, layout = state.walk, state.sweeps, state.walk.layout
    size, columns, biased, key = walk.size, state.columns, state.biased, state.key
    sweeps.count = needed = 0
    for at in range(walk.flip_count):
        j = walk.flips[at]
        change = 2 * walk.chosen[j] - 1
        size, columns = size + change, columns + change * layout.width[j]
        biased, key = biased + change * state.bias[j], key ^ state.keys[j]
        list_range(sweeps, state.place[j], layout.width[j] * (change < 0), True)
    leaving = sweeps.count
    for at in range(walk.size if state.columns > sweeps.rank and leaving else 0):
        j = walk.members[at]  # what leaves may have aliased some of its columns
        list_range(sweeps, state.place[j], layout.width[j] * walk.chosen[j], False)
    for at in range(walk.flip_count):
        j = walk.flips[at]
        list_range(sweeps, state.place[j], layout.width[j] * walk.chosen[j], False)
        needed += layout.least_rank[j] * walk.chosen[j]
    old = objective_now(state)
    objective = old + price(sweeps)
    rank, made = sweeps.rank + sweeps.count - 2 * leaving, sweeps.count
    if made - leaving < needed or rank > layout.most_columns:
        retract(walk)
        return
    allowance += misfit(state, old) + state.prices[sweeps.rank] + state.biased + state.extra
    allowance += pull(state, walk.size) - pull(state, size)
    energy = misfit(state, objective) + state.prices[rank] + biased
    if not energy <= allowance:
        retract(walk)
        return

    for at in range(made):
        state.made[at] = sweeps.listed[at]
        sweep(sweeps, state.made[at])
    list_members(walk)
    before, state.key, extra = state.key, key, 0.0
    promising = state.low <= size <= state.high and state.wanted[size] and energy < state.bar
    if promising or state.severity or state.has_lasso:
        rise = inspect(state)
        extra = misfit(state, objective + rise) - misfit(state, objective)
        if promising and energy + extra + state.lenience * state.shortfall < state.bar:
            shortlist(state, energy + extra + state.lenience * state.shortfall, objective + rise)
        state.failures += promising and state.shortfall > 0
        extra += state.severity * state.shortfall
    if energy + extra <= allowance:
        state.columns, state.biased, state.extra = columns, biased, extra
        return
    for at in range(made - 1, -1, -1):
        sweep(sweeps, state.made[at])
    retract(walk)
    list_members(walk)
    state.key = before


@kernel
def anneal(state: Annealing) -> int:
    """Go on with a run until it has ENDED or the slice is over. It is STUCK if it cannot begin."""
    walk, sweeps = state.walk, state.sweeps
    if state.step == 0 and not begin(state):
        return STUCK
    while state.step < state.steps:
        state.step += 1
        kind = draw(walk, 16)
        drops = (kind >= 5) + (kind == 15)
        flips = (kind != 5) + (kind == 0 or kind == 14)
        if propose(walk, drops, flips):
            chance = (draw(walk, 2**30) + 0.5) / 2**30
            try_move(state, -state.temperature * math.log(chance))
        else:
            retract(walk)
        state.temperature *= state.cooling
        right = state.low <= walk.size <= state.high
        state.tension = min(max(state.tension * (0.999 if right else 1.002), 1.0), 1e12)
        if sweeps.since_reset > 20 * sweeps.rank + 100:
            rebuild(state)
        sweeps.work -= 100
        if sweeps.work < 0:
            return PAUSED
    for at in range(state.listed):
        state.seen[(state.subsets[at][0] >> 40) & (2**SEEN_BITS - 1)] = state.subsets[at][0]
    return ENDED
