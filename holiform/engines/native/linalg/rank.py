"""Whether a subset has full rank: clearly yes, clearly no, or left to the reference fit."""

from __future__ import annotations

from holiform.engines.native.compiled.jit import kernel
from holiform.engines.native.compiled.lanes import WIDTH, aligned, load, splat, total, zeros
from holiform.engines.native.compiled.structs import Matrix, Struct
from holiform.engines.native.linalg.factor import Factor, factorise
from holiform.engines.native.linalg.gram import Gram
from holiform.fitting.sample import Sample
from holiform.support.arrays import Floats, Ints

SMALL_PIVOT = 1e-10


class Rank(Struct):
    plain: Factor
    """Of the Gram matrix, with no penalty."""
    singular: bool
    """Some columns may be dependent."""
    frame: Matrix
    frame_length: int
    tolerance: Floats


def new_rank(gram: Gram, sample: Sample, most: int) -> Rank:
    return Rank(
        plain=gram.products.factor(zeros(sample.p), aligned(gram.rhs), SMALL_PIVOT, most + 1),
        singular=gram.unsquared is not None,
        frame=gram.frame,
        frame_length=gram.frame.shape[1],
        tolerance=aligned(sample.tolerance),
    )


@kernel
def is_dependent(rank: Rank, columns: Ints, count: int) -> bool:
    """Whether a combination of these columns is shown to vanish.

    The Gram matrix proposes the combination, and the unsquared columns confirm it.
    """
    plain = rank.plain
    if not rank.singular or factorise(plain, columns, count):
        return False
    column, sums = columns[plain.size], splat(0.0)
    for at in range(0, rank.frame_length, WIDTH):
        rest = load(rank.frame[column], at)
        for t in range(plain.size):
            rest -= plain.projection[t] * load(rank.frame[columns[t]], at)
        sums += rest * rest
    return total(sums) < 0.25 * rank.tolerance[column] * rank.tolerance[column]


@kernel
def is_independent(rank: Rank) -> bool:
    """Whether the columns last factorised are well inside the rank tolerance."""
    plain, clear = rank.plain, True
    for place in range(plain.size):
        tolerance = rank.tolerance[plain.columns[place]]
        clear &= plain.variance[plain.size][place] * tolerance * tolerance < 0.1
    return clear
