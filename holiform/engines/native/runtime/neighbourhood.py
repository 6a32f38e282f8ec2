"""The candidates that annealing works on, when there are too many to take them all."""

from __future__ import annotations

import math

import numpy as np
from scipy import linalg

from holiform.engines.native.runtime.plan import Plan
from holiform.engines.native.tree.state import NEEDED, OUT
from holiform.support.arrays import Floats, Ints, Subset

_MOST_COLUMNS = 400
_MOST_PRODUCTS = 1e8
"""Rows × columns² that one expansion of a likelihood may cost."""
_FEWEST_COLUMNS = 48
_NEIGHBOURS = 160


class Neighbourhood:
    def __init__(self, plan: Plan) -> None:
        self._plan, problem = plan, plan.problem
        decided = plan.decisions.tolist()
        self.forced = frozenset(j for j, state in decided if state == NEEDED)
        barred = [j for j, state in decided if state == OUT and j not in self.forced]
        self.everything = np.delete(np.arange(plan.layout.count), barred)
        most, affordable = _MOST_COLUMNS, int(math.sqrt(_MOST_PRODUCTS / problem.sample.n))
        if not plan.root.is_quadratic:
            most = max(min(most, affordable) // problem.sample.loss.width, _FEWEST_COLUMNS)
        columns = int(problem.widths[self.everything].sum())
        self.is_whole, self._new_columns = columns <= most, min(most, _NEIGHBOURS)
        self.room = min(
            columns, self._new_columns + 2 * min(plan.most_columns, _MOST_COLUMNS) + most
        )
        """The most columns that a neighbourhood has."""
        self._needs: dict[int, set[int]] = {}
        for clause in problem.structure.clauses if not self.is_whole else ():
            if len(clause.given) == 1:
                self._needs.setdefault(clause.given[0], set()).update(clause.needed)

    def around(
        self, start: Subset, kept: Subset, slopes: Floats, generator: np.random.Generator
    ) -> Ints | None:
        """These two subsets, and the candidates that would add most to `start`, with their needs.

        A few are taken by chance, since some terms help only in pairs. None if there is no room.
        """
        problem, layout = self._plan.problem, self._plan.layout
        chosen, widths = {*start, *kept, *self.forced}, problem.widths
        if (used := int(widths[list(chosen)].sum())) > self.room:
            return None
        gains = slopes**2 / self._pivots(problem.columns(start))
        sums = np.bincount(layout.owner[: len(gains)] + 1, gains, layout.count + 1)[1:]
        merit = sums / np.maximum(widths, 1)
        merit[generator.integers(layout.count, size=self._new_columns // 8)] = math.inf
        allowed, enough = set(self.everything.tolist()), used + self._new_columns
        for j in np.argsort(-merit)[: 2 * self._new_columns].tolist():
            new = (({j} | self._needs.get(j, set())) & allowed) - chosen
            if used < enough and used + (more := sum(widths.item(i) for i in new)) <= self.room:
                chosen |= new
                used += more
        return np.array(sorted(chosen), np.int64)

    def _pivots(self, columns: Ints) -> Floats:
        """The share of each column that these leave unexplained, with the prior weights."""
        rows = self._plan.gram.products.rows(columns)
        if len(columns):
            factor = np.linalg.cholesky(rows[:, columns] + 1e-8 * np.eye(len(columns)))
            rows = linalg.solve_triangular(factor, rows, lower=True, check_finite=False)
        return np.maximum(1 - np.einsum("ij,ij->j", rows, rows), 1e-7)
