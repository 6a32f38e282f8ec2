"""Compiled forms of the conditions that need only a subset's small matrices.

A screen rejects only what clearly fails. Whatever is near a limit, or has no screen, goes to the
definitions in `holiform.problem.conditions`.
"""

from __future__ import annotations

import math

from holiform.engines.native.compiled.jit import kernel
from holiform.engines.native.compiled.structs import Matrix, Struct
from holiform.engines.native.linalg.factor import Factor, factorise
from holiform.engines.native.tree.state import IN, Tree
from holiform.support.arrays import Floats, Ints

UNSURE, PASSED, FAILED, EXACT = 0, 1, 2, 4
"""Bits of a verdict. EXACT says that the subset has full rank and its objective is known."""
REJECTED = -1

_CLEARLY = 1e-7


class Screens(Struct):
    complete: bool
    """Passing these screens makes a subset valid."""
    tests: bool
    critical: Matrix
    """The least significant Wald statistic, by a subset's columns and a term's `kind`."""
    kind: Ints
    """Terms of one width share a kind; -1 for a term that is never tested."""
    always_tested: Floats
    """One for a tested single column that is no margin of any interaction."""
    user_at: Ints
    users: Ints
    """The interactions of which each candidate is a margin."""
    sign: Ints
    block: Matrix

    collinearity: bool
    correlation: Factor
    shifted: Factor
    """The correlations less the least eigenvalue allowed."""
    most_inflation: float
    most_condition: float
    vectors: Matrix


@kernel
def is_tested(screens: Screens, tree: Tree, j: int) -> bool:
    tested = screens.kind[j] >= 0
    for at in range(screens.user_at[j], screens.user_at[j + 1]):
        tested &= tree.state[screens.users[at]] != IN
    return tested


@kernel
def wald_statistic(fit: Factor, coef: Floats, start: int, width: int, block: Matrix) -> float:
    """b'V⁻¹b, for the coefficients from `start` and their block V of the inverse.

    A frozen column has no variance, and adds nothing.
    """
    if width == 1:
        variance = fit.variance[fit.size][start]
        return coef[start] * coef[start] / variance if variance else 0.0
    statistic = 0.0
    for a in range(width + 1):  # the extra row of the Cholesky factor solves for b
        for b in range(min(a + 1, width)):
            entry = coef[start + b] if a == width else 0.0
            for t in range(start + a, fit.size if a < width else 0):
                entry += fit.lower[t][start + a] * fit.lower[t][start + b]
            for t in range(b):
                entry -= block[a][t] * block[b][t]
            if a == b:
                block[a][b] = math.sqrt(entry)
            else:
                block[a][b] = entry / block[b][b] if fit.variance[fit.size][start + b] else 0.0
            statistic += block[a][b] * block[a][b] if a == width else 0.0
    return statistic


@kernel
def screen_terms(
    screens: Screens,
    tree: Tree,
    size: int,
    fit: Factor,
    coef: Floats,
    scale: float,
    doubt: float,
    inflated: bool,
) -> int:
    """Signs and significance, for a fit of dispersion `scale` whose t values may err by `doubt`.

    Statistics that may be `inflated` can fail a term, but pass none and say nothing of signs.
    """
    layout, verdict, count = tree.layout, PASSED if screens.complete else UNSURE, 0
    for at in range(size):
        count += layout.width[tree.chosen[at]]
    start = 0
    for at in range(size):
        j = tree.chosen[at]
        for place in range(start, start + layout.width[j] if screens.sign[j] else 0):
            t = screens.sign[j] * coef[place] / math.sqrt(scale * fit.variance[fit.size][place])
            if t < -doubt and not inflated:
                return REJECTED
            if inflated or not t > doubt:
                verdict &= ~PASSED
        if screens.tests and verdict != FAILED and is_tested(screens, tree, j):
            statistic = wald_statistic(fit, coef, start, layout.width[j], screens.block) / scale
            critical = screens.critical[count][screens.kind[j]]
            margin = 2 * doubt * (1 + critical)
            if statistic < critical - margin:
                verdict = FAILED
            elif inflated or not statistic > critical + margin:
                verdict &= ~PASSED
        start += layout.width[j]
    return verdict


@kernel
def is_collinear(screens: Screens, tree: Tree, count: int) -> bool:
    """Whether `count` chosen columns clearly break a collinearity limit. Supersets will too."""
    if not screens.collinearity:
        return False
    tree.work -= 60 * count
    if not factorise(screens.shifted, tree.columns, count):
        return screens.shifted.pivot < -_CLEARLY
    factor = screens.correlation
    if not factorise(factor, tree.columns, count):
        return min(screens.most_inflation, screens.most_condition) < 0.01 / factor.floor
    for place in range(count):
        if factor.variance[count][place] > screens.most_inflation * (1 + 1e-5):
            return True
    if screens.most_condition == math.inf or count < 2:
        return False
    return least_condition(factor, screens.vectors) > screens.most_condition * (1 + 1e-5)


@kernel
def least_condition(factor: Factor, vectors: Matrix) -> float:
    """A lower bound on λmax/λmin: no unit vector grows more under a matrix than its norm."""
    count, product = factor.size, 1.0
    for inverse in range(2):
        vector, image, growth = vectors[0], vectors[1], 0.0
        for a in range(count):
            vector[a] = factor.lower[count - 1][a] if inverse else 1 + 0.1 * a
        for _ in range(8):
            before = after = 0.0
            for a in range(count):
                before += vector[a] * vector[a]
                image[a] = 0.0
            for a in range(count):
                row, entry = factor.lower[a], 0.0
                for b in range(count):
                    if inverse:
                        entry += row[b] * vector[b]
                    else:
                        image[a] += factor.matrix[factor.columns[a]][factor.columns[b]] * vector[b]
                for b in range(a + 1):
                    image[b] += entry * row[b]
            for a in range(count):
                after += image[a] * image[a]
            growth = math.sqrt(after / before)
            for a in range(count):
                vector[a] = image[a] / growth
        product *= growth
    return product
