"""The last one or two picks, all scored at once.

Let A be the Gram matrix of the free columns given F, b their products with the response, and
`need` what F's sum of squares must fall by. A set gains that much only if its block of
M = A - bb'/need is not positive definite. For a pair that is one comparison, M_il² ≥ M_ii·M_ll.
"""

from __future__ import annotations

import math

from holiform.engines.native.compiled.jit import inlined, kernel
from holiform.engines.native.compiled.lanes import (
    WIDTH,
    Lanes,
    first_bit,
    load,
    maximum,
    minimum,
    store,
)
from holiform.engines.native.compiled.structs import Matrix, Struct
from holiform.engines.native.squares.forward import Forward
from holiform.engines.native.tree.state import FREE, Tree, add_hit
from holiform.support.arrays import Floats, Ints


class Scan(Struct):
    """A is `base` less two rank-one terms. Vectors are packed like the base, by `members`."""

    base: Matrix
    """A at an ancestor, packed to the candidates then free. Its many descendants share it."""
    level: int
    """That ancestor's level, or -1 if the search has left it."""
    size: int
    members: Ints
    sources: Ints
    """Their columns."""
    packed_rows: Matrix
    near: Floats
    far: Floats
    diagonal: Floats
    rhs: Floats
    pull: Floats
    """b/√need."""
    slack: Floats
    """M_ii, or zero if that is negative, or NaN for a candidate that is not free."""
    tested: Floats
    block: int

    # For the t-tests of a pair:
    rss: float
    critical: float
    """The least significant t² over the residual degrees of freedom; zero for no test."""
    noise: float
    """Below this, a pivot or a sum of squares has too few digits to test with."""
    loose: float


@kernel
def scan_singles(forward: Forward, tree: Tree, need: float) -> None:
    count = tree.column_count[tree.depth]
    for at in range(0, forward.columns, WIDTH):
        rhs, diagonal = load(forward.rhs[count], at), load(forward.diagonal[count], at)
        hits = rhs * rhs >= need * diagonal if need > 0 else (1 << WIDTH) - 1
        while hits:
            j = tree.layout.owner[at + first_bit(hits)]
            hits &= hits - 1
            if j >= 0 and tree.state[j] == FREE:
                add_hit(tree, j, -1)


@kernel
def rebase(scan: Scan, forward: Forward, tree: Tree, level: int) -> None:
    """Form the lower triangle of A at an ancestor, over the single columns that were free there."""
    layout, size, count = tree.layout, 0, tree.column_count[level]
    for j in range(layout.count):
        scan.members[size] = j
        size += tree.state[j] == FREE
    for at in range(tree.mark[level] if level < tree.depth else tree.trail_size, tree.trail_size):
        j = tree.trail[at]
        scan.members[size] = j
        size += layout.width[j] == 1 and j != tree.chosen[level]
    for a in range(size):
        scan.sources[a] = layout.first[scan.members[a]]
    for t in range(count):
        source, target = forward.rows[t], scan.packed_rows[t]
        for a in range(size):
            target[a] = source[scan.sources[a]]
    for a in range(size):
        source, target = forward.gram[scan.sources[a]], scan.base[a]
        for b in range(a):
            target[b] = source[scan.sources[b]]
        for at in range(0, a, WIDTH):
            entries = load(target, at)
            for t in range(count):
                entries -= scan.packed_rows[t][a] * load(scan.packed_rows[t], at)
            store(target, at, entries)
    scan.level, scan.size = level, size
    tree.work -= size * size * (count + 12) // 64


@kernel
def begin_pairs(scan: Scan, forward: Forward, tree: Tree) -> None:
    count, level = tree.column_count[tree.depth], tree.depth
    if not 0 <= scan.level <= level or count - tree.column_count[scan.level] > 2:
        while level > 0 and count - tree.column_count[level - 1] <= 2:
            level -= 1
        rebase(scan, forward, tree, level)
    behind = count - tree.column_count[scan.level]
    near, far = forward.rows[max(count - 1, 0)], forward.rows[max(count - 2, 0)]
    diagonal, rhs, sources = forward.diagonal[count], forward.rhs[count], scan.sources
    use_near, use_far = 1.0 * (behind > 0), 1.0 * (behind > 1)
    for a in range(scan.size):
        column = sources[a]
        scan.near[a], scan.far[a] = near[column] * use_near, far[column] * use_far
        scan.rhs[a] = rhs[column]
        scan.diagonal[a] = diagonal[column] if tree.state[scan.members[a]] == FREE else math.nan
    scan.rss, scan.block = forward.rss[count], 0
    tree.work -= scan.size * (scan.size + 100) // 32


@kernel
def scan_pairs(scan: Scan, tree: Tree, need: float) -> bool:
    """Go on to the end of the first block of columns that has hits; True if blocks remain."""
    size, scale = scan.size, 1 / math.sqrt(need) if need > 0 else 0.0
    near, far, pull, slack = scan.near, scan.far, scan.pull, scan.slack
    for at in range(0, size, WIDTH):
        pulls, diagonal = load(scan.rhs, at) * scale, load(scan.diagonal, at)
        store(pull, at, pulls)
        store(slack, at, maximum(0.0, diagonal - pulls * pulls) * (1.0 * (need > 0)))
    for at in range(scan.block, size, WIDTH):
        nears, fars, pulls, slacks = load(near, at), load(far, at), load(pull, at), load(slack, at)
        for a in range(at + 1, size):
            entries = load(scan.base[a], at) - near[a] * nears - far[a] * fars
            tilted = entries - pull[a] * pulls
            hits = (tilted * tilted >= slack[a] * slacks) & ((1 << min(a - at, WIDTH)) - 1)
            if hits:
                if scan.noise < 0:
                    return True  # the caller must first prepare the t-tests
                hits &= ~fails_t_test(scan, entries, a, at)
                while hits:
                    add_hit(tree, scan.members[a], scan.members[at + first_bit(hits)])
                    hits &= hits - 1
        scan.block = at + WIDTH
        if tree.hit_count:
            return scan.block < size
    return False


@inlined
def fails_t_test(scan: Scan, entries: Lanes, a: int, at: int) -> int:
    """The pairs in which one of the two is clearly insignificant, by their 2 × 2 inverse."""
    own, others = scan.diagonal[a], load(scan.diagonal, at)
    determinant = own * others - entries * entries
    first = scan.rhs[a] * others - load(scan.rhs, at) * entries
    second = load(scan.rhs, at) * own - scan.rhs[a] * entries
    # Each of these is the determinant times a coefficient, or times the sum of squares.
    rss = scan.rss * determinant - scan.rhs[a] * first - load(scan.rhs, at) * second
    bar = 0.99 * scan.critical * rss
    fails = first * first < bar * others * scan.tested[a]
    fails |= second * second < bar * own * load(scan.tested, at)
    smallest = minimum(determinant * 0.5, rss * 0.25)
    return fails & (smallest > scan.noise * (own + others)) & (rss > scan.loose * determinant)
