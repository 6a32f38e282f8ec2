"""CoefficientLimits on the coefficients: big-M from above, and Chung et al.'s (8g) from below."""

from __future__ import annotations

import numpy as np

from holiform.engines.gurobi.objectives import SolverLoss
from holiform.fitting.constrained import INTERCEPT
from holiform.fitting.significance import critical_wald
from holiform.problem.conditions import Signs, TermsSignificant
from holiform.problem.problem import Problem
from holiform.support.arrays import Floats, Ints

_SAMPLES = 50
_SLACK = 1e-4
_ROUNDING = 1e-10


def most_aliased(problem: Problem, loss: SolverLoss) -> int:
    """No valid subset has more aliased columns than this.

    Each term keeps a column, unless it is redundant. And r columns that lie within t of the span
    of others give the Gram matrix r eigenvalues of at most r·t², in any set that holds them.
    """
    spare = int(np.maximum(problem.widths - 1, 0).sum()) + len(problem.redundant)
    if not spare:
        return 0
    small = max(problem.sample.p * problem.sample.tolerance.max() ** 2, _ROUNDING)
    return min(spare, int((np.linalg.eigvalsh(loss.gram) <= small).sum()))


def proved_range(problem: Problem, loss: SolverLoss, ceiling: float) -> tuple[Floats, Floats]:
    """Limits that hold at the optimum of every subset whose objective is at most `ceiling`."""
    limits = problem.restrictions
    if shrinks := all(limit.allows_zero and INTERCEPT not in limit.columns for limit in limits):
        ceiling = min(ceiling, loss.null)  # any subset can set its coefficients to zero
    low, high = loss.coefficient_range(ceiling, shrinks)
    # The deviance is at least the floor, so no one coefficient's penalty exceeds what is left.
    room = max(ceiling - loss.floor, 0) + 1e-9 * loss.null
    lasso, ridge = problem.penalty.per_column(problem.sample)
    with np.errstate(divide="ignore"):
        most = np.minimum(room / (2 * lasso), np.sqrt(room / ridge)) / loss.stretch
    low, high = np.clip(low, -most, 0), np.clip(high, 0, most)
    return low * (1 + _SLACK) - _SLACK, high * (1 + _SLACK) + _SLACK


def sampled_bound(problem: Problem, loss: SolverLoss, size: int) -> float:
    """Twice the largest coefficient in random subsets that hold no rivals. It is only a guess."""
    generator, enemies = np.random.default_rng(0), problem.structure.enemies
    largest = 0.0
    for _ in range(_SAMPLES):
        subset: set[int] = set()
        for j in generator.permutation(len(problem.groups)).tolist():
            if len(subset) < size and enemies[j].isdisjoint(subset):
                subset.add(j)
        trial = problem.trial(tuple(sorted(subset)))
        if trial is not None and not trial.fit.separated:
            largest = max(largest, np.abs(trial.fit.coef[: len(trial.fit.columns)]).max(initial=0))
    return 2 * largest / loss.stretch or 1.0


def required_signs(problem: Problem) -> Floats:
    """For each column 1, -1 or 0. Signs are asked of the unpenalised fit, and bind no other."""
    signs = np.zeros(problem.sample.p)
    for condition in problem.conditions:
        if isinstance(condition, Signs) and not problem.penalty:
            for j, sign in condition.signs.items():
                signs[list(problem.groups[j])] = sign
    return signs


def least_significant(problem: Problem, loss: SolverLoss, size: int, widths: Ints) -> Floats:
    """The least |β| at which each column can pass its test in a subset of `size` terms or more.

    Passing means b² ≥ t²·(RSS/df)·VIF on columns of unit length. The RSS is at least the floor,
    and with another column in the subset the VIF is at least 1/(1 - r²) for the least correlated.
    Zero for a column to which that does not apply.
    """
    sample, least = problem.sample, np.zeros(problem.sample.p)
    tests = [c for c in problem.conditions if isinstance(c, TermsSignificant)]
    if not tests or tests[0].test not in ("t", "z") or problem.penalty:
        return least
    if not sample.family.is_gaussian or problem.restrictions:
        return least
    df = (sample.nobs - sample.intercept - widths).astype(float)
    squared = critical_wald(tests[0].level, np.ones(1), None if tests[0].test == "z" else df)
    inflation = np.ones(sample.p)
    if size >= 2:
        inflation = 1 / np.maximum(1 - np.square(loss.gram).min(axis=1), 1e-6)
    bound = np.sqrt((squared / df).min() * loss.floor * inflation) / loss.stretch
    untested = problem.exempt.union(*problem.margins)
    for j, group in enumerate(problem.groups):
        if len(group) == 1 and j not in untested:
            least[group[0]] = bound[group[0]] * (1 - _SLACK)
    return least
