"""The quadratic model of each node's fit on F ∪ U, which follows the tree with no pass over rows.

It proves nothing. It says which candidate to branch on, and when a real fit would prune.
"""

from __future__ import annotations

from holiform.engines.native.compiled.jit import kernel
from holiform.engines.native.compiled.lanes import WIDTH, load, store
from holiform.engines.native.compiled.structs import IntMatrix, Matrix, Struct
from holiform.engines.native.tree.state import OUT, Tree
from holiform.support.arrays import Floats, Ints

_SHRUNK = 0.8
"""A model that has kept less than this share of its fit's columns is too far from it."""


class Nodes(Struct):
    """Slot 0 is the fit on every column. A level shares its parent's slot until it drops one."""

    most: int
    """A node with more coefficients is not fitted: its bound would be worthless, or too dear."""
    per_column: int
    """The places that a column takes."""
    buffers: int
    """How many slots can have an inverse Hessian at once."""
    tenant: Ints
    """The slot whose inverse each buffer holds."""
    inverse: Matrix
    held: int
    """The slot whose own fit Newton's method still holds, or -1."""
    # By level:
    slot: Ints
    synced: Ints
    # By slot:
    size: Ints
    """Places in the last real fit. A dropped column keeps its place."""
    alive: Ints
    active: IntMatrix
    coef: Matrix
    informative: Ints
    """Whether that fit was far enough from perfect to predict anything."""
    stale: Ints
    predicted: Floats
    base: Floats
    """A proved bound on the objective."""
    # By slot and candidate:
    place: IntMatrix
    estimate: Matrix
    """The predicted rise without the candidate; negative where the model cannot tell."""
    without: Matrix
    """A proved bound on the objective without it."""
    tried: IntMatrix

    pivot_rows: Matrix
    direction: Floats
    move: Floats


@kernel
def buffer_of(nodes: Nodes, slot: int) -> int:
    return 1 + (slot - 1) % (nodes.buffers - 1) if slot else 0


@kernel
def eliminate(nodes: Nodes, slot: int, coef: Floats, start: int, width: int) -> float:
    """Minimise the model with some places at zero. Returns the rise, and leaves `pivot_rows`."""
    size, top, rise = nodes.size[slot], buffer_of(nodes, slot) * nodes.most, 0.0
    for done in range(width):
        t, row = start + done, nodes.pivot_rows[done]
        for at in range(0, size, WIDTH):
            entries = load(nodes.inverse[top + t], at)
            for earlier in range(done):
                entries -= nodes.pivot_rows[earlier][t] * load(nodes.pivot_rows[earlier], at)
            store(row, at, entries)
        scale = row[t] ** -0.5 if row[t] > 1e-10 * abs(nodes.inverse[top + t][t]) else 0.0
        step = coef[t] * scale
        for at in range(0, size, WIDTH):
            entries = load(row, at) * scale
            store(row, at, entries)
            store(coef, at, load(coef, at) - step * entries)
        rise += step * step
    return rise


@kernel
def inherit(nodes: Nodes, tree: Tree, old: int, new: int) -> None:
    size, source, target = nodes.size[old], buffer_of(nodes, old), buffer_of(nodes, new)
    nodes.size[new], nodes.alive[new] = size, nodes.alive[old]
    nodes.informative[new], nodes.stale[new] = nodes.informative[old], nodes.stale[old]
    nodes.predicted[new], nodes.base[new] = nodes.predicted[old], nodes.base[old]
    for t in range(size):
        nodes.active[new][t], nodes.coef[new][t] = nodes.active[old][t], nodes.coef[old][t]
    for j in range(tree.layout.count):
        nodes.place[new][j], nodes.estimate[new][j] = nodes.place[old][j], nodes.estimate[old][j]
        nodes.without[new][j] = nodes.without[old][j]
    if nodes.informative[old] and nodes.tenant[source] == old:
        nodes.tenant[target] = new
        for t in range(size):
            row = nodes.inverse[target * nodes.most + t]
            for at in range(0, size, WIDTH):
                store(row, at, load(nodes.inverse[source * nodes.most + t], at))
    elif nodes.tenant[target] == new:
        nodes.tenant[target] = -1


@kernel
def drop(nodes: Nodes, tree: Tree, slot: int, j: int) -> None:
    size, buffer = nodes.size[slot], buffer_of(nodes, slot)
    width = nodes.per_column * tree.layout.width[j]
    nodes.base[slot] = max(nodes.base[slot], nodes.without[slot][j])
    nodes.alive[slot] -= width
    nodes.stale[slot] |= nodes.alive[slot] < _SHRUNK * size or size == 0
    if nodes.informative[slot]:
        nodes.stale[slot] |= nodes.tenant[buffer] != slot or nodes.estimate[slot][j] < 0
    if nodes.informative[slot] and nodes.tenant[buffer] == slot:
        start = nodes.place[slot][j]
        nodes.predicted[slot] += eliminate(nodes, slot, nodes.coef[slot], start, width)
        for t in range(size):
            row = nodes.inverse[buffer * nodes.most + t]
            for done in range(width):
                pivots = nodes.pivot_rows[done]
                for at in range(0, size, WIDTH):
                    store(row, at, load(row, at) - pivots[t] * load(pivots, at))
        tree.work -= size * size * (width + 1) // 8


@kernel
def follow_drops(nodes: Nodes, tree: Tree) -> None:
    """Give the level a slot of its own, less whatever has gone since it last looked."""
    depth, changed = tree.depth, False
    for at in range(nodes.synced[depth], tree.trail_size):
        if tree.state[tree.trail[at]] == OUT:
            if nodes.slot[depth] != depth + 1:
                inherit(nodes, tree, nodes.slot[depth], depth + 1)
                nodes.slot[depth] = depth + 1
            drop(nodes, tree, depth + 1, tree.trail[at])
            changed = True
    nodes.synced[depth] = tree.trail_size
    if changed:
        nodes.held = -1
        estimate_drops(nodes, tree, depth + 1)


@kernel
def estimate_drops(nodes: Nodes, tree: Tree, slot: int) -> None:
    """Each candidate's Wald statistic."""
    layout, buffer = tree.layout, buffer_of(nodes, slot)
    known = nodes.informative[slot] and nodes.tenant[buffer] == slot
    for j in range(layout.count):
        nodes.tried[slot][j], t = False, nodes.place[slot][j]
        if not known or (slot and tree.state[j] == OUT) or nodes.estimate[slot][j] < 0:
            continue
        width = nodes.per_column * layout.width[j]
        if width == 1:
            variance = max(nodes.inverse[buffer * nodes.most + t][t], 1e-300)
            nodes.estimate[slot][j] = nodes.coef[slot][t] ** 2 / variance
        else:
            for at in range(0, nodes.size[slot], WIDTH):
                store(nodes.direction, at, load(nodes.coef[slot], at))
            nodes.estimate[slot][j] = eliminate(nodes, slot, nodes.direction, t, width)
