"""The residuals of a Cox model, as R's `residuals.coxph` defines them."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from holiform.fitting.loss import loss_of
from holiform.fitting.losses.cox import CoxLoss
from holiform.results.rows import ModelRows
from holiform.results.survival.estimates import CoxEstimates
from holiform.results.survival.hazards import event_sums
from holiform.support.arrays import Floats

TYPES = ("martingale", "deviance", "score", "schoenfeld", "scaledsch", "dfbeta", "dfbetas")


class CoxResiduals:
    """Each is that of one observation of a row. A row of no weight has NaN."""

    def __init__(self, rows: ModelRows, estimates: CoxEstimates) -> None:
        self._rows, self._estimates, used = rows, estimates, rows.positive()
        loss = loss_of(used.observed, estimates.family, True)
        assert isinstance(loss, CoxLoss)
        self._loss, self._X, self._observed = loss, estimates.centred(used.X), used.observed

    def of_type(self, type: str) -> pd.Series | pd.DataFrame:
        names = list(self._estimates.names)
        if type in ("schoenfeld", "scaledsch"):
            times, values = self.schoenfeld(scaled=type == "scaledsch")
            return pd.DataFrame(values, pd.Index(times, name="time"), names)
        values = getattr(self, type)
        every = np.full((len(self._rows.X), *values.shape[1:]), np.nan)
        every[self._rows.observed.w > 0] = values
        if every.ndim == 1:
            return self._rows.series(every)
        return pd.DataFrame(every, self._rows.index.copy(), names)

    @cached_property
    def martingale(self) -> Floats:
        return self._loss.martingale(self._X, self._estimates.coef)

    @property
    def deviance(self) -> Floats:
        errors, events = self.martingale, self._observed.y
        half = -errors - special.xlogy(events, np.maximum(events - errors, 1e-300))
        return np.sign(errors) * np.sqrt(2 * np.maximum(half, 0))

    @property
    def score(self) -> Floats:
        return self._loss.scores(self._X, self._estimates.coef) / self._observed.w[:, None]

    @property
    def dfbeta(self) -> Floats:
        """About how much each coefficient would fall if the observation were left out."""
        return self.score * self._observed.prior[:, None] @ self._estimates.usual.matrix

    @property
    def dfbetas(self) -> Floats:
        errors = self._estimates.usual.standard_errors
        return self.dfbeta / np.where(errors > 0, errors, np.nan)

    def schoenfeld(self, scaled: bool) -> tuple[Floats, Floats]:
        """The time of each row with an event, by stratum and in order, and its residuals.

        Scaled, they scatter about the coefficients' values at that time.
        """
        estimates, risk = self._estimates, self._loss.risk
        eta = self._observed.plus_offset(self._X @ estimates.coef)
        efron = estimates.family.parameters["ties"] == "efron"
        order = np.argsort(risk.when, kind="stable")
        when, rows = risk.when[order], risk.dying[order]
        errors = self._X[rows] - event_sums(risk, self._X, eta, efron).mean[when]
        if scaled:
            errors = estimates.coef + estimates.events * errors @ estimates.usual.matrix
        return risk.times[when], errors
