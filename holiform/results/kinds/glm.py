"""Generalised linear models as R's `glm` shows them, and least squares as `lm` does."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
import pandas as pd

from holiform.errors import DataWarning, warn
from holiform.families.family import Family
from holiform.matrix.factors import large_spans
from holiform.results import anova, export, prediction
from holiform.results.estimates import Estimates
from holiform.results.kinds.base import Kind
from holiform.results.plots import panels
from holiform.results.prediction import NewRows, Request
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

    @property
    def _folded(self) -> rtext.Folded:
        recipe = self.parts.recipe
        spans = large_spans(recipe.blocks, recipe.encoders, recipe.intercept)
        return [(block.name(recipe.encoders), span) for block, span in spans]

    def short_form(self) -> list[str]:
        return [
            *rtext.coefficient_vector(self.estimates, self._folded),
            "",
            *rtext.glm_totals(self.estimates),
        ]

    def long_form(self) -> list[str]:
        return [
            *rtext.coefficient_table(self.estimates, self._folded),
            "",
            *rtext.glm_footer(self.estimates),
        ]

    def predict(self, request: Request) -> pd.Series | pd.DataFrame:
        self.check_interval(request)
        if request.newdata is not None or request.weights is not None:
            new = self.new_rows(request.newdata)
            return self._predict(request, new, self._new_weights(request, new.labels))
        return pd.concat(
            self._predict(
                request,
                NewRows(rows.X, rows.observed.offset, rows.index.copy()),
                rows.observed.prior,
            )
            for rows in self.parts.row_blocks()
        )

    def _predict(
        self, request: Request, new: NewRows, weights: Floats | None
    ) -> pd.Series | pd.DataFrame:
        estimates, family = self.estimates, self.estimates.family
        eta = estimates.predictor(new.X, new.offset)
        if request.shrunk is not None:
            eta = new.X @ request.shrunk + (0.0 if new.offset is None else new.offset)
        weights = weights if request.interval == "prediction" else None
        found = prediction.with_limits(estimates, request, new, eta, weights)
        if request.type == "link":
            return found
        if family.link.direction > 0:
            found[:] = family.mean(found.to_numpy())
        else:
            found[:] = _falling_means(family, found.to_numpy(), new.labels)
        return found

    def _new_weights(self, request: Request, index: pd.Index) -> Floats | None:
        if request.weights is not None:
            return prediction.read_weights(request.weights, index)
        if request.interval == "prediction" and self.record.weighted:
            warn(
                "The fit is weighted, and these prediction intervals are for responses of weight "
                "1. Pass weights= to predict for others.",
                DataWarning,
            )
        return np.ones(len(index))

    def residuals(self, type: str) -> pd.Series:
        blocks = [self.rows] if type in _SCALED else self.parts.row_blocks()
        return pd.concat(rows.series(residuals(rows, self.estimates, type)) for rows in blocks)

    def partial_residuals(self) -> tuple[Floats | None, str]:
        family, scale = self.estimates.family, self.record.response
        if not family.is_gaussian:
            scale += f", by the {family.link.name} link"
        return residuals(self.rows, self.estimates, "working"), scale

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
    loss_name = "RSS"

    def short_form(self) -> list[str]:
        return rtext.coefficient_vector(self.estimates, self._folded)

    def long_form(self) -> list[str]:
        spread, table = (
            rtext.spread(self.estimates),
            rtext.coefficient_table(self.estimates, self._folded),
        )
        return [*spread, "", *table, "", *rtext.lm_footer(self.estimates)]

    def check_interval(self, request: Request) -> None:
        """Least squares has both kinds."""

    def anova(self) -> pd.DataFrame:
        self.parts.row_blocks()  # which raises for a file without rows, as for other families
        return anova.of_variance(self.estimates, self.record)

    def _explained(self) -> dict[str, float]:
        estimates = self.estimates
        statistic, pvalue = estimates.f_test
        row = {"r.squared": estimates.rsquared, "adj.r.squared": estimates.rsquared_adj}
        row |= {"sigma": estimates.dispersion**0.5, "statistic": statistic, "p.value": pvalue}
        return row | {"df": estimates.df_model or float("nan")}

    def _exported(self) -> Any:
        return export.linear(self.rows, self.estimates, self.record.response)


def _falling_means(family: Family, eta: Floats, labels: pd.Index) -> Floats:
    """The means, and any limits, under an inverse link. It has none unless η is positive."""
    outside = eta.reshape(len(eta), -1)[:, 0] <= 0 if len(eta) else np.zeros(0, bool)
    if outside.any():
        warn(
            f"The linear predictor is not positive in {outside.sum():,} of these rows (first row "
            f"{labels[outside][0]}), so under the {family.link.name} link they have no mean, and "
            "get NaN. They lie beyond the data.",
            DataWarning,
        )
    means = np.where(eta <= 0, np.inf, family.mean(np.where(eta <= 0, 1.0, eta)))
    means[outside] = np.nan
    return means if means.ndim == 1 else means[:, [0, 2, 1]]
