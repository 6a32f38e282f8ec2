"""The proportional hazards model, as `survival::coxph` and `survfit` show it."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from holiform.data.tables import Table
from holiform.errors import DataError, OptionError, option
from holiform.families.links import safe_exp
from holiform.results import anova, export
from holiform.results.kinds.base import Kind
from holiform.results.plots import survival as plots
from holiform.results.prediction import LIMITS, NewRows, Request, limits_by_column
from holiform.results.refit import Selected
from holiform.results.survival import residuals
from holiform.results.survival.estimates import CoxEstimates, estimate_cox
from holiform.results.text import cox_text
from holiform.support import memory
from holiform.support.arrays import Floats, Ints

_CURVES = ("survival", "cumhaz")


class Cox(Kind[CoxEstimates]):
    residual_types: ClassVar = residuals.TYPES
    prediction_types: ClassVar = ("response", "risk", "link", "lp", *_CURVES)
    takes_times = True

    @classmethod
    def estimate(cls, selected: Selected) -> CoxEstimates:
        return estimate_cox(selected)

    @classmethod
    def reordered(cls, values: Floats, order: Ints, intercept: bool) -> Floats:
        return values[order]

    def short_form(self) -> list[str]:
        return cox_text.short_form(self.estimates)

    def long_form(self) -> list[str]:
        return cox_text.long_form(self.estimates)

    def predict(self, request: Request) -> pd.Series | pd.DataFrame:
        self.check_interval(request)
        if request.type in _CURVES or (request.times is not None and request.type == "response"):
            return self._curves(request)
        if request.times is not None:
            raise OptionError(
                f"A relative risk is the same at all times. times is for "
                f"{option('type', 'survival')} and {option('type', 'cumhaz')}."
            )
        estimates, new = self.estimates, self.new_rows(request.newdata)
        strata = self._strata(request.newdata, len(new.X))
        reference = np.where(strata[:, None] < 0, np.nan, estimates.reference[strata])
        X = new.X[:, 1:] - reference[:, :-1]
        eta = X @ (estimates.coef if request.shrunk is None else request.shrunk)
        eta += (0.0 if new.offset is None else new.offset) - reference[:, -1]
        scale = np.asarray if request.type in ("link", "lp") else safe_exp
        if request.interval is None:
            return pd.Series(scale(eta), new.labels)
        covariance = estimates.centred_covariance
        reach = covariance.quantile(request.level) * covariance.of(X).standard_errors
        return pd.DataFrame(scale(np.c_[eta, eta - reach, eta + reach]), new.labels, LIMITS)

    def _strata(self, newdata: Any, rows: int) -> Ints:
        if self.parts.recipe.strata is None:
            return np.zeros(rows, np.int64)
        if newdata is not None:
            return self.parts.recipe.strata_of(newdata)
        assert self.rows.observed.strata is not None
        return self.rows.observed.strata

    def _in_strata(self, newdata: Any) -> tuple[NewRows, Ints]:
        """Rows that do not say their stratum are put in each, as `survfit` puts them."""
        new, encoder = self.new_rows(newdata), self.parts.recipe.strata
        if encoder is None or newdata is None:
            return new, self._strata(newdata, len(new.X))
        table = Table(newdata, "newdata")
        if all(name in table for name in encoder.sources):
            return new, self._strata(newdata, len(new.X))
        if any(name in table and name not in self.parts.recipe.kinds for name in encoder.sources):
            self._strata(newdata, len(new.X))  # which names the column that is lacking
        rows, strata = np.divmod(np.arange(len(new.X) * len(encoder.levels)), len(encoder.levels))
        levels = [new.labels.get_level_values(i)[rows] for i in range(new.labels.nlevels)]
        named = pd.Index(np.array(encoder.levels, object)[strata], name="stratum")
        offset = None if new.offset is None else new.offset[rows]
        return NewRows(new.X[rows], offset, pd.MultiIndex.from_arrays([*levels, named])), strata

    def _curves(self, request: Request) -> pd.DataFrame:
        new, strata = self._in_strata(request.newdata)
        given = request.times
        times = np.unique(self.estimates.baseline.times) if given is None else _read_times(given)
        what = f"Curves for {len(new.X):,} rows at {len(times):,} times"
        copies = 4 if request.interval is None else 12
        memory.require(8 * copies * len(new.X) * len(times), what, "Give fewer times.")
        values = self._hazards(new, strata, times, request)
        if request.type != "cumhaz":
            values = [np.exp(-values[place]) for place in (0, 2, 1)[: len(values)]]
        columns = pd.Index(times if given is None else np.atleast_1d(given), name="time")
        if request.interval is None:
            return pd.DataFrame(values[0], new.labels, columns)
        return limits_by_column(values, new.labels, columns)

    def _hazards(self, new: NewRows, strata: Ints, times: Floats, request: Request) -> list[Floats]:
        """Cumulative hazards, and any limits. Those are symmetric, as `survfit`'s by default."""
        estimates = self.estimates
        baseline = estimates.baseline if request.shrunk is None else estimates.shrunk_baseline
        assert baseline is not None
        eta = estimates.predictor(new.X, new.offset, request.shrunk)
        eta[np.isnan(new.X[:, 0])] = np.nan
        hazards = baseline.cumulative(eta, strata, times)
        if request.interval is None:
            return [hazards]
        covariance = estimates.centred_covariance
        errors = baseline.relative_errors(estimates.centred(new.X), strata, times, covariance)
        reach = covariance.quantile(request.level) * errors * hazards
        return [hazards, np.maximum(hazards - reach, 0), hazards + reach]

    def residuals(self, type: str) -> pd.Series | pd.DataFrame:
        return residuals.CoxResiduals(self.rows, self.estimates).of_type(type)

    def partial_residuals(self) -> tuple[Floats | None, str]:
        return self.residuals("martingale").to_numpy(), "the log hazard"

    def anova(self) -> pd.DataFrame:
        return anova.of_partial_likelihood(self.rows, self.estimates, self.record)

    def glance(self) -> dict[str, float]:
        estimates, n = self.estimates, self.estimates.nobs
        ratio = max(estimates.null_deviance - estimates.deviance, 0.0)
        row: dict[str, float] = {"n": n, "nevent": estimates.events}
        for name, statistic in (
            ("log", ratio if estimates.rank else math.nan),
            ("sc", estimates.score),
            ("wald", estimates.wald),
            ("robust", estimates.robust_score),
        ):
            row[f"statistic.{name}"] = statistic
            row[f"p.value.{name}"] = float(special.chdtrc(estimates.rank, statistic))
        row["r.squared"] = -math.expm1(-ratio / n)
        row["r.squared.max"] = -math.expm1(min(2 * estimates.null_llf / n, 700))
        row["concordance"] = estimates.concordance
        row["std.error.concordance"] = estimates.concordance_error
        return row | {
            "logLik": estimates.llf,
            "AIC": estimates.aic,
            "BIC": estimates.bic,
            "nobs": n,
        }

    def to_statsmodels(self, formula: bool) -> Any:
        self.check_plain_export("PHReg", formula)
        if not self.estimates.rank:
            raise OptionError("statsmodels' PHReg needs a coefficient, and this model has none.")
        return export.cox(self.rows, self.estimates)

    def diagnostics(self) -> Any:
        return plots.diagnostics(self.rows, self.estimates, self.record.formula)

    def plots(self) -> dict[str, Callable[[Any], Any]]:
        return {"survival": self._plot_curves}

    def _plot_curves(self, newdata: Any) -> Any:
        estimates, encoder = self.estimates, self.parts.recipe.strata
        if newdata is None:
            names = pd.Index(encoder.levels if encoder else [""])
            X, offset = np.tile(estimates.centre, (len(names), 1)), estimates.reference[0, -1]
            new, strata = NewRows(X, np.full(len(X), offset), names), np.arange(len(names))
            title = "Survival at the mean of each column"
        else:
            (new, strata), title = self._in_strata(newdata), "Predicted survival"
        if not len(new.X):
            raise DataError("newdata has no rows, so there is no curve to draw.")
        if len(new.X) > plots.MOST_CURVES:
            title += f" (the first {plots.MOST_CURVES} of {len(new.X):,} curves)"
        shrunk = None if self.record.penalised is None else np.array(self.record.penalised)
        request = Request(interval="confidence") if shrunk is None else Request(shrunk=shrunk)
        baseline, steps = estimates.baseline, []
        for row, name in enumerate(new.labels[: plots.MOST_CURVES]):
            own = slice(row, row + 1)
            offset = None if new.offset is None else new.offset[own]
            times = baseline.times[baseline.strata == strata[row]]
            times = np.r_[min(0.0, np.nextafter(baseline.times.min(), -np.inf)), times]
            one = NewRows(new.X[own], offset, new.labels[own])
            values = np.exp(-np.vstack(self._hazards(one, strata[own], times, request)))
            text = ", ".join(map(str, name)) if isinstance(name, tuple) else str(name)
            steps.append((text, times, values))
        return plots.curves(steps, title)


def _read_times(given: Any) -> Floats:
    times = np.atleast_1d(np.asarray(given))
    if times.ndim != 1 or times.dtype.kind not in "iuf" or np.isnan(times).any():
        raise OptionError(
            "times must be a number or a list of numbers, in the response's unit and with none "
            "missing."
        )
    return times.astype(float)
