"""The mixed-integer model: binaries z for the candidates, and coefficients β for their columns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from holiform.engines.gurobi.objectives import Cut, SolverLoss
from holiform.problem.problem import Problem
from holiform.support.arrays import Floats, Subset

_LARGEST_USEFUL_BOUND = 1e3
_LEAST_WEIGHT = 1e-7
"""Gurobi may take a smaller share of a row's largest weight for zero."""


@dataclass(frozen=True)
class Shape:
    """The subsets that one model covers. None of them contains another."""

    fewest: int
    most: int
    width: int | None = None
    """Their number of columns, aliased ones included. Without it, `fewest` equals `most`."""
    aliased: int = 0
    """No more of a valid subset's columns than this are aliased."""


@dataclass(frozen=True, eq=False)
class CoefficientLimits:
    """What is asked of each selected column's β."""

    low: Floats
    high: Floats
    least: Floats
    """Of its absolute value."""
    big_m: bool
    """Whether finite limits take the place of indicators."""


def usable(bound: Floats) -> Floats:
    """A proved bound, or infinity where it is so loose that an indicator does better."""
    return np.where(np.abs(bound) <= _LARGEST_USEFUL_BOUND, bound, np.copysign(np.inf, bound))


class Formulation:
    """Chung et al.'s (5) and (8), Bertsimas and Li's (1) to (5), and Saishu et al.'s (13) to (17).

    For every valid subset, the model's least objective is no higher than the true one.
    """

    def __init__(
        self,
        gp: Any,
        model: Any,
        problem: Problem,
        loss: SolverLoss,
        shape: Shape,
        limits: CoefficientLimits,
    ) -> None:
        self._gp, self.model = gp, model
        self.z = list(model.addVars(len(problem.groups), vtype="B").values())
        beta = model.addMVar(problem.sample.p, lb=limits.low, ub=limits.high)
        self._structure(problem, shape)
        unowned = dict(enumerate(beta.tolist()))
        for z, group in zip(self.z, problem.groups, strict=True):
            for column in group:
                self._link(z, unowned.pop(column), limits, column)
        for variable in unowned.values():
            variable.LB = variable.UB = 0
        self._restrict(problem, loss, shape, beta.tolist())
        lasso, ridge = problem.penalty.per_column(problem.sample)
        scale = loss.stretch / loss.unit
        absolute = self._lasso(2 * lasso * scale, beta)
        loss.attach(gp, model, beta, absolute, ridge * loss.stretch * scale)

    def _structure(self, problem: Problem, shape: Shape) -> None:
        total, add = self._gp.quicksum, self.model.addLConstr
        if shape.fewest == shape.most:
            add(total(self.z) == shape.most)
        else:
            add(total(self.z) >= shape.fewest)
            add(total(self.z) <= shape.most)
        columns = self._gp.LinExpr(problem.widths.tolist(), self.z)
        most = problem.most_columns + shape.aliased
        add(columns <= most if shape.width is None else columns == shape.width)
        for given, needed in dict.fromkeys((c.given, c.needed) for c in problem.structure.clauses):
            add(total(self.z[j] for j in needed) + total(1 - self.z[j] for j in given) >= 1)

    def _link(self, z: Any, beta: Any, limits: CoefficientLimits, column: int) -> None:
        """β is zero unless z is one, and then at least `least` away from zero."""
        model = self.model
        low, high, least = (float(part[column]) for part in (limits.low, limits.high, limits.least))
        bounded = limits.big_m and np.isfinite(high - low)
        negative = 0
        if least:
            negative = model.addVar(vtype="B")
            model.addLConstr(negative <= z)
        if bounded:
            model.addLConstr(beta <= high * (z - negative) - least * negative)
            model.addLConstr(
                beta >= (least * (z - negative) + low * negative if least else low * z)
            )
            return
        model.addGenConstrIndicator(z, False, beta == 0)
        if least:
            model.addGenConstrIndicator(negative, True, beta <= -least)
            model.addGenConstrIndicator(negative, False, beta - least * z >= 0)

    def _restrict(self, problem: Problem, loss: SolverLoss, shape: Shape, beta: list[Any]) -> None:
        """The limits on coefficients. One that is left out only makes the model a weaker bound."""
        owner = {column: j for j, group in enumerate(problem.groups) for column in group}
        for limit in problem.restrictions:
            if not limit.columns or not owner.keys() >= set(limit.columns):  # as the intercept
                continue
            weights = limit.weights * (loss.stretch / problem.sample.length[list(limit.columns)])
            unit = np.abs(weights).max()
            if np.abs(weights).min() < _LEAST_WEIGHT * unit:
                continue
            total = self._gp.LinExpr((weights / unit).tolist(), [beta[j] for j in limit.columns])
            on = self.z[owner[limit.columns[0]]] if limit.is_bound else 1.0
            low, high = limit.lower / unit, limit.upper / unit
            if limit.is_bound and shape.aliased:  # an aliased column is absent, though z is one
                low, high = min(low, 0), max(high, 0)
            if abs(low) <= _LARGEST_USEFUL_BOUND:
                self.model.addLConstr(total >= low * on)
            if abs(high) <= _LARGEST_USEFUL_BOUND:
                self.model.addLConstr(total <= high * on)

    def _lasso(self, weights: Floats, beta: Any) -> Any:
        if not weights.any():
            return 0
        size = self.model.addMVar(len(weights))
        self.model.addConstr(size >= beta)
        self.model.addConstr(size >= -beta)
        return weights @ size

    def forbid(self, subset: Subset) -> Cut:
        """Not all of these together: Chung et al.'s Algorithm 1, and Bertsimas and Li's (15)."""
        return self._gp.LinExpr([-1.0] * len(subset), [self.z[j] for j in subset]), 1 - len(subset)

    def add(self, cuts: list[Cut]) -> None:
        for expression, least in cuts:
            self.model.addLConstr(expression >= least)


def selected(values: list[float]) -> Subset:
    return tuple(j for j, value in enumerate(values) if value > 0.5)
