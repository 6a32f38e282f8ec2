"""Dropping columns: a Cholesky factorisation of W = G⁻¹, one row for each.

Leaving the set D out of the full fit β raises its sum of squares by β_D'·(W_DD)⁻¹·β_D.

Where candidates are dependent, or nearly, W has enormous eigenvalues that would drown the rest.
So it is held as W₀ + B'B, with a well-conditioned W₀ and a row of B for each such direction. Rows
of B are only ever rotated, which loses no digits.
"""

from __future__ import annotations

import math

from holiform.engines.native.compiled.jit import kernel
from holiform.engines.native.compiled.lanes import WIDTH, load, maximum, store
from holiform.engines.native.compiled.structs import Matrix, Struct
from holiform.engines.native.squares.forward import eliminate
from holiform.engines.native.tree.state import OUT, Tree
from holiform.support.arrays import Floats, Ints


class Backward(Struct):
    """The fit on F ∪ U. Slot 0 is the root's; a level shares its parent's until a drop."""

    columns: int
    inverse: Matrix
    rows: Matrix
    weak: int
    """The number of rows of B."""
    # By slot:
    coef: Matrix
    variance: Matrix
    """This and `coef` are the parts that W₀ accounts for."""
    weak_rows: Matrix
    weak_gains: Matrix
    """The response's entry in each row of B."""
    rss: Floats
    # By level:
    slot: Ints
    dropped: Ints
    synced: Ints
    """How much of the tree's trail has been applied."""

    lead: Floats
    curvature: Floats
    """A diagonal matrix that G exceeds, as then does every submatrix of a Schur complement."""


@kernel
def drop_column(backward: Backward, depth: int, column: int) -> None:
    old, new, count = backward.slot[depth], depth + 1, backward.dropped[depth]
    backward.slot[depth], backward.dropped[depth] = new, count + 1
    length, row, lead = backward.columns, backward.rows[count], backward.lead
    scale = 1 / math.sqrt(backward.variance[old][column])
    step = backward.coef[old][column] * scale
    eliminate(row, backward.inverse[column], backward.rows, count, column, scale, length)
    for at in range(0, length, WIDTH):
        entries = load(row, at)
        store(backward.coef[new], at, load(backward.coef[old], at) - step * entries)
        store(backward.variance[new], at, load(backward.variance[old], at) - entries * entries)
        store(lead, at, entries)
    # Rotate each row of B into the new Cholesky row until only that has an entry in this column.
    for b in range(backward.weak):
        source = backward.weak_rows[old * backward.weak + b]
        target = backward.weak_rows[new * backward.weak + b]
        inverse_norm = 1 / math.sqrt(lead[column] * lead[column] + source[column] * source[column])
        cosine, sine = lead[column] * inverse_norm, source[column] * inverse_norm
        for at in range(0, length, WIDTH):
            leading, trailing = load(lead, at), load(source, at)
            store(lead, at, cosine * leading + sine * trailing)
            store(target, at, cosine * trailing - sine * leading)
        gain = backward.weak_gains[old][b]
        backward.weak_gains[new][b], step = cosine * gain - sine * step, cosine * step + sine * gain
    backward.rss[new] = backward.rss[old] + step * step


@kernel
def catch_up(backward: Backward, tree: Tree) -> None:
    """Drop the columns of every candidate that has gone since this level last looked."""
    depth, layout = tree.depth, tree.layout
    while backward.synced[depth] < tree.trail_size:
        j = tree.trail[backward.synced[depth]]
        backward.synced[depth] += 1
        if tree.state[j] == OUT:
            for column in range(layout.first[j], layout.first[j] + layout.width[j]):
                drop_column(backward, depth, column)
                tree.work -= (backward.dropped[depth] + 4 * backward.weak + 8) * layout.count // 32


@kernel
def column_costs(backward: Backward, slot: int, scale: float, cost: Floats, share: Floats) -> None:
    """Dropping column j alone costs β²/W_jj; dropping several costs at least Σ curvature·β²."""
    for at in range(0, backward.columns, WIDTH):
        coef, variance = load(backward.coef[slot], at), load(backward.variance[slot], at)
        for b in range(backward.weak):
            entries = load(backward.weak_rows[slot * backward.weak + b], at)
            coef += backward.weak_gains[slot][b] * entries
            variance += entries * entries
        squares = coef * coef * scale
        store(cost, at, squares / maximum(variance, 1e-30))
        store(share, at, squares * load(backward.curvature, at))
