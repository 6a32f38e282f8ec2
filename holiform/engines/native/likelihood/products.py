"""The products with a list of columns that take most of a likelihood's time."""

from __future__ import annotations

from holiform.engines.native.compiled.jit import inlined, kernel
from holiform.engines.native.compiled.lanes import (
    NARROW,
    WIDTH,
    load,
    narrow_load,
    narrow_splat,
    splat,
    store,
    total,
)
from holiform.engines.native.compiled.structs import Matrix, Struct
from holiform.engines.native.tree.state import Tree
from holiform.support.arrays import Floats, Ints

CHUNK = 512
"""Rows of the data that stay in cache while every column passes over them."""


class Columns(Struct):
    rows: int
    x: Matrix
    """A row for each column of the sample, and then one for the intercept."""
    size: int
    active: Ints
    """The columns in use. Tiles read a few beyond `size`, which must be columns too."""
    weighted: Matrix
    """A chunk of three columns times the curvatures."""


@kernel
def multiply(columns: Columns, coef: Floats, start: Floats, share: float, target: Floats) -> None:
    """target = share·start + X·coef."""
    x, active, whole = columns.x, columns.active, columns.size // 4 * 4
    for begin in range(0, columns.rows, CHUNK):
        end = min(begin + CHUNK, columns.rows)
        for at in range(begin, end, WIDTH):
            store(target, at, share * load(start, at))
        for t in range(0, whole, 4):
            x0, x1, x2, x3 = x[active[t]], x[active[t + 1]], x[active[t + 2]], x[active[t + 3]]
            c0, c1, c2, c3 = coef[t], coef[t + 1], coef[t + 2], coef[t + 3]
            for at in range(begin, end, WIDTH):
                sums = load(target, at) + c0 * load(x0, at) + c1 * load(x1, at)
                store(target, at, sums + c2 * load(x2, at) + c3 * load(x3, at))
        for t in range(whole, columns.size):
            x0, c0 = x[active[t]], coef[t]
            for at in range(begin, end, WIDTH):
                store(target, at, load(target, at) + c0 * load(x0, at))


@inlined
def add_products(
    columns: Columns,
    tree: Tree,
    first: int,
    slope: Floats,
    curvature: Floats,
    hessian: Matrix,
    descent: Floats,
) -> None:
    """`add_chunk` for every chunk, unless the search is stopped."""
    for begin in range(0, columns.rows, CHUNK):
        if not tree.stop:
            add_chunk(columns, begin, first, slope, curvature, hessian, descent)


@kernel
def add_chunk(
    columns: Columns,
    begin: int,
    first: int,
    slope: Floats,
    curvature: Floats,
    hessian: Matrix,
    descent: Floats,
) -> None:
    """Add a chunk's part of -X'g, and of the lower triangle of X'HX, from row `first` on."""
    length = min(CHUNK, columns.rows - begin)
    for a in range(first, columns.size, 3):
        height = min(3, columns.size - a)
        for row in range(height):
            x, weighted, sums = (
                columns.x[columns.active[a + row]],
                columns.weighted[row],
                splat(0.0),
            )
            for at in range(0, length, WIDTH):
                values = load(x, begin + at)
                store(weighted, at, values * load(curvature, begin + at))
                sums += values * load(slope, begin + at)
            descent[a + row] -= total(sums)
        for b in range(0, a + height, 4):
            if height == 1:
                add_strip(columns, begin, length, b, hessian[a])
            else:
                add_tile(columns, begin, length, b, hessian[a], hessian[a + 1], hessian[a + 2])


@kernel
def add_tile(
    columns: Columns, begin: int, length: int, b: int, top: Floats, middle: Floats, bottom: Floats
) -> None:
    """Three weighted columns against four others: twelve sums, which just fit the registers."""
    x, active, weighted = columns.x, columns.active, columns.weighted
    x0, x1, x2, x3 = x[active[b]], x[active[b + 1]], x[active[b + 2]], x[active[b + 3]]
    w0, w1, w2 = weighted[0], weighted[1], weighted[2]
    t0 = t1 = t2 = t3 = m0 = m1 = m2 = m3 = b0 = b1 = b2 = b3 = narrow_splat(0.0)
    for at in range(0, length, NARROW):
        u, v, w = narrow_load(w0, at), narrow_load(w1, at), narrow_load(w2, at)
        other = narrow_load(x0, begin + at)
        t0, m0, b0 = t0 + u * other, m0 + v * other, b0 + w * other
        other = narrow_load(x1, begin + at)
        t1, m1, b1 = t1 + u * other, m1 + v * other, b1 + w * other
        other = narrow_load(x2, begin + at)
        t2, m2, b2 = t2 + u * other, m2 + v * other, b2 + w * other
        other = narrow_load(x3, begin + at)
        t3, m3, b3 = t3 + u * other, m3 + v * other, b3 + w * other
    add_four(top, b, total(t0), total(t1), total(t2), total(t3))
    add_four(middle, b, total(m0), total(m1), total(m2), total(m3))
    add_four(bottom, b, total(b0), total(b1), total(b2), total(b3))


@kernel
def add_strip(columns: Columns, begin: int, length: int, b: int, row: Floats) -> None:
    """One weighted column against four others."""
    x, active, weighted = columns.x, columns.active, columns.weighted[0]
    x0, x1, x2, x3 = x[active[b]], x[active[b + 1]], x[active[b + 2]], x[active[b + 3]]
    s0 = s1 = s2 = s3 = narrow_splat(0.0)
    for at in range(0, length, NARROW):
        u, here = narrow_load(weighted, at), begin + at
        s0, s1 = s0 + u * narrow_load(x0, here), s1 + u * narrow_load(x1, here)
        s2, s3 = s2 + u * narrow_load(x2, here), s3 + u * narrow_load(x3, here)
    add_four(row, b, total(s0), total(s1), total(s2), total(s3))


@kernel
def add_four(row: Floats, at: int, a: float, b: float, c: float, d: float) -> None:
    row[at] += a
    row[at + 1] += b
    row[at + 2] += c
    row[at + 3] += d
