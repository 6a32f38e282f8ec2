"""Forward selection under a ridge: a good model of every size, for about the cost of one fit each.

A candidate is priced together with all that it needs, so that an interaction can bring in margins
that do little alone. Prices come from a quadratic model of the loss, which is renewed at each fit.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from holiform.fitting.penalty import Penalty
from holiform.fitting.subset import standard_basis
from holiform.problem.problem import Problem
from holiform.support.arrays import Floats, Ints, Subset

_MOST_COEFFICIENTS = 1000
_MOST_CELLS = 2**23
_ALIASED = 1e-10
"""The share of a column's squares that the others must leave."""
_JITTER = 1e-12
_MOST_STEPS = 12
_CONVERGED = 1e-6


class Stage(NamedTuple):
    """A subset with its penalised fit: coefficients on the `standard_basis` of the kept columns."""

    subset: Subset
    columns: Ints
    coef: Floats
    objective: float


def applies(problem: Problem) -> bool:
    """Whether adding candidates, each with all that it needs, keeps a subset valid."""
    sample, clauses = problem.sample, problem.structure.clauses
    simple = all(len(c.needed) <= 1 and len(c.given) + len(c.needed) <= 2 for c in clauses)
    small = sample.p * sample.loss.width <= _MOST_COEFFICIENTS and sample.matrix.size <= _MOST_CELLS
    return simple and small and not (problem.conditions or problem.restrictions or problem.forms)


class Stepwise:
    """What the paths of one problem share, whatever their penalty."""

    def __init__(self, problem: Problem) -> None:
        self.problem, sample = problem, problem.sample
        self.loss, count = sample.loss, len(problem.groups)
        self.basis = standard_basis(sample, np.arange(sample.p))
        self.free = self.loss.width * sample.p + np.arange(self.loss.free)
        self.origin = np.zeros(self.loss.width * sample.p + self.loss.free)
        """The coefficients of the model with no terms."""
        empty = self.basis[:, sample.p :]
        null = self.loss.fit(empty, np.empty(0))
        assert null is not None
        self.origin[self.free] = null.coef
        self.at_origin = self.loss.derivatives(self.basis, self.origin)
        visible = self.loss.identified(self.basis[:, : sample.p]) * np.sqrt(sample.w)[:, None]
        self.gram = visible.T @ visible
        self.owner = np.full(sample.p, count)
        self.owner[problem.columns(range(count))] = np.repeat(np.arange(count), problem.widths)

        self.needs = _closure(problem)
        """Whether each candidate needs each; the last row is what every subset needs."""
        self.barred = (self.needs & (self.needs @ _enemy_matrix(problem) > 0)).any(axis=1)[:count]
        by_width = defaultdict(list)
        for j in np.flatnonzero(problem.widths):
            places = self.places(problem.columns(np.flatnonzero(self.needs[j])))
            by_width[len(places)].append(np.append(j, places))
        self.bundles = [(x[:, 0], x[:, 1:]) for x in map(np.array, by_width.values())]
        """Candidates, and the coefficients of each with its needs, stacked by how many they are."""

    def places(self, columns: Ints) -> Ints:
        return (self.loss.width * columns[:, None] + np.arange(self.loss.width)).ravel()

    def path(self, penalty: Penalty, start: Subset, sizes: Sequence[int]) -> Iterator[Stage]:
        """Grow from a subset, and fit the model at each of these sizes that it validly has."""
        path = _Path(self, penalty, start)
        for size in sizes:
            while len(path.subset) < size:
                if not path.grow():
                    return
            if len(path.subset) == size and not self.problem.structure.broken(tuple(path.subset)):
                yield path.fit()


def _closure(problem: Problem) -> np.ndarray:
    count, direct = len(problem.groups), defaultdict[int, list[int]](list)
    for clause in problem.structure.clauses:
        direct[clause.given[0] if clause.given else count] += clause.needed
    needs = np.zeros((count + 1, count), bool)
    for first, row in enumerate(needs):
        waiting = [first] if first < count else list(direct[count])
        while waiting:
            if not row[j := waiting.pop()]:
                row[j] = True
                waiting += direct[j]
    return needs


def _enemy_matrix(problem: Problem) -> Floats:
    """Positive for two candidates that exclude each other, or one that is excluded by itself."""
    enemies = np.diag(1.0 * (problem.widths == 0))
    for clause in problem.structure.clauses:
        if clause.given and not clause.needed:
            a, b = clause.given[0], clause.given[-1]
            enemies[a, b] = enemies[b, a] = 1
    return enemies


