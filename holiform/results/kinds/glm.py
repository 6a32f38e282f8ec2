"""Generalised linear models as R's `glm` shows them, and least squares as `lm` does."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
import pandas as pd

from holiform.errors import DataWarning, OptionError, warn
from holiform.results import anova, export, prediction
from holiform.results.estimates import Estimates
from holiform.results.kinds.base import Kind
from holiform.results.parts import rows_of
from holiform.results.plots import panels
from holiform.results.refit import Selected, refit
from holiform.results.rows import residuals, with_sandwich
from holiform.results.text import rtext
from holiform.support.arrays import Floats

_SCALED = ("standardized", "studentized")


class Generalised(Kind[Estimates]):
    residual_types: ClassVar = ("deviance", "pearson", "working", "response", *_SCALED)

    @classmethod
    def estimate(cls, selected: Selected) -> Estimates:
        return with_sandwich(refit(selected), selected.rows, selected.sandwich)

    def short_form(self) -> list[str]:
        return [*rtext.coefficient_vector(self.estimates), "", *rtext.glm_totals(self.estimates)]

    def long_form(self) -> list[str]:
        return [*rtext.coefficient_table(self.estimates), "", *rtext.glm_footer(self.estimates)]

    def predict(self, request: prediction.Request) -> pd.Series | pd.DataFrame:
        estimates, (X, offset, index) = self.estimates, self.new_rows(request.newdata)
        scale = np.asarray if request.type == "link" else estimates.family.mean
        eta = estimates.predictor(X, offset)
        if request.shrunk is not None:
            eta = X @ request.shrunk + (0.0 if offset is None else offset)
        if request.interval is None:
            return pd.Series(scale(eta), index)
        weights = self._new_weights(request, index) if request.interval == "prediction" else None
        limits = prediction.with_interval(estimates, X, eta, request.level, weights)
        return pd.DataFrame(scale(limits), index, prediction.LIMITS)

    def _new_weights(self, request: prediction.Request, index: pd.Index) -> Floats:
        raise OptionError(
            'interval="prediction" is for the gaussian family. For the '
            f'{self.estimates.family.name} family, interval="confidence" gives limits for the mean.'
        )

    def residuals(self, type: str) -> pd.Series:
        return self.rows.series(residuals(self.rows, self.estimates, type))

    def anova(self) -> pd.DataFrame:
        return anova.of_deviance(self.rows, self.estimates, self.record)

    def glance(self) -> dict[str, float]:
        estimates = self.estimates
        row = self._explained()
        row |= {"logLik": estimates.llf, "AIC": estimates.aic, "BIC": estimates.bic}
        row |= {"deviance": estimates.deviance, "df.residual": estimates.df_resid}
        return row | {"nobs": estimates.nobs}

    def _explained(self) -> dict[str, float]:
        return {"null.deviance": self.estimates.null_deviance, "df.null": self.estimates.df_null}

    def to_statsmodels(self, formula: bool) -> Any:
        result = self._exported()
        if not formula:
            return result
        from holiform.matrix.portable.statsmodels_formula import attach_formula

        return attach_formula(result, self.parts.recipe, self.record.formula)

    def _exported(self) -> Any:
        return export.generalised(self.rows, self.estimates, self.record.response)

    def diagnostics(self) -> Any:
        return panels.diagnostics(self.rows, self.estimates, self.record.formula)


class Linear(Generalised):
    residual_types: ClassVar = ("response", "deviance", "pearson", "working", *_SCALED)

    def short_form(self) -> list[str]:
        return rtext.coefficient_vector(self.estimates)

    def long_form(self) -> list[str]:
        spread, table = rtext.spread(self.estimates), rtext.coefficient_table(self.estimates)
        return [*spread, "", *table, "", *rtext.lm_footer(self.estimates)]

    def _new_weights(self, request: prediction.Request, index: pd.Index) -> Floats:
        if request.weights is not None:
            return prediction.read_weights(request.weights, index)
        if request.newdata is None:
            return self.rows.observed.prior
        if self.record.weighted:
            warn(
                "The fit is weighted, and these prediction intervals are for responses of weight "
                "1. Pass weights= to predict for others.",
                DataWarning,
            )
        return np.ones(len(index))

    def anova(self) -> pd.DataFrame:
        rows_of(self.parts)  # a file without rows has no table, whatever its family
        return anova.of_variance(self.estimates, self.record)

    def _explained(self) -> dict[str, float]:
        estimates = self.estimates
        statistic, pvalue = estimates.f_test
        row = {"r.squared": estimates.rsquared, "adj.r.squared": estimates.rsquared_adj}
        row |= {"sigma": estimates.dispersion**0.5, "statistic": statistic, "p.value": pvalue}
        return row | {"df": estimates.df_model or float("nan")}

    def _exported(self) -> Any:
        return export.linear(self.rows, self.estimates, self.record.response)
