"""Compiled forms of the conditions that need only a subset's small matrices.

A screen rejects only what clearly fails. Whatever is near a limit, or has no screen, goes to the
definitions in `holiform.problem.conditions`.
"""

from __future__ import annotations

import math

from holiform.engines.native.compiled.jit import kernel
from holiform.engines.native.compiled.structs import Matrix, Struct
from holiform.engines.native.linalg.factor import Factor, factorise
from holiform.engines.native.linalg.factor import entry as matrix_entry
from holiform.engines.native.tree.state import IN, Tree
from holiform.support.arrays import Floats, Ints

UNSURE, PASSED, FAILED, EXACT = 0, 1, 2, 4
"""Bits of a verdict. EXACT says that the subset has full rank and its objective is known."""
BINDING = 8
"""Another bit: limits on coefficients may make the subset's fit differ from the plain one."""
REJECTED = -1
UNASKED = 2

_CLEARLY = 1e-7


class Screens(Struct):
    complete: bool
    """Passing these screens makes a subset valid."""
    tests: bool
    extra: int
    """A column's coefficients beyond the first."""
    critical: Matrix
    """The least significant Wald statistic, by a subset's columns and `table_of`."""
    table_of: Ints
    """By degrees of freedom: the column of `critical` for as many, or for the next fewer."""
    exempt: Ints
    by_deviance: Ints
    """Whether each candidate separates the data, and so is tested by deviance; or UNASKED."""
    separated: bool
    """Whether the fit being screened may be separated. If not, none of its terms separates."""
    question: int
    """A candidate for which `by_deviance` is wanted, or -1. Asking takes a linear programme."""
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
    tested = not screens.exempt[j]
    for at in range(screens.user_at[j], screens.user_at[j + 1]):
        tested &= tree.state[screens.users[at]] != IN
    return tested


@kernel
def wald_statistic(fit: Factor, coef: Floats, start: int, width: int, block: Matrix) -> float:
    """b'V⁻¹b, for the coefficients from `start` and their block V of the inverse."""
    if width == 1:
        return coef[start] * coef[start] / fit.variance[fit.size][start]
    statistic = 0.0
    for a in range(width + 1):  # the extra row of the Cholesky factor solves for b
        for b in range(min(a + 1, width)):
            entry = coef[start + b] if a == width else 0.0
            for t in range(start + a, fit.size if a < width else 0):
                entry += fit.lower[t][start + a] * fit.lower[t][start + b]
            for t in range(b):
                entry -= block[a][t] * block[b][t]
            block[a][b] = math.sqrt(entry) if a == b else entry / block[b][b]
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
) -> int:
    """Signs and Wald tests, for a fit of dispersion `scale` whose t values may err by `doubt`.

    If aliased columns can stand in for some of a term's, its true statistic is no larger than the
    one here, on no fewer than its other degrees of freedom. So it can be failed, but not passed.
    """
    verdict, count = PASSED if screens.complete else UNSURE, tree.column_count[size]
    each = 1 + screens.extra
    for at in range(size):
        j, start = tree.chosen[at], each * tree.column_count[at]
        width, entangled = each * tree.column_count[at + 1] - start, each * tree.entangled[at]
        if entangled >= width:  # it may add no rank at all
            verdict &= ~PASSED
        if not tree.layout.least_rank[j]:  # it may be tested with its whole group
            verdict &= ~PASSED
            continue
        for place in range(start, start + width if screens.sign[j] else 0):
            t = screens.sign[j] * coef[place] / math.sqrt(scale * fit.variance[fit.size][place])
            if t < -doubt and not tree.aliased:  # signs depend on which columns are kept
                return REJECTED
            if tree.aliased or not t > doubt:
                verdict &= ~PASSED
        tested = screens.tests and verdict != FAILED and is_tested(screens, tree, j)
        if tested and screens.separated and screens.by_deviance[j] == UNASKED:
            screens.question, verdict = j, verdict & ~PASSED
        elif tested and not (screens.separated and screens.by_deviance[j]):
            statistic = wald_statistic(fit, coef, start, width, screens.block) / scale
            critical = critical_value(screens, count, width - entangled)
            margin = 2 * doubt * (1 + critical)
            if statistic < critical - margin:
                verdict = FAILED
            elif entangled or not is_tabulated(screens, width) or not statistic > critical + margin:
                verdict &= ~PASSED
    return verdict


@kernel
def critical_value(screens: Screens, count: int, df: int) -> float:
    """The least significant statistic on so many degrees of freedom, or else on fewer."""
    return screens.critical[count][screens.table_of[max(df, 1)]]


@kernel
def is_tabulated(screens: Screens, df: int) -> bool:
    return screens.table_of[df] != screens.table_of[df - 1]


@kernel
def is_collinear(screens: Screens, tree: Tree, size: int) -> bool:
    """Whether `size` chosen candidates clearly break a collinearity limit. Supersets will too."""
    if not screens.collinearity:
        return False
    layout, count, factor = tree.layout, tree.column_count[size], screens.correlation
    tree.work -= 60 * count
    # Where columns may be aliased, a superset may keep others, and so have other eigenvalues.
    if not layout.aliasing and not factorise(screens.shifted, tree.columns, count):
        return screens.shifted.pivot < -_CLEARLY
    most_condition = math.inf if layout.aliasing else screens.most_condition
    if not factorise(factor, tree.columns, count):
        single = not layout.wide[layout.owner[tree.columns[factor.size]]]
        return (
            min(screens.most_inflation if single else math.inf, most_condition)
            < 0.01 / factor.floor
        )
    for place in range(count):
        single = not layout.wide[layout.owner[tree.columns[place]]]
        if single and factor.variance[count][place] > screens.most_inflation * (1 + 1e-5):
            return True
    if most_condition == math.inf or count < 2:
        return False
    return least_condition(factor, screens.vectors) > most_condition * (1 + 1e-5)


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
                        image[a] += (
                            matrix_entry(factor, factor.columns[a], factor.columns[b]) * vector[b]
                        )
                for b in range(a + 1):
                    image[b] += entry * row[b]
            for a in range(count):
                after += image[a] * image[a]
            growth = math.sqrt(after / before)
            for a in range(count):
                vector[a] = image[a] / growth
        product *= growth
    return product
