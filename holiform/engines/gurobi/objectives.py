"""The deviance as Gurobi sees it: a quadratic, or tangent lines that never lie above it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from holiform.engines.gurobi import tangents
from holiform.fitting.loss import LikelihoodLoss
from holiform.fitting.qr import triangular_factor
from holiform.fitting.sample import Sample
from holiform.fitting.subset import estimate, standard_basis
from holiform.support import memory
from holiform.support.arrays import Floats, Ints

_NULL_VALUE = 1e3
"""The null deviance in the solver's units, well above its absolute tolerances."""
_FLAT = 10.0
"""How far from its centre b(u) is taken to have reached an asymptote."""
_BLOCKS = 256
_CUTS_AT_ONCE = 10
_SHAVE = 1 - 1e-7
_SAFE_TO_INVERT = 1e-5
_SAFE_TO_SQUARE = 1e-3
"""The least singular value with which Gurobi's simplex is reliable on the Gram matrix."""

Cut = tuple[Any, float]
"""An expression and the least value that it may take."""
Reader = Callable[[list[Any]], list[float]]
"""Gives the values of variables in a solution."""


class SolverLoss(ABC):
    """The deviance, divided by `unit`, in variables β that are `stretch` times smaller than the
    coefficients on `standard_basis`."""

    stretch: float
    floor: float
    """No subset has a lower deviance."""

    def __init__(self, sample: Sample) -> None:
        cells = sample.p * (sample.n + sample.p)
        memory.require(40 * cells, "The Gurobi model", 'Use engine="native".')
        null = estimate(sample, np.arange(0))
        assert null is not None
        self.sample, self._null_fit = sample, null
        self.null = max(null.deviance, sample.negligible)
        self.unit = self.null / _NULL_VALUE
        self._basis = standard_basis(sample, np.arange(sample.p))
        self._factor = triangular_factor(
            self._basis[:, : sample.p], np.sqrt(sample.w), np.sqrt(sample.w) * sample.target
        )

    @property
    def gram(self) -> Floats:
        return self._factor[:-1, :-1].T @ self._factor[:-1, :-1]

    @property
    def pull(self) -> Floats:
        """The slope of half the deviance along each column, downhill from the null model."""
        slope = self.sample.family.curves(self._null_fit.eta, self.sample.y)[1]
        return -(self.sample.w * slope) @ self._basis[:, : self.sample.p]

    def coefficient_range(self, ceiling: float, shrinks: bool) -> tuple[Floats, Floats]:
        """Proved limits on β at the optimum of any subset whose deviance is at most `ceiling`.

        `shrinks` says that any constraints let a fit shrink all the way to the null model.
        """
        return np.full(self.sample.p, -np.inf), np.full(self.sample.p, np.inf)

    @abstractmethod
    def attach(self, gp: Any, model: Any, beta: Any, lasso: Any, ridge: Floats) -> None:
        """Make this loss + the expression `lasso` + Σ ridge·β² the model's objective."""

    def tighten(self, columns: Ints, coef: Floats, read: Reader | None) -> list[Cut]:
        """Tangents at this fit, for the model last attached.

        They are those that the solution in `read` breaks the most, or without it their sum.
        """
        return []


