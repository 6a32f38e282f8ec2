"""Real fits at a node, and the bounds that they prove with and without each candidate."""

from __future__ import annotations

import math

from holiform.engines.native.compiled.jit import kernel
from holiform.engines.native.compiled.lanes import WIDTH, load, splat, store
from holiform.engines.native.likelihood.newton import (
    Newton,
    dual_value,
    minimise,
    predict,
    profiled,
)
from holiform.engines.native.likelihood.nodes import Nodes, buffer_of, eliminate, estimate_drops
from holiform.engines.native.likelihood.rows import strain
from holiform.engines.native.likelihood.warm_start import Start, begin_fit
from holiform.engines.native.linalg.factor import inverse_row
from holiform.engines.native.tree.branching import highest_cutoff, is_hopeless
from holiform.engines.native.tree.state import FREE, OUT, Tree

_HOPE = 1.1
"""A rise may well be this many times what the quadratic model predicts."""
_NEAR_PERFECT = 0.02
"""Under this share of the cutoff, a fit is all but separated, and its Hessian predicts nothing."""
_UNDETERMINED = 1e-6
"""A pivot under this share of the largest belongs to a column that separates or is aliased."""


@kernel
def list_node(nodes: Nodes, newton: Newton, start: Start, tree: Tree, slot: int) -> int:
    """List a slot's columns, with the coefficients that its model predicts."""
    owner, size, count = tree.layout.owner, nodes.size[slot], 0
    for t in range(size - start.free if size else start.columns):
        listed = nodes.active[slot][t] if size else t
        j = owner[listed // start.per_column]
        if j >= 0 and (slot == 0 or tree.state[j] != OUT):
            newton.columns.active[count] = listed
            newton.coef[count] = nodes.coef[slot][t] if size else 0.0
            count += 1
    for t in range(start.free):
        guess = nodes.coef[slot][size - start.free + t] if size else start.null_coef[t]
        newton.coef[count + t] = guess
    return count


@kernel
def fit_node(nodes: Nodes, newton: Newton, start: Start, tree: Tree, slot: int) -> None:
    """Fit a slot's columns. The fit on all of them is exact, since every gap rests on it."""
    count, cutoff = list_node(nodes, newton, start, tree, slot), highest_cutoff(tree) / 2
    nodes.informative[slot], nodes.stale[slot], nodes.held = False, False, -1
    if count + start.free > nodes.most:
        return
    begin_fit(newton, start, count, True)
    floor = _NEAR_PERFECT * min(cutoff, start.null_value)
    minimise(newton, tree, cutoff if slot else math.inf, 0.03 if slot else 1e-8, floor)
    factor, size, buffer = newton.hessian, newton.columns.size, buffer_of(nodes, slot)
    enough = cutoff if slot else math.inf
    newton.lower = profiled(newton, tree, factor.coef[size], newton.lower, enough, 0, 0)
    nodes.base[slot] = max(nodes.base[slot], 2 * newton.lower)
    nodes.size[slot] = nodes.alive[slot] = size
    for t in range(size):
        nodes.active[slot][t], nodes.coef[slot][t] = newton.columns.active[t], newton.coef[t]
    if tree.stop or (slot and newton.lower > cutoff):
        nodes.stale[slot] = True
        return
    nodes.predicted[slot] = 2 * newton.value - factor.gain[size]
    if newton.value < floor:
        return
    nodes.informative[slot], nodes.held, nodes.tenant[buffer] = True, slot, slot
    for t in range(size):
        nodes.coef[slot][t] += factor.coef[size][t]
        inverse_row(factor, t, nodes.inverse[buffer * nodes.most + t])
    for t in range(count - 1, -1, -1):
        j = tree.layout.owner[nodes.active[slot][t] // start.per_column]
        nodes.place[slot][j], nodes.estimate[slot][j] = t, 0.0
    for t in range(count if newton.rows.settled_loss > 0 or newton.frozen else 0):
        j = tree.layout.owner[nodes.active[slot][t] // start.per_column]
        variance = factor.variance[size][t]
        if not 0 < variance * 1e13 * factor.floor < 1 / _UNDETERMINED and tree.layout.width[j] == 1:
            nodes.estimate[slot][j] = -1.0
    estimate_drops(nodes, tree, slot)


@kernel
def predicted_room(nodes: Nodes, tree: Tree, slot: int, hope: float) -> float:
    """The rise beyond which a candidate's bound would prune, if the model is right."""
    tree.base = nodes.base[slot] + hope * (nodes.predicted[slot] - nodes.base[slot])
    for j in range(tree.layout.count):
        tree.cost[j] = hope * max(nodes.estimate[slot][j], 0.0)
    size, tree.room = tree.low[tree.depth], math.inf
    while size <= tree.high[tree.depth] and is_hopeless(tree, size):
        size += 1
    return tree.room


@kernel
def is_promising(nodes: Nodes, tree: Tree, slot: int, j: int, room: float) -> bool:
    untried = tree.state[j] == FREE and not nodes.tried[slot][j]
    return untried and tree.cost[j] > room and nodes.without[slot][j] <= tree.base + room


@kernel
def bound_node(nodes: Nodes, newton: Newton, start: Start, tree: Tree) -> None:
    """Pass over the rows only for the bounds that are predicted to prune."""
    slot, count = nodes.slot[tree.depth], tree.layout.count
    if nodes.base[slot] > highest_cutoff(tree):
        return
    wanted = nodes.stale[slot] != 0
    if not nodes.informative[slot] and nodes.size[slot]:  # the cutoff may have fallen since
        ceiling = min(highest_cutoff(tree), 2 * start.null_value)
        wanted |= nodes.predicted[slot] > 2 * _NEAR_PERFECT * ceiling
    if not wanted and nodes.informative[slot] and nodes.held != slot:
        room = predicted_room(nodes, tree, slot, _HOPE)
        wanted = room < 0 and nodes.alive[slot] < nodes.size[slot]
        for j in range(count):
            wanted |= is_promising(nodes, tree, slot, j, room)
    if wanted:
        fit_node(nodes, newton, start, tree, slot)
    if nodes.held != slot:
        return
    room = predicted_room(nodes, tree, slot, 1.0)
    for j in range(count):
        if not tree.stop and is_promising(nodes, tree, slot, j, room):
            bound = 2 * bound_without(nodes, newton, tree, slot, j)
            nodes.tried[slot][j] = True
            if bound > nodes.without[slot][j]:
                nodes.without[slot][j] = bound
            tree.work -= newton.rows.count * (nodes.size[slot] + 20) // 8


@kernel
def bound_without(nodes: Nodes, newton: Newton, tree: Tree, slot: int, j: int) -> float:
    """A bound for the fit that lacks a candidate, at the price of one pass over the data.

    Adding any multiples of its columns' rows of H⁻¹ to the Newton step keeps the dual point
    orthogonal to all the others. Go toward the multiples that zero their coefficients, as far as
    the family's range allows.
    """
    size, rows, direction, move = nodes.size[slot], newton.rows, nodes.direction, nodes.move
    place, width = nodes.place[slot][j], nodes.per_column * tree.layout.width[j]
    for at in range(0, size, WIDTH):
        store(direction, at, splat(0.0))
    for t in range(place, place + width):
        direction[t] = nodes.coef[slot][t]
    eliminate(nodes, slot, direction, place, width)
    for t in range(place, place + width):
        direction[t] -= nodes.coef[slot][t]
    predict(newton, direction, 0.0, move)
    share = min(1.0, 0.98 * (1 - strain(rows, newton.move)) / strain(rows, move))
    if not share > 0:
        return 0.0
    for at in range(0, rows.span, WIDTH):
        store(move, at, load(newton.move, at) + share * load(move, at))
    for t in range(size):
        direction[t] = newton.hessian.coef[size][t] + share * direction[t]
    bound = dual_value(newton, direction, move, place, place + width)
    enough = highest_cutoff(tree) / 2 if slot else math.inf  # slot 0 serves later tasks too
    return profiled(newton, tree, direction, bound, enough, place, place + width)
