"""The members of a result that any fitted regression has."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from holiform.data.tables import pieces
from holiform.errors import OptionError
from holiform.results import frames
from holiform.results.absorbed_estimates import AbsorbedEstimates
from holiform.results.estimates import Estimates
from holiform.results.kinds import Kind, kind_of
from holiform.results.prediction import Request
from holiform.results.sources import Searched, Stored
from holiform.support.arguments import as_flag, as_level, is_several, one_of
from holiform.support.arrays import Floats


class Regression:
    """The selected model's unpenalised fit. Every Series and frame is a fresh copy."""

    def __init__(self, source: Searched | Stored) -> None:
        self._source = source

    @property
    def _estimates(self) -> Estimates:
        return self._source.estimates

    @property
    def _kind(self) -> Kind[Any]:
        return kind_of(self._estimates.family, isinstance(self._estimates, AbsorbedEstimates))(
            self._source
        )

    def _by_name(self, values: Floats) -> pd.Series:
        return pd.Series(values, index=list(self._estimates.names))[self._estimates.listed]

    @property
    def family(self) -> str:
        """The family's name, as `fit` takes it."""
        return self._estimates.family.name

    @property
    def link(self) -> str:
        """The link's name."""
        return self._estimates.family.link.name

    @property
    def power(self) -> float | None:
        """The power of the Tweedie family's variance; None for the other families."""
        return self._estimates.family.parameters.get("power")

    @property
    def ties(self) -> str | None:
        """How a Cox model treats tied events, "efron" or "breslow"; None for other families."""
        return self._estimates.family.parameters.get("ties")

    @property
    def theta(self) -> float | None:
        """The negative binomial's θ, in the variance μ + μ²/θ; None for other families.

        It is infinite if the counts vary no more than Poisson's.
        """
        return getattr(self._estimates, "theta", None)

    @property
    def classes(self) -> list[str] | None:
        """The classes of an ordinal or multinomial model, in order; None for other families."""
        return list(getattr(self._estimates, "classes", ())) or None

    @property
    def thresholds(self) -> pd.Series | None:
        """An ordinal model's ζ, with P(y ≤ k) = F(ζₖ - η) as in `polr`; None for other families."""
        estimates = self._estimates
        every = pd.Series(estimates.params, list(estimates.names))
        return None if estimates.listed.all() else every[~estimates.listed]

    @property
    def binding(self) -> list[str]:
        """The limits of `Bounds` and `Constraint` that the coefficients rest on, in words."""
        return list(self._estimates.binding)

    @property
    def params(self) -> pd.Series:
        """The coefficients, under R's names, with NaN for an aliased column. Never penalised.

        A multinomial model names them "class:column". An ordinal one keeps `thresholds` apart.
        """
        return self._by_name(self._estimates.params)

    @property
    def penalized_params(self) -> pd.Series | None:
        """The coefficients that minimise the penalised objective; None without `l1` or `l2`."""
        values = self._source.record.penalised
        return None if values is None else self._by_name(np.array(values))

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`."""
        return self._by_name(self._estimates.bse)

    @property
    def tvalues(self) -> pd.Series:
        """The t statistics, or z statistics where the dispersion is fixed."""
        return self._by_name(self._estimates.tvalues)

    @property
    def pvalues(self) -> pd.Series:
        """The p-values that R would print. They take no account of the selection."""
        return self._by_name(self._estimates.pvalues)

    @property
    def deviance(self) -> float:
        """The deviance, which for least squares is the weighted residual sum of squares."""
        return self._estimates.deviance

    @property
    def null_deviance(self) -> float:
        """The deviance with no terms but any intercept and offset."""
        return self._estimates.null_deviance

    @property
    def dispersion(self) -> float:
        """σ² for least squares, 1 for Poisson and binomial, and otherwise Pearson's estimate."""
        return self._estimates.dispersion

    @property
    def nobs(self) -> int:
        """The number of rows used that have positive weight, each counted by its frequency."""
        return self._estimates.nobs

    @property
    def df_resid(self) -> int:
        """The residual degrees of freedom."""
        return self._estimates.df_resid

    @property
    def llf(self) -> float:
        """The log-likelihood, as R's `logLik` gives it; NaN for quasi and Tweedie families."""
        return self._estimates.llf

    @property
    def aic(self) -> float:
        """R's `AIC`, which counts an estimated dispersion as a parameter."""
        return self._estimates.aic

    @property
    def bic(self) -> float:
        """R's `BIC`."""
        return self._estimates.bic

    @property
    def rsquared(self) -> float:
        """The share of the null deviance that is explained: R², for least squares."""
        return self._estimates.rsquared

    @property
    def rsquared_adj(self) -> float:
        """`rsquared`, adjusted for the degrees of freedom."""
        return self._estimates.rsquared_adj

    @property
    def fittedvalues(self) -> Any:
        """The fitted means, relative risks or class probabilities, indexed like the rows used."""
        return self.predict(penalized=False)

    @property
    def resid(self) -> Any:
        """What R's `resid` gives: response less fit, or deviance (GLM) or martingale (Cox) ones."""
        return self.residuals()

    def residuals(self, type: str | None = None) -> Any:
        """Residuals of one of R's kinds, indexed like the rows used.

        Parameters
        ----------
        type : str, optional
            For least squares and GLMs, "response" (the default of the first), "deviance" (of the
            others), "pearson", "working", and R's `rstandard` and `rstudent` as "standardized"
            and "studentized". For a Cox model, "martingale" (the default), "deviance", "score",
            "schoenfeld", "scaledsch", "dfbeta" and "dfbetas". For classes, "response" (the
            default), "pearson" and "deviance".

        Returns
        -------
        Series or DataFrame
            A frame where there is a residual for each coefficient or class.

        Examples
        --------
        >>> import holiform as hf
        >>> model = hf.fit("y ~ x", {"x": [1, 2, 3, 4, 5], "y": [2, 4, 7, 8, 10]}, k=1)
        >>> model.residuals("response").round(1).tolist()
        [-0.2, -0.2, 0.8, -0.2, -0.2]
        """
        types = self._kind.residual_types
        return self._kind.residuals(types[0] if type is None else one_of(type, "type", types))

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of `params`, as R's `vcov` gives it or as `vcov=` asked.

        As there, an ordinal model's ends with its thresholds.
        """
        names = list(self._estimates.names)
        return pd.DataFrame(self._kind.covariance(), names, names)

    def conf_int(self, alpha: float = 0.05, *, level: float | None = None) -> pd.DataFrame:
        """Confidence limits for `params`, from the t or z distribution that the summary uses.

        For a GLM these are Wald intervals, and not the profile intervals of R's `confint`.

        Parameters
        ----------
        alpha : float
            The share left outside, as in statsmodels.
        level : float, optional
            The share inside, as in R. It takes the place of `alpha`.

        Examples
        --------
        >>> import holiform as hf
        >>> model = hf.fit("y ~ x", {"x": [1, 2, 3, 4, 5], "y": [2, 4, 7, 8, 10]}, k=1)
        >>> model.conf_int(level=0.9).round(2)
                      5 %  95 %
        (Intercept) -1.07  1.47
        x            1.62  2.38
        """
        if level is None and as_level(alpha, "alpha") > 0.5:
            raise OptionError(f"alpha is the share left outside. Did you mean level={alpha:g}?")
        level = 1 - alpha if level is None else as_level(level, "level")
        limits = frames.tidy(self._estimates, level)[["conf.low", "conf.high"]].to_numpy()
        headings = [f"{50 * (1 + side * level):.10g} %" for side in (-1, 1)]
        return pd.DataFrame(limits, list(self._estimates.names), headings)[self._estimates.listed]

    def anova(self, *, robust: bool = False) -> pd.DataFrame:
        """R's sequential analysis of variance, or of deviance, as a frame that prints as in R.

        A GLM's terms get χ² tests, or F tests where the dispersion is estimated.

        Parameters
        ----------
        robust : bool
            Whether to test the same hypotheses by Wald tests with the covariance of `vcov`.

        Examples
        --------
        >>> import holiform as hf
        >>> model = hf.fit("y ~ x", {"x": [1, 2, 3, 4, 5], "y": [2, 4, 7, 8, 10]}, k=1)
        >>> model.anova()["Sum Sq"].round(1).to_dict()
        {'x': 40.0, 'Residuals': 0.8}
        """
        self._require_free("anova()")
        if as_flag(robust, "robust"):
            return self._kind.robust_anova()
        return self._kind.anova()

    def _require_free(self, method: str) -> None:
        if binding := self._estimates.binding:
            raise OptionError(
                f"{method} knows nothing of constraints, and this fit rests on {binding[0]}. Use "
                "its summary, or fit the selected formula without the constraints."
            )

    def tidy(self, conf_int: bool = False, conf_level: float = 0.95) -> pd.DataFrame:
        """A row for each coefficient, with the columns of broom's `tidy`.

        Examples
        --------
        >>> import holiform as hf
        >>> model = hf.fit("y ~ x", {"x": [1, 2, 3, 4, 5], "y": [2, 4, 7, 8, 10]}, k=1)
        >>> model.tidy().round(3)
                  term  estimate  std.error  statistic  p.value
        0  (Intercept)       0.2      0.542      0.369    0.736
        1            x       2.0      0.163     12.247    0.001
        """
        level = as_level(conf_level, "conf_level")
        return self._kind.tidy(level if as_flag(conf_int, "conf_int") else None)

    def glance(self) -> pd.DataFrame:
        """One row for the whole model, with the columns of broom's `glance`."""
        return pd.DataFrame([self._kind.glance()])

    def predict(
        self,
        newdata: Any = None,
        type: str = "response",
        interval: str | None = None,
        level: float = 0.95,
        *,
        weights: Any = None,
        penalized: bool | None = None,
        times: Any = None,
    ) -> Any:
        """Predict, with one row out for each row in. A row with a missing value gets NaN.

        Parameters
        ----------
        newdata : data frame, optional
            It needs only the selected variables. By default, the rows that were fitted.
        type : str
            "response" for the mean, or "link" for the linear predictor. A Cox model has "risk"
            (its "response"), "lp" (its "link"), and the curves "survival" and "cumhaz". Ordinal
            and multinomial models have "probs" (their "response") and "class".
        interval : {"confidence", "prediction"}, optional
            Limits for the mean, or for a new response (least squares only). A GLM's limits are
            set on the scale of the link and then transformed.
        level : float
        weights : number or array, optional
            The weights of the new responses, for prediction intervals.
        penalized : bool, optional
            By default a model fitted with `l1` or `l2` predicts with `penalized_params`. False
            gives the predictions of `params`, which alone have intervals.
        times : number or list, optional
            For a Cox model, the times at which to give the survival curves. By default, those of
            the events.

        Returns
        -------
        Series or DataFrame
            With an interval, a frame with columns fit, lwr and upr. Curves and probabilities have
            a column for each time or class, and with an interval three such groups of columns.

        Examples
        --------
        >>> import holiform as hf
        >>> model = hf.fit("y ~ x", {"x": [1, 2, 3, 4, 5], "y": [2, 4, 7, 8, 10]}, k=1)
        >>> model.predict({"x": [6]}, interval="prediction").round(2)
            fit   lwr    upr
        0  12.2  9.82  14.58
        """
        type = one_of(type, "type", self._kind.prediction_types)
        if interval is not None:
            interval = one_of(interval, "interval", ("confidence", "prediction", "none"))
        interval, level = None if interval == "none" else interval, as_level(level, "level")
        if times is not None and not self._kind.takes_times:
            raise self._kind.refusal("times", 'It is for the curves of family="cox".')
        request = Request(newdata, type, interval, level, weights, self._shrunk(penalized), times)
        recipe = self._source.recipe
        by_row = all(isinstance(x, np.ufunc) for x in recipe.outside.functions.values())
        if not (by_row and self._estimates.family.is_glm and not is_several(weights)):
            return self._kind.predict(request)
        requests = (replace(request, newdata=x) for x in pieces(newdata, list(recipe.kinds)))
        found = list(map(self._kind.predict, requests))
        return pd.concat(found) if found[1:] else found[0]

    def _shrunk(self, penalized: bool | None) -> Floats | None:
        values = self._source.record.penalised
        wanted = values is not None if penalized is None else as_flag(penalized, "penalized")
        if wanted and values is None:
            raise OptionError("penalized=True needs a model that was fitted with l1 or l2.")
        return np.array(values) if wanted else None

    def to_statsmodels(self, formula: bool = False) -> Any:
        """The fit as a statsmodels result, on the data's scale with R's names.

        It is one of OLS, WLS, GLM, PHReg, OrderedModel or MNLogit; the last three take no weights,
        robust covariance or formula. Rows of zero weight and aliased columns are left out. A
        linear model's offset is taken from its response.

        Parameters
        ----------
        formula : bool
            Whether the result predicts from raw frames, as one from `statsmodels.formula.api` does.

        Examples
        --------
        >>> import holiform as hf
        >>> model = hf.fit("y ~ x", {"x": [1, 2, 3, 4, 5], "y": [2, 4, 7, 8, 10]}, k=1)
        >>> model.to_statsmodels().HC3_se.round(3).tolist()
        [0.511, 0.147]
        """
        self._require_free("to_statsmodels()")
        return self._kind.to_statsmodels(as_flag(formula, "formula"))
