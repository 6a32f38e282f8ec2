"""The l1 and l2 penalties, and the exact penalised fit of given columns."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from holiform.fitting.losses.base import Loss
from holiform.fitting.sample import Sample
from holiform.fitting.subset import standard_basis
from holiform.support.arrays import Floats, Ints


@dataclass(frozen=True)
class Penalty:
    """Adds l1·‖β‖₁ + l2·‖β‖² to half the deviance, with β on columns of unit variance.

    Objectives are kept in units of deviance, so they carry twice this.
    """

    l1: float = 0.0
    l2: float = 0.0

    def __bool__(self) -> bool:
        return self.l1 > 0 or self.l2 > 0

    def per_column(self, sample: Sample) -> tuple[Floats, Floats]:
        """(lasso, ridge) such that objective = deviance + Σ 2·lasso·|b| + ridge·b².

        Here b is the coefficient of a column of `standard_basis`.
        """
        if not self:
            return np.zeros(sample.p), np.zeros(sample.p)
        unit = sample.deviation / sample.length
        return self.l1 * unit, 2 * self.l2 * unit**2


def fit_penalised(sample: Sample, columns: Ints, penalty: Penalty) -> tuple[float, Floats]:
    """The least objective over these columns and its coefficients on `standard_basis`.

    Proximal Newton, which for least squares ends after one step.
    """
    basis, loss = standard_basis(sample, columns), sample.loss
    lasso, ridge = (loss.per_coefficient(part[columns]) for part in penalty.per_column(sample))
    return loss.minimised(basis, partial(_descend, basis, lasso, ridge), loss.start(basis))


def _descend(
    basis: Floats, lasso: Floats, ridge: Floats, loss: Loss, coef: Floats
) -> tuple[float, Floats]:
    def objective(coef: Floats) -> float:
        return float(2 * (loss.value(basis, coef) + lasso @ np.abs(coef)) + ridge @ coef**2)

    value = objective(coef)
    for _ in range(200):
        _, gradient, hessian = loss.derivatives(basis, coef)
        gradient, hessian = gradient + ridge * coef, hessian + np.diag(ridge)
        step = solve_lasso(hessian, hessian @ coef - gradient, lasso, coef) - coef
        for share in 0.5 ** np.arange(60):
            if (lower := objective(coef + share * step)) <= value + 1e-3 * loss.negligible:
                break
        else:
            break
        coef, gain, value = coef + share * step, value - lower, lower
        if gain <= 1e-13 * value + 1e-3 * loss.negligible:
            break
    return value, coef


def solve_lasso(hessian: Floats, linear: Floats, lasso: Floats, start: Floats) -> Floats:
    """Minimise b'Hb/2 - linear'b + Σ lasso·|b| by active sets.

    Each round solves for the nonzero coefficients with their signs held, stops at the first that
    would change sign, and otherwise admits the column that most violates optimality.
    """
    coef, sign = start.copy(), np.sign(start)
    active = (coef != 0) | (lasso == 0)
    for _ in range(20 * len(coef) + 20):
        if active.any():
            block = hessian[np.ix_(active, active)]
            block[np.diag_indices_from(block)] *= 1 + 1e-14  # dependent columns may meet here
            step = np.zeros_like(coef)
            step[active] = np.linalg.solve(block, (linear - lasso * sign - hessian @ coef)[active])
            crossing = np.flatnonzero((lasso > 0) & (sign * (coef + step) < 0))
            if len(crossing):
                shares = -coef[crossing] / step[crossing]
                coef += shares.min() * step
                leaving = crossing[shares.argmin()]
                coef[leaving], sign[leaving], active[leaving] = 0, 0, False
                continue
            coef += step
        pull = linear - hessian @ coef
        excess = np.where(active, 0, np.abs(pull) - lasso * (1 + 1e-11))
        if not len(excess) or excess.max() <= 0:
            break
        entering = excess.argmax()
        sign[entering], active[entering] = np.sign(pull[entering]), True
    return coef
