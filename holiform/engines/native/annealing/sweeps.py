"""A quadratic in which columns enter and leave by the sweep operator.

With a set S swept, the matrix holds minus the inverse of S's block, S's coefficients against the
response, and the Schur complement of the rest. Flipping any columns D, in or out, then changes the
objective by -a_D'·(A_DD)⁻¹·a_D, where a is the response's row. So a move is priced unmade.
"""

from __future__ import annotations

from holiform.engines.native.compiled.jit import kernel
from holiform.engines.native.compiled.lanes import WIDTH, load, store
from holiform.engines.native.compiled.structs import Matrix, Struct
from holiform.engines.native.linalg.rank import SMALL_PIVOT
from holiform.support.arrays import Floats, Ints


class Sweeps(Struct):
    """Columns have a unit diagonal. The response follows the last of them."""

    size: int
    original: Matrix
    matrix: Matrix
    swept: Ints
    rank: int
    since_reset: int
    """Sweeps whose rounding errors the matrix carries."""
    listed: Ints
    """The columns of a move."""
    count: int
    block: Matrix
    row: Floats
    work: int
    """Roughly nanoseconds left in this slice."""


@kernel
def reset(sweeps: Sweeps) -> None:
    for a in range(sweeps.size + 1):
        sweeps.swept[a] = False
        for at in range(0, sweeps.size + 1, WIDTH):
            store(sweeps.matrix[a], at, load(sweeps.original[a], at))
    sweeps.rank = sweeps.since_reset = 0


@kernel
def sweep(sweeps: Sweeps, column: int) -> None:
    """Take a column in, or if it is in, out."""
    size, matrix, row = sweeps.size, sweeps.matrix, sweeps.row
    inverse = 1 / matrix[column][column]
    scale = -inverse if sweeps.swept[column] else inverse
    for at in range(0, size + 1, WIDTH):
        store(row, at, load(matrix[column], at))
    for a in range(size + 1):
        target, share = matrix[a], row[a] * inverse
        for at in range(0, size + 1, WIDTH):
            store(target, at, load(target, at) - share * load(row, at))
    for a in range(size + 1):
        matrix[a][column] = matrix[column][a] = row[a] * scale
    matrix[column][column] = -inverse
    sweeps.rank += 1 - 2 * sweeps.swept[column]
    sweeps.swept[column] = not sweeps.swept[column]
    sweeps.since_reset += 1
    sweeps.work -= (size + 20) * size // 8


@kernel
def list_range(sweeps: Sweeps, first: int, width: int, swept: bool) -> None:
    """List those of some columns that are in, or those that are out."""
    for column in range(first, first + width):
        sweeps.listed[sweeps.count] = column
        sweeps.count += sweeps.swept[column] == swept


@kernel
def price(sweeps: Sweeps) -> float:
    """The objective's change if the listed columns flip. One that has no pivot is unlisted."""
    listed, block, response = sweeps.listed, sweeps.block, sweeps.matrix[sweeps.size]
    kept, change, gains = 0, 0.0, sweeps.row
    for place in range(sweeps.count):
        column, row = listed[place], block[kept]
        source = sweeps.matrix[column]
        pivot, rest = source[column], response[column]
        for b in range(kept):  # LDL', with the reciprocals of D on the diagonal
            entry, earlier = source[listed[b]], block[b]
            for t in range(b):
                entry -= row[t] * earlier[t] * block[t][t]
            row[b] = entry
            pivot -= entry * entry * earlier[b]
            rest -= entry * gains[b] * earlier[b]
        if sweeps.swept[column] or pivot > SMALL_PIVOT:
            listed[kept], row[kept], gains[kept] = column, 1 / pivot, rest
            change -= rest * rest * row[kept]
            kept += 1
    sweeps.count = kept
    sweeps.work -= kept * kept * (kept + 6) // 4
    return change
