"""The fit on F ∪ U at each node, and what it says about dropping each candidate."""

from __future__ import annotations

from holiform.engines.native.compiled.jit import kernel
from holiform.engines.native.compiled.lanes import WIDTH, load, splat, store, total
from holiform.engines.native.compiled.structs import IntMatrix, Matrix, Struct
from holiform.engines.native.likelihood.losses import strain
from holiform.engines.native.likelihood.newton import Newton, dual_value, minimise, multiply
from holiform.engines.native.likelihood.warm_start import Start, begin_fit
from holiform.engines.native.linalg.factor import inverse_row
from holiform.engines.native.tree.state import FREE, OUT, Tree, cutoff
from holiform.support.arrays import Floats, Ints


class Nodes(Struct):
    """A level shares its parent's slot until it drops something. Slot 0 has no fit."""

    most: int
    """A node with more columns is not fitted: its bound would be worthless, or too dear."""
    stored: int
    """Slots below this have room for their inverse Hessian."""
    # By level:
    slot: Ints
    synced: Ints
    # By slot:
    size: Ints
    active: IntMatrix
    coef: Matrix
    inverse: Matrix
    base: Floats
    cost: Matrix
    priority: Matrix
    informative: Ints

    pivot_rows: Matrix
    direction: Floats
    move: Floats


@kernel
def has_new_drops(nodes: Nodes, tree: Tree) -> bool:
    depth, changed = tree.depth, nodes.slot[tree.depth] == 0
    for at in range(nodes.synced[depth], tree.trail_size):
        changed |= tree.state[tree.trail[at]] == OUT
    nodes.synced[depth] = tree.trail_size
    return changed


@kernel
def guess(nodes: Nodes, newton: Newton, start: Start, tree: Tree) -> int:
    """List the node's columns, with the coefficients that its parent's quadratic model predicts."""
    layout, slot, count = tree.layout, nodes.slot[tree.depth], 0
    size, coef = nodes.size[slot], nodes.direction
    if size == 0:
        for column in range(start.columns):
            if layout.owner[column] >= 0 and tree.state[layout.owner[column]] != OUT:
                newton.active[count], newton.coef[count] = column, 0.0
                count += 1
        newton.coef[count] = start.null_coef
        return count
    for t in range(size):
        coef[t] = nodes.coef[slot][t]
    dropped, columns = 0, size - start.intercept
    for t in range(columns if slot < nodes.stored else 0):
        if tree.state[layout.owner[nodes.active[slot][t]]] == OUT:
            row = nodes.pivot_rows[dropped]
            for at in range(0, size, WIDTH):
                entries = load(nodes.inverse[slot * nodes.most + t], at)
                for earlier in range(dropped):
                    entries -= nodes.pivot_rows[earlier][t] * load(nodes.pivot_rows[earlier], at)
                store(row, at, entries)
            if row[t] > 0:
                scale, shift = row[t] ** -0.5, coef[t] / row[t]
                for at in range(0, size, WIDTH):
                    store(coef, at, load(coef, at) - shift * load(row, at))
                    store(row, at, load(row, at) * scale)
                dropped += 1
    for t in range(columns):
        if tree.state[layout.owner[nodes.active[slot][t]]] != OUT:
            newton.active[count], newton.coef[count] = nodes.active[slot][t], coef[t]
            count += 1
    newton.coef[count] = coef[columns]
    return count


@kernel
def fit_node(nodes: Nodes, newton: Newton, start: Start, tree: Tree, highest: float) -> None:
    """Fit the current node into its level's slot. `highest` is half the cutoff that matters."""
    count, slot = guess(nodes, newton, start, tree), tree.depth + 1
    nodes.slot[tree.depth], nodes.size[slot], nodes.informative[slot] = slot, 0, False
    nodes.base[slot] = 0.0
    for j in range(tree.layout.count):
        nodes.cost[slot][j] = nodes.priority[slot][j] = 0.0
    if count + start.intercept > nodes.most:
        return
    begin_fit(newton, start, count, True)
    minimise(newton, tree, highest, True)
    nodes.base[slot] = 2 * newton.lower
    if newton.lower > highest or tree.stop:
        return
    factor, size = newton.hessian, newton.size
    nodes.size[slot] = size
    nodes.informative[slot] = newton.value > 0.02 * min(highest, start.null_value)
    for t in range(size):
        nodes.active[slot][t] = newton.active[t]
        nodes.coef[slot][t] = newton.coef[t] + factor.coef[size][t]
        if slot < nodes.stored:
            inverse_row(factor, t, nodes.inverse[slot * nodes.most + t])
    lowest = max(cutoff(tree, tree.high[tree.depth]), 0.0)
    room = min(lowest, 2 * highest) - 2 * newton.value + factor.gain[size]
    for t in range(count):
        j, variance = tree.layout.owner[newton.active[t]], factor.variance[size][t]
        if tree.state[j] == FREE and variance > 0:
            estimate = nodes.coef[slot][t] ** 2 / variance
            nodes.priority[slot][j] += estimate
            if estimate > room and not newton.frozen:
                rise = 2 * bound_without(nodes, newton, t) - nodes.base[slot]
                nodes.cost[slot][j] = rise if rise > nodes.cost[slot][j] else nodes.cost[slot][j]
                tree.work -= newton.blocks * (size + 20)


@kernel
def bound_without(nodes: Nodes, newton: Newton, place: int) -> float:
    """A bound for the fit that lacks one column, at the price of one pass over the data.

    Adding any multiple of that column's row of H⁻¹ to the Newton step keeps the dual point
    orthogonal to all the others. Go toward the multiple that zeroes its coefficient, as far as
    the family's range allows.
    """
    factor, size, direction, move = newton.hessian, newton.size, nodes.direction, nodes.move
    step = factor.coef[size]
    pull = -(newton.coef[place] + step[place]) / factor.variance[size][place]
    inverse_row(factor, place, direction)
    for t in range(size):
        direction[t] *= pull
    multiply(newton, direction, newton.rows.offset, 0.0, move)
    share = min(1.0, 0.9 * (1 - strain(newton.rows, newton.move)) / strain(newton.rows, move))
    if not share > 0:
        return 0.0
    for at in range(0, newton.rows.count, WIDTH):
        store(move, at, load(newton.move, at) + share * load(move, at))
    for t in range(size):
        direction[t] = step[t] + share * direction[t]
    return (
        dual_value(newton, direction, move) - (1 - newton.doubt) * share * pull * newton.coef[place]
    )


@kernel
def score_candidates(newton: Newton, tree: Tree) -> None:
    """Rank free candidates by their score statistic at the fit just made, for want of better."""
    layout, rows = tree.layout, newton.rows
    for j in range(layout.count):
        tree.priority[j] = 0.0
        for column in range(layout.first[j], layout.first[j] + layout.width[j]):
            slopes = bends = splat(0.0)
            for block in range(newton.blocks if tree.state[j] == FREE else 0):
                x = load(newton.x[block], column * WIDTH)
                slopes += load(rows.slope, block * WIDTH) * x
                bends += load(rows.bend, block * WIDTH) * x * x
            tree.priority[j] += total(slopes) ** 2 / (total(bends) + 1e-300)
    tree.work -= (newton.blocks + 8) * layout.count
