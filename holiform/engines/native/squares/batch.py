"""Rows of a Gram matrix that is not held, computed as the tree comes to need them.

A pass over wide data waits on memory, so eight rows cost little more than one. The other seven are
those of the columns that the tree is likely to take next.
"""

from __future__ import annotations

import math

from holiform.engines.native.compiled.jit import kernel
from holiform.engines.native.compiled.lanes import NARROW, narrow_load, narrow_splat, total
from holiform.engines.native.compiled.structs import Matrix, Struct
from holiform.engines.native.tree.state import FREE, NEEDED, OUT, Tree
from holiform.support.arrays import Floats, Ints

BATCH = 8
_SURELY = 1e300


class Batch(Struct):
    vectors: Matrix
    length: int
    """Of each vector; zero where the Gram matrix is held, and no batch is needed."""
    rows: Matrix
    """Right at the columns of every candidate that is not OUT."""
    columns: Ints
    urgency: Floats
    level: int
    """The rows serve takes at this level and below, until there is one above; -1 for none."""


@kernel
def gram_row(batch: Batch, tree: Tree, column: int) -> Floats:
    """The row of a column of the candidate that the tree has just chosen."""
    for b in range(BATCH if batch.level >= 0 else 0):
        if batch.columns[b] == column:
            return batch.rows[b]
    choose_columns(batch, tree, column)
    layout = tree.layout
    for j in range(layout.count):
        if tree.state[j] != OUT:
            multiply_candidate(batch, tree, j)
    # What the choice itself ruled out will be free again in the branch that drops it.
    for at in range(tree.mark[tree.depth - 1], tree.trail_size):
        if tree.state[tree.trail[at]] == OUT:
            multiply_candidate(batch, tree, tree.trail[at])
    batch.level = tree.depth
    return batch.rows[0]


@kernel
def choose_columns(batch: Batch, tree: Tree, first: int) -> None:
    """This column, the rest of its candidate's, those needed, and then free ones by priority."""
    layout, columns, urgency = tree.layout, batch.columns, batch.urgency
    for b in range(BATCH):
        columns[b], urgency[b] = first, -math.inf
    for j in range(layout.count):
        start, end, urge = layout.first[j], layout.first[j] + layout.width[j], _SURELY
        if j == layout.owner[first]:
            start, urge = first + 1, math.inf
        elif tree.state[j] == FREE:
            urge = tree.priority[j]
        elif tree.state[j] != NEEDED:
            continue
        for column in range(start, end if urge > urgency[BATCH - 1] else start):
            at = BATCH
            while at > 1 and urge > urgency[at - 1]:
                at -= 1
            for b in range(BATCH - 1, at, -1):
                columns[b], urgency[b] = columns[b - 1], urgency[b - 1]
            if at < BATCH:
                columns[at], urgency[at] = column, urge


@kernel
def multiply_candidate(batch: Batch, tree: Tree, j: int) -> None:
    x, c, rows, first = batch.vectors, batch.columns, batch.rows, tree.layout.first[j]
    x0, x1, x2, x3 = x[c[0]], x[c[1]], x[c[2]], x[c[3]]
    x4, x5, x6, x7 = x[c[4]], x[c[5]], x[c[6]], x[c[7]]
    for column in range(first, first + tree.layout.width[j]):
        s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = narrow_splat(0.0)
        for at in range(0, batch.length, NARROW):
            u = narrow_load(x[column], at)
            s0, s1 = s0 + u * narrow_load(x0, at), s1 + u * narrow_load(x1, at)
            s2, s3 = s2 + u * narrow_load(x2, at), s3 + u * narrow_load(x3, at)
            s4, s5 = s4 + u * narrow_load(x4, at), s5 + u * narrow_load(x5, at)
            s6, s7 = s6 + u * narrow_load(x6, at), s7 + u * narrow_load(x7, at)
        rows[0][column], rows[1][column] = total(s0), total(s1)
        rows[2][column], rows[3][column] = total(s2), total(s3)
        rows[4][column], rows[5][column] = total(s4), total(s5)
        rows[6][column], rows[7][column] = total(s6), total(s7)
        tree.work -= batch.length + 20
