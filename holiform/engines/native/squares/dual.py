"""A bound that knows how many candidates must go, nearly exact for weakly correlated columns.

Let R be the free columns' block of W as a correlation matrix, and q their coefficients on the
same scale. Leaving out D raises the sum of squares by the maximum of 2u'q - u'Ru over vectors u
that are zero outside D. Take a diagonal Λ such that N = Λ - R is positive definite. Then
u'Nu ≥ 2u'Nv - v'Nv for every v, and what is left separates:

    rise(D) ≥ Σ_D (q + Nv)²/Λ - v'Nv.

Call the summands shares. If r candidates stay, their sum over D is at least Σ min(share, τ) - r·τ
for every τ. Any v and τ give a valid bound; the iteration below only looks for good ones.
"""

from __future__ import annotations

import math

from holiform.engines.native.compiled.jit import inlined, kernel
from holiform.engines.native.compiled.lanes import (
    WIDTH,
    Lanes,
    load,
    magnitude,
    maximum,
    minimum,
    splat,
    store,
    total,
)
from holiform.engines.native.compiled.structs import Matrix, Struct
from holiform.engines.native.linalg.factor import Factor, append, combine
from holiform.engines.native.squares.backward import Backward
from holiform.engines.native.tree.state import FREE, NEEDED, OUT, Tree, cutoff, decide
from holiform.support.arrays import Floats, Ints

MOST_FREE = 128
_LIGHT = 4.0
"""Λ is this much larger for a candidate that will surely go, which makes room for the others."""


class Dual(Struct):
    size: int
    members: Ints
    scaled_rows: Matrix
    negated: Factor
    """Its matrix is I - R, with a zero diagonal; its shift is Λ - 1."""
    q: Floats
    spread: Floats
    weight: Floats
    root: Floats
    """√Λ, and zero beyond the last candidate."""
    v: Floats
    pull: Floats
    """q + (I - R)·v."""
    share: Floats
    level: float
    """τ."""


@kernel
def gather(dual: Dual, backward: Backward, tree: Tree) -> None:
    """Form q and I - R for the current node."""
    layout, slot, size = tree.layout, backward.slot[tree.depth], 0
    for j in range(layout.count):
        dual.members[size] = j
        size += tree.state[j] == FREE
    dual.size, dropped, columns = size, backward.dropped[tree.depth], dual.negated.columns
    for at in range(0, size, WIDTH):
        for vector in (dual.q, dual.spread, dual.weight, dual.root, dual.negated.shift):
            store(vector, at, splat(0.0))
    for a in range(size):
        columns[a] = layout.first[dual.members[a]]
        dual.spread[a] = 1 / math.sqrt(backward.variance[slot][columns[a]])
        dual.q[a] = backward.coef[slot][columns[a]] * dual.spread[a]
    for t in range(dropped):
        for a in range(size):
            dual.scaled_rows[t][a] = backward.rows[t][columns[a]]
    for a in range(size):
        row, source = dual.negated.matrix[a], backward.inverse[columns[a]]
        for b in range(size):
            row[b] = source[columns[b]]
        for at in range(0, size, WIDTH):
            entries = 0.0 - load(row, at)
            for t in range(dropped):
                entries += dual.scaled_rows[t][a] * load(dual.scaled_rows[t], at)
            store(row, at, entries * load(dual.spread, at) * dual.spread[a])
        row[a] = 0.0
    tree.work -= size * size * (dropped + 80) // 32


@kernel
def dominate(dual: Dual, picks: int) -> bool:
    """Choose Λ by power iteration, and prove Λ - R positive definite by factorising it."""
    size, factor, vector, image = dual.size, dual.negated, dual.v, dual.pull
    for a in range(size):
        dearer = 0
        for at in range(0, size, WIDTH):
            bits = magnitude(load(dual.q, at)) > 2 * abs(dual.q[a])
            while bits:
                bits, dearer = bits & (bits - 1), dearer + 1
        dual.weight[a] = 1 / _LIGHT if dearer >= picks else 1.0
        vector[a] = dual.weight[a] * (1 + (a * 7919) % 13) * (1 - 2 * (a * a % 3 == 1))
    growth = 1.0
    for _ in range(10):  # on weight·R - I/2, whose largest eigenvalue stands out better
        combine(image, factor.matrix, vector, size, size)
        before = after = splat(0.0)
        for at in range(0, size, WIDTH):
            weights = load(dual.weight, at)
            old = load(vector, at) * minimum(weights * _LIGHT, 1.0)
            new = weights * (old - load(image, at)) - 0.5 * old
            before, after = before + old * old, after + new * new
            store(vector, at, new)
        growth = math.sqrt(total(after) / total(before)) + 0.5
    for margin in (1.12, 1.35, 2.0):
        largest = 1.01 + max(growth - 1, 0.0) * margin
        for a in range(size):
            factor.shift[a] = largest / dual.weight[a] - 1
            dual.root[a] = math.sqrt(largest / dual.weight[a])
        factor.size = 0
        while factor.size < size and append(factor, factor.size, False):
            pass
        if factor.size == size:
            return True
    return False


