"""The final fit of a Cox model, with all that `coxph` and `survfit` need of its rows."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from holiform.fitting.losses.cox import CoxLoss
from holiform.fitting.sandwich import Clustered, Sandwich
from holiform.fitting.significance import is_testable
from holiform.fitting.subset import SubsetFit
from holiform.results.converged import JointEstimates, combined, converge
from holiform.results.refit import Selected
from holiform.results.rows import ModelRows
from holiform.results.survival.concordance import concordance
from holiform.results.survival.hazards import Baseline, event_sums
from holiform.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False, kw_only=True)
class CoxEstimates(JointEstimates):
    """There is a coefficient for each column but the first, which is the intercept's."""

    events: int
    score: float
    """The score test of the null model."""
    robust_score: float
    """The same by the sandwich; NaN without one."""
    concordance: float
    concordance_error: float
    reference: Floats
    """For each stratum, the columns of the row whose relative risk is one; then its offset."""
    baseline: Baseline
    """For the columns less `centre`, and no offset."""
    shrunk_baseline: Baseline | None
    """The same for any penalised coefficients."""

    @property
    def sources(self) -> Ints:
        return np.arange(1, len(self.columns))

    @property
    def free(self) -> int:
        return 0

    @property
    def null_llf(self) -> float:
        return self.llf - (self.null_deviance - self.deviance) / 2

    @property
    def wald(self) -> float:
        """Wald's test of the null model; NaN if constraints bind, or a sandwich is singular."""
        every = np.eye(len(self.names))[self.kept]
        own, usual = self.centred_covariance.of(every), self.usual.of(every)
        if (
            not self.rank
            or self.binding
            or (self.robust is not None and not is_testable(own, usual))
        ):
            return math.nan
        z = own.statistics(every @ self.coef)
        return float(z @ np.linalg.solve(own.matrix / np.outer(*2 * [own.standard_errors]), z))

    def centred(self, X: Floats) -> Floats:
        return (X - self.centre)[:, 1:]

    def predictor(self, X: Floats, offset: Floats | None, raw: Floats | None = None) -> Floats:
        eta = combined(self.centred(X), self.coef if raw is None else raw)
        return eta if offset is None else eta + offset

    def _shifted(self, values: Floats) -> Floats:
        return values.copy()


def estimate_cox(selected: Selected) -> CoxEstimates:
    fit, fields = converge(selected, np.arange(1, len(selected.names)))
    rows, loss, sandwich = selected.rows.positive(), fit.sample.loss, selected.sandwich
    assert isinstance(loss, CoxLoss)
    observed, X = rows.observed, (rows.X - fields["centre"])[:, 1:]
    efron = selected.family.parameters["ties"] == "efron"

    def baseline(coef: Floats) -> Baseline:
        eta = observed.plus_offset(X @ coef)
        return Baseline.of(loss.risk, event_sums(loss.risk, X, eta, efron))

    clusters = sandwich.labels[:, 0] if isinstance(sandwich, Clustered) else None
    eta = observed.plus_offset(combined(X, fields["coef"]))
    agreement, error = concordance(eta, loss.risk, observed, clusters)
    if observed.strata is not None:  # the relations hold only up to a constant in each stratum
        fields["relations"] = None
    return CoxEstimates(
        **fields,
        columns=selected.names,
        events=int(observed.counts @ observed.y),
        score=_score_test(fit, None),
        robust_score=math.nan if sandwich is None else _score_test(fit, sandwich),
        concordance=agreement,
        concordance_error=error,
        reference=reference_point(rows, selected.strata),
        baseline=baseline(fields["coef"]),
        shrunk_baseline=None if selected.penalised is None else baseline(selected.penalised),
    )


def _score_test(fit: SubsetFit, sandwich: Sandwich | None) -> float:
    """Wald's test of the first Newton step from zero, which is the score test."""
    if not len(zero := np.zeros_like(fit.coef)):
        return math.nan
    _, gradient, hessian = fit.sample.loss.derivatives(fit.basis, zero)
    values, vectors = np.linalg.eigh(hessian)
    root = vectors / np.sqrt(np.maximum(values, 1e-300))
    whitened = gradient @ root
    if sandwich is None:
        return float(whitened @ whitened)
    null = replace(fit, coef=zero, root=root)
    if not is_testable(own := null.covariance(sandwich), null.classical):
        return math.nan
    return float(whitened @ np.linalg.solve(own.of(linalg.inv(root)).matrix, whitened))


def reference_point(rows: ModelRows, count: int) -> Floats:
    """As R's `predict` takes it: each stratum's means, and without strata the sample's.

    Without strata, a column of only -1, 0 and 1 is left at zero.
    """
    observed, X = rows.observed, rows.X[:, 1:]
    offset = (
        0.0 if observed.offset is None else np.average(observed.offset, weights=observed.counts)
    )
    if observed.strata is None:
        weights = observed.w if observed.start is None else observed.counts
        means = np.average(X, axis=0, weights=weights)
        return np.r_[np.where(np.isin(X, (-1, 0, 1)).all(axis=0), 0.0, means), offset][None]
    totals = np.maximum(np.bincount(observed.strata, observed.w, count), 1e-300)
    own = [np.bincount(observed.strata, observed.w * x, count) / totals for x in X.T]
    return np.column_stack([*own, np.full(count, offset)])