class LeastSquares(SolverLoss):
    """The residual sum of squares on the Gram matrix, or on its factor if columns are nearly
    dependent. Neither grows with the rows."""

    def __init__(self, sample: Sample) -> None:
        super().__init__(sample)
        self.stretch = float(np.sqrt(self.null))
        self.floor = float(self._factor[-1, -1] ** 2) * _SHAVE
        singular = np.linalg.svd(self._factor[:-1, :-1], compute_uv=False)
        self._least_singular = singular.min(initial=1.0)

    def coefficient_range(self, ceiling: float, shrinks: bool) -> tuple[Floats, Floats]:
        """Two ellipsoids hold the optimum, and v'Gv ≤ r² gives |v_j| ≤ r·√(G⁻¹)_jj.

        Around the full fit, r² is the rise in deviance. Around zero it is the squared length of
        the fitted values, at most the full fit's, penalised or not.
        """
        if self._least_singular < _SAFE_TO_INVERT:
            return super().coefficient_range(ceiling, shrinks)
        root = np.linalg.inv(self._factor[:-1, :-1])
        full = root @ self._factor[:-1, -1] / self.stretch
        spread = np.linalg.norm(root, axis=1) / self.stretch
        near = spread * np.sqrt(max(ceiling - self.floor, 0))
        far = spread * np.sqrt(max(self.null - self.floor, 0) if shrinks else np.inf)
        return np.maximum(full - near, -far), np.minimum(full + near, far)

    def attach(self, gp: Any, model: Any, beta: Any, lasso: Any, ridge: Floats) -> None:
        if self._least_singular < _SAFE_TO_SQUARE:
            # Chung et al.'s errors e, rotated so that there are no more of them than columns.
            rows = self._factor[: min(self.sample.p, self.sample.n)] * np.sqrt(_NULL_VALUE)
            errors = model.addMVar(len(rows), lb=-np.inf)
            model.addConstr(errors == rows[:, :-1] @ beta - rows[:, -1] / self.stretch)
            rest = np.square(self._factor[len(rows) :, -1]).sum() / self.unit
            model.setObjective(errors @ errors + (ridge * beta) @ beta + lasso + rest)
            return
        linear = self._factor[:-1, -1] @ self._factor[:-1, :-1] / self.stretch
        squares = beta @ (_NULL_VALUE * self.gram + np.diag(ridge)) @ beta
        model.setObjective(squares + _NULL_VALUE * (1 - 2 * linear @ beta) + lasso)


class TangentLoss(SolverLoss):
    """What the two piecewise-linear forms share. β is on columns of unit variance."""

    def __init__(self, sample: Sample) -> None:
        super().__init__(sample)
        self.stretch = float(np.sqrt(sample.w.sum()))
        self._offset = np.zeros(sample.n) if sample.offset is None else sample.offset
        self._rows = self._basis * self.stretch
        self._weights = 2 * sample.w / self.unit
        self._range = (-_FLAT, _FLAT)
        if len(sample.family.distribution.edges) < 2:  # the mean has no upper limit
            usual = np.log(sample.w @ sample.y / sample.w.sum() + 1e-300)
            self._range = (usual - _FLAT, np.log(sample.y.max() + 1e-300) + 2)
        # An orthonormal frame spans every subset's columns, whether or not they are dependent.
        scale = np.sqrt(sample.w)[:, None]
        frame = np.linalg.qr(self._basis * scale)[0] / scale
        assert isinstance(sample.loss, LikelihoodLoss)
        full = sample.loss.newton(frame)
        self._full_eta = np.clip(sample.loss.predictor(frame, full.coef), *self._range)
        self.floor = 0.0 if full.separated else full.deviance * _SHAVE

    def _coefficients(self, model: Any, beta: Any) -> list[Any]:
        intercept = model.addVars(int(self.sample.intercept), lb=-np.inf)
        return beta.tolist() + list(intercept.values())