@inlined
def going(dual: Dual, at: int, slope: float) -> Lanes:
    """The fractions to which candidates are dropped, at which their shares equal τ = 1/slope²."""
    root = load(dual.root, at)
    excess = root * (root - slope * magnitude(load(dual.pull, at)))
    return minimum(maximum(excess / maximum(load(dual.negated.shift, at), 1e-3), 0.0), 1.0)


@kernel
def least_rise(dual: Dual, picks: int, room: float) -> float:
    """A bound on the rise if `picks` candidates stay, pursued while it might pass `room`."""
    size, gap, best = dual.size, dual.negated.shift, -math.inf
    for at in range(0, size, WIDTH):
        store(dual.v, at, splat(0.0))
        store(dual.pull, at, load(dual.q, at))
    slope = 1 / math.sqrt(dual.level)
    for iteration in range(8):
        # Find the τ at which the right amount is dropped: widen a bracket, then halve it.
        factor, direction = 1.1, 0
        for _ in range(40):
            dropped = splat(0.0)
            for at in range(0, size, WIDTH):
                dropped += going(dual, at, slope)
            surplus = total(dropped) - (size - picks)
            if abs(surplus) < 0.05 or factor < 1.0005:
                break
            turn = 1 if surplus > 0 else -1
            if direction == -turn or abs(direction) == 2:
                factor, direction = math.sqrt(factor), 2
            else:
                factor, direction = min(factor * factor, 4.0) if direction else factor, turn
            slope = slope * factor if surplus > 0 else slope / factor
        damping, level = 0.7 if iteration else 1.0, 1 / (slope * slope)
        for at in range(0, size, WIDTH):
            fraction, gaps, old = going(dual, at, slope), load(gap, at), load(dual.v, at)
            new = fraction * load(dual.pull, at) / (1.0 + gaps - fraction * gaps)
            store(dual.v, at, old + damping * (new - old))
        combine(dual.pull, dual.negated.matrix, dual.v, size, size)
        sums = splat(0.0)
        for at in range(0, size, WIDTH):
            v, gaps, q = load(dual.v, at), load(gap, at), load(dual.q, at)
            bent = load(dual.pull, at) + gaps * v
            shares = (q + bent) * (q + bent) / (1.0 + gaps)
            store(dual.share, at, shares)
            store(dual.pull, at, load(dual.pull, at) + q)
            sums += minimum(shares, level) - v * bent
        rise, before = total(sums) - picks * level, best
        best, dual.level = rise, level
        if not rise <= room or (iteration > 1 and rise + 3 * (rise - before) < room):
            break
    return best


@kernel
def tighten(dual: Dual, backward: Backward, tree: Tree, keep: float) -> bool:
    """Shrink the window and, at a single size, settle candidates; False if the node is dead."""
    depth = tree.depth
    gather(dual, backward, tree)
    if not dominate(dual, tree.high[depth] - depth):
        return True
    dual.level, rise, room = 1e-300, 0.0, 0.0
    for a in range(dual.size):
        dual.level += dual.q[a] * dual.q[a] / dual.size
    for upper in range(2):
        while tree.low[depth] <= tree.high[depth] - upper:
            size = tree.high[depth] if upper else tree.low[depth]
            room = (cutoff(tree, size) - tree.base) / keep
            inner = 0 < size - depth < dual.size and 0 <= room < math.inf
            rise = least_rise(dual, size - depth, room) if inner else 0.0
            tree.work -= 20 * dual.size
            if not rise > room:
                break
            tree.low[depth] += 1 - upper
            tree.high[depth] -= upper
        if not upper and tree.low[depth] == tree.high[depth] and rise > 0:
            tree.bound[depth] = max(tree.bound[depth], tree.base + keep * rise)
            # A candidate on the wrong side of τ adds its distance from it.
            for a in range(dual.size):
                distance = dual.share[a] - dual.level
                settled = rise + abs(distance) > room
                if settled and not decide(tree, dual.members[a], NEEDED if distance > 0 else OUT):
                    return False
    return tree.low[depth] <= tree.high[depth]