class _Path:
    def __init__(self, shared: Stepwise, penalty: Penalty, start: Subset) -> None:
        self._shared, sample = shared, shared.problem.sample
        self._is_quadratic = sample.family.is_gaussian
        self._ridge = shared.loss.per_coefficient(penalty.per_column(sample)[1])
        self._jitter = _JITTER * np.diagonal(shared.at_origin[2]).max(initial=1e-280)
        self._coef = shared.origin.copy()
        self.subset: list[int] = []
        self._columns: list[int] = []
        self._absent, self._barred = np.ones(len(shared.barred), bool), shared.barred.copy()
        self._root, self._left = np.empty_like(shared.gram), np.diagonal(shared.gram).copy()
        """Rows of the Cholesky factor of the kept columns, and what they leave of each column."""
        self._left[sample.tolerance > 1] = 0
        self._model: tuple[Floats, Floats] | None = None
        """The gradient and Hessian in the other coefficients, with those in at their best."""
        for j in start:
            self._enter(j)
        self._queue = self._missing(len(self._absent))
        if start and not self._is_quadratic:
            self.fit()

    def _missing(self, j: int) -> list[int]:
        """What must enter for a candidate, margins last, so that they are popped first."""
        needs = self._shared.needs
        missing = np.flatnonzero(needs[j] & self._absent)
        return sorted(missing.tolist(), key=lambda i: (-needs[i].sum(), -i))

    def grow(self) -> bool:
        """Add one candidate; False if none can be."""
        problem = self._shared.problem
        while self._queue or self._choose():
            j = self._queue.pop()
            adds_rank = (self._left[list(problem.groups[j])] > _ALIASED).any()
            if adds_rank or problem.structure.broken(tuple(self.subset)):
                self._enter(j)
                return len(self._columns) <= problem.most_columns
            self._queue = []
        return False

    def _choose(self) -> bool:
        """Queue the bundle that lowers the objective most for each candidate that it adds."""
        shared, count = self._shared, len(self._absent)
        live = self._left > _ALIASED
        dead = self._barred | (np.bincount(shared.owner, live, count + 1)[:count] == 0)
        missing = shared.needs[:count] & self._absent
        possible = self._absent & ~(missing & dead).any(axis=1)
        if not possible.any():
            return False
        gradient, hessian = self._model = self._model or self._expand()
        moves, gains = shared.loss.per_coefficient(live.astype(float)), np.full(count, -np.inf)
        for candidates, places in shared.bundles:
            if (wanted := possible[candidates]).any():
                at = places[wanted]
                pull, mask = gradient[at] * moves[at], moves[at]
                blocks = hessian[at[:, :, None], at[:, None]] * mask[:, :, None] * mask[:, None]
                blocks += self._jitter * np.eye(at.shape[1])
                steps = np.linalg.solve(blocks, pull[:, :, None])[:, :, 0]
                gains[candidates[wanted]] = np.nan_to_num((pull * steps).sum(axis=1))
        self._queue = self._missing(int(np.argmax(gains / np.maximum(missing.sum(axis=1), 1))))
        return True

    def _enter(self, j: int) -> None:
        shared, before = self._shared, len(self._columns)
        self.subset.append(j)
        self._absent[j], self._barred[list(shared.problem.structure.enemies[j])] = False, True
        for column in shared.problem.groups[j]:
            if (pivot := self._left[column]) > _ALIASED:
                root = self._root[: len(self._columns)]
                row = (shared.gram[column] - root[:, column] @ root) / np.sqrt(pivot)
                self._root[len(root)], self._left = row, self._left - row**2
                self._left[column] = 0
                self._columns.append(column)
        if self._model is not None:
            new = shared.places(np.array(self._columns[before:], np.int64))
            self._model = self._eliminated(*self._model, new)

    def _solve(self, hessian: Floats, right: Floats) -> Floats:
        return np.linalg.solve(hessian + self._jitter * np.eye(len(hessian)), right)

    def _eliminated(self, gradient: Floats, hessian: Floats, places: Ints) -> tuple[Floats, Floats]:
        rows = hessian[places]
        shares = self._solve(rows[:, places], rows)
        return gradient - gradient[places] @ shares, hessian - rows.T @ shares

    def _places(self) -> Ints:
        shared = self._shared
        return np.append(shared.places(np.array(self._columns, np.int64)), shared.free)

    def _expand(self) -> tuple[Floats, Floats]:
        shared, coef = self._shared, self._shared.origin if self._is_quadratic else self._coef
        moved = not np.array_equal(coef, shared.origin)
        _, slope, hessian = (
            shared.loss.derivatives(shared.basis, coef) if moved else shared.at_origin
        )
        ridge = self._ridge
        return self._eliminated(slope + ridge * coef, hessian + np.diag(ridge), self._places())

    def fit(self) -> Stage:
        shared, places, columns = self._shared, self._places(), np.array(self._columns, np.int64)
        if self._is_quadratic:
            value, gradient, hessian = shared.at_origin
            block = hessian[np.ix_(places, places)] + np.diag(self._ridge[places])
            step = self._solve(block, gradient[places])
            coef, value = shared.origin[places] - step, value - float(gradient[places] @ step) / 2
        else:
            intercept = np.arange(shared.problem.sample.p, shared.basis.shape[1])
            basis = shared.basis[:, np.append(columns, intercept)]
            coef, value = self._newton(basis, self._coef[places], self._ridge[places])
            self._coef[places], self._model = coef, None
        return Stage(tuple(sorted(self.subset)), columns, coef, max(2 * value, 0.0))

    def _newton(self, basis: Floats, coef: Floats, ridge: Floats) -> tuple[Floats, float]:
        """Near enough to the optimum to compare held-out losses by, from the last stage's."""
        loss = self._shared.loss
        value, gradient, hessian = loss.derivatives(basis, coef)
        value += float(ridge @ coef**2) / 2
        for _ in range(_MOST_STEPS):
            pull = gradient + ridge * coef
            step = self._solve(hessian + np.diag(ridge), pull)
            if pull @ step <= _CONVERGED * value:
                break
            for share in 0.5 ** np.arange(30):
                trial = coef - share * step
                with np.errstate(all="ignore"):
                    lower, gradient, hessian = loss.derivatives(basis, trial)
                if (lower := lower + float(ridge @ trial**2) / 2) < value:
                    break
            else:
                break
            coef, value = trial, lower
        return coef, value