class LazyTangents(TangentLoss):
    """An outer approximation that gains tangents at each fit that the search visits.

    Each row has a variable for its deviance. In long data, neighbouring rows share one, so that
    the model stops growing. Each column's ridge penalty is bounded by tangents too.
    """

    def __init__(self, sample: Sample) -> None:
        super().__init__(sample)
        self._order = np.argsort(self._full_eta, kind="stable")
        self._starts = np.unique(np.arange(_BLOCKS) * sample.n // _BLOCKS)

    def attach(self, gp: Any, model: Any, beta: Any, lasso: Any, ridge: Floats) -> None:
        self._gp, self._ridge = gp, ridge[ridge > 0]
        parts = model.addMVar(len(self._starts) + len(self._ridge))  # each is at least zero
        self._parts, self._variables = parts.tolist(), self._coefficients(model, beta)
        model.setObjective(parts.sum() + lasso)
        everything = gp.MVar.fromlist(self._variables)
        for shift in (-1, 0, 1):
            lines = self._lines(self._full_eta + shift, np.full(self.sample.p, shift / 4))
            model.addConstr(parts >= lines[:, :-1] @ everything + lines[:, -1])

    def tighten(self, columns: Ints, coef: Floats, read: Reader | None) -> list[Cut]:
        beta = np.zeros(self._rows.shape[1])
        beta[np.append(columns, np.arange(self.sample.p, len(beta)))] = coef / self.stretch
        lines = self._lines(self._rows @ beta + self._offset, beta)
        if read is None:
            return [self._above(self._parts, lines.sum(axis=0))]
        excess = lines @ [*read(self._variables), 1.0] - read(self._parts)
        worst = np.argsort(-excess)[:_CUTS_AT_ONCE]
        return [self._above([self._parts[i]], lines[i]) for i in worst if excess[i] > 1e-3]

    def _lines(self, eta: Floats, beta: Floats) -> Floats:
        """Each part's tangent, as slopes and then a constant.

        A convex loss lies above its tangent at any point, so far-off points may be moved in.
        """
        eta = np.clip(eta, *self._range)
        loss, slope, _ = self.sample.family.curves(eta, self.sample.y)
        terms = np.column_stack([self._rows * slope[:, None], loss + slope * (self._offset - eta)])
        sums = np.add.reduceat((terms * self._weights[:, None])[self._order], self._starts)
        beta = beta[: len(self._ridge)]
        squares = np.eye(len(beta), sums.shape[1]) * (2 * self._ridge * beta)[:, None]
        squares[:, -1] = -self._ridge * beta**2
        return np.vstack([sums, squares])

    def _above(self, parts: Sequence[Any], line: Floats) -> Cut:
        coefficients = [1.0] * len(parts) + (-line[:-1]).tolist()
        return self._gp.LinExpr(coefficients, [*parts, *self._variables]), float(line[-1])


class FixedTangents(TangentLoss):
    """Saishu et al.'s (13) to (17), with one variable for each row.

    Each row also gets its flat tangent, at zero deviance, without which a count above the steepest
    slope would make the objective unbounded.
    """

    def __init__(self, sample: Sample, method: str, count: int) -> None:
        super().__init__(sample)
        low, high = self._full_eta.min() - 0.5, self._full_eta.max() + 0.5
        self.curve = tangents.Curve(sample.family, low, high, self._full_eta)
        self._points = tangents.METHODS[method](self.curve, count)

    def attach(self, gp: Any, model: Any, beta: Any, lasso: Any, ridge: Floats) -> None:
        coefficients = gp.MVar.fromlist(self._coefficients(model, beta))
        eta = model.addMVar(self.sample.n, lb=-np.inf)
        model.addConstr(eta == self._rows @ coefficients + self._offset)
        model.setObjective(lasso + ((ridge * beta) @ beta if ridge.any() else gp.LinExpr()))
        shapes = {y: self._shape(y) for y in np.unique(self.sample.y)}
        for variable, y, weight in zip(eta.tolist(), self.sample.y, self._weights, strict=True):
            where, height = shapes[y]
            model.setPWLObj(variable, where.tolist(), (weight * height).tolist())

    def _shape(self, y: float) -> tuple[Floats, Floats]:
        """The corners of the lines under the loss of a row with this response."""
        family, points = self.sample.family, self._points
        with np.errstate(divide="ignore"):
            best = family.predictor(np.array([y]))
        if np.isfinite(best).all():
            points = np.union1d(points[np.abs(points - best) > 1e-4], best)
        slopes, intercepts = self.curve.lines(points)
        where = tangents.corners(slopes, intercepts)
        where = np.concatenate([where[:1] - 1, where, where[-1:] + 1])  # the ends run on for ever
        exact = family.curves(where, np.full_like(where, y))[0]
        return where, np.maximum(exact - self.curve.gap(points, where), 0)
