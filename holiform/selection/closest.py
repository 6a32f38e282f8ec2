"""The closest model when none is valid: Chung, Park and Cheong's Algorithms 2 and 3."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace

import numpy as np

from holiform.engines.base import Budget, Engine
from holiform.errors import EngineError
from holiform.problem.clauses import Clause
from holiform.problem.conditions import Kind, ResidualTest
from holiform.problem.goal import Found, Goal, Score
from holiform.problem.problem import Problem
from holiform.problem.rules import Closest
from holiform.selection.feasibility import explain_impossible
from holiform.support.arrays import Floats, Ints, Subset

_BEST_FITTING = 40
_EXTENSIONS = 10


class Quality(Score):
    """Chung et al.'s quality q, for a model whose terms are all significant. Lower is better.

    It is the mean squared error of the standardised response, plus a charge for each residual
    test in proportion to how far its p-value falls short.
    """

    def __init__(self, problem: Problem, weights: Closest, null_deviance: float) -> None:
        self.charged = tuple(c for c in problem.conditions if isinstance(c, ResidualTest))
        self.weights = weights
        self._df = problem.sample.nobs - problem.sample.intercept
        self._variance = max(null_deviance, problem.sample.negligible) / self._df

    def value(self, objective: float, columns: int, powers: int = 0) -> float:
        return objective / self._variance / max(self._df - columns - powers, 1)

    def objective(self, score: float | Floats, columns: Ints, powers: int = 0) -> Floats:
        return score * self._variance * np.maximum(self._df - columns - powers, 1.0)

    def charge(self, test: ResidualTest, pvalue: Floats) -> Floats:
        weight = self.weights.variance if test.kind is Kind.VARIANCE else self.weights.linearity
        return weight * np.maximum(1 - pvalue / test.level, 0)


@dataclass(frozen=True)
class Shortfall:
    """How far a subset is from valid."""

    found: Found
    insignificant: int
    """The number of terms that fail the test of significance: π in Chung et al."""
    mean_pvalue: float
    """The mean p-value of those terms: E in Chung et al."""
    quality: float
    """`Quality`, plus the charges for those terms: q in Chung et al."""


def shortfall(problem: Problem, found: Found, quality: Quality) -> Shortfall:
    trial = problem.trial(found.subset)
    assert trial is not None
    total, failed = quality.value(found.objective, found.columns, found.powers), []
    for condition in problem.conditions:
        if isinstance(condition, ResidualTest):
            total += float(quality.charge(condition, np.asarray(condition.judge(trial)[0].pvalue)))
        elif condition.kind is Kind.SIGNIFICANCE:
            failed = [verdict for verdict in condition.judge(trial) if not verdict.passed]
    if not failed:
        return Shortfall(found, 0, 0.0, total)
    mean, level = sum(verdict.pvalue for verdict in failed) / len(failed), failed[0].limit
    total += quality.weights.count * len(failed)
    total += quality.weights.pvalue * (mean - level) / (1 - level)
    return Shortfall(found, len(failed), mean, total)


def better(best: Shortfall, new: Shortfall, tolerance: float) -> Shortfall:
    """Algorithms 2 and 3: significance first, then the tolerance, then q."""
    if (best.insignificant == 0) != (new.insignificant == 0):
        return new if best.insignificant else best
    if new.mean_pvalue - best.mean_pvalue > tolerance:
        return best
    if new.mean_pvalue < best.mean_pvalue and new.insignificant < best.insignificant:
        return new
    if best.mean_pvalue < new.mean_pvalue and best.insignificant < new.insignificant:
        return best
    return new if new.quality < best.quality - 1e-9 else best


def closest_model(
    problem: Problem,
    sizes: tuple[int, ...],
    quality: Quality,
    smaller: Subset | None,
    engine: Engine,
    budget: Budget,
) -> Found:
    """The subset that fails the statistical tests most mildly and breaks nothing else.

    `smaller` is a valid model of a smaller size, if there is one.
    """
    owned = any(condition.kind is Kind.OWN for condition in problem.conditions)
    for firm in [(Kind.FIRM, Kind.OWN), (Kind.FIRM,)][not owned :]:
        if quality.charged or (owned and Kind.OWN not in firm):
            significant = problem.keeping(*firm, Kind.SIGNIFICANCE)
            (solution,) = engine._solve(significant, Goal(sizes, score=quality), budget.share(0.5))
            if solution.found:
                return solution.found[0]
        pool, proved = contenders(problem, firm, sizes, smaller, engine, budget)
        if pool:
            shortfalls = (shortfall(problem, found, quality) for found in pool)
            choose = functools.partial(better, tolerance=quality.weights.tolerance)
            return functools.reduce(choose, shortfalls).found
    if proved:
        explain_impossible(problem, sizes, engine, budget)
    raise EngineError(
        "Time ran out before any subset was found that meets the structural, sign and collinearity "
        "rules. Raise time_limit, or relax a rule."
    )


def contenders(
    problem: Problem,
    firm: tuple[Kind, ...],
    sizes: tuple[int, ...],
    smaller: Subset | None,
    engine: Engine,
    budget: Budget,
) -> tuple[list[Found], bool]:
    """A bounded pool in a fixed order, since the comparison is not transitive.

    It holds the best-fitting subsets, and the best extensions of a smaller valid model under which
    its terms stay significant. The flag says that the first search was completed.
    """
    goal = Goal(sizes, max(_BEST_FITTING // len(sizes), 1))
    solutions = engine._solve(problem.keeping(*firm), goal, budget.share(0.5))
    proved = all(solution.proved for solution in solutions)
    if smaller:
        extended = problem.requiring(*(Clause((), (j,), "extension") for j in smaller))
        added = frozenset(range(len(problem.groups))) - set(smaller)
        extended = replace(
            extended.keeping(*firm, Kind.SIGNIFICANCE), exempt=problem.exempt | added
        )
        solutions += engine._solve(extended, Goal(sizes[:1], _EXTENSIONS), budget.share(0.5))
    pool = {found.subset: found for solution in solutions for found in solution.found}
    return list(pool.values()), proved
