"""The members of a result that any fitted regression has."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from holiform.errors import OptionError
from holiform.results import frames
from holiform.results.estimates import Estimates
from holiform.results.kinds import Kind, kind_of
from holiform.results.prediction import Request
from holiform.results.sources import Searched, Stored
from holiform.support.arguments import as_flag, as_level, one_of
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
        return kind_of(self._estimates.family)(self._source)

    def _by_name(self, values: Floats) -> pd.Series:
        return pd.Series(values, index=list(self._estimates.names))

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
    def params(self) -> pd.Series:
        """The coefficients, under R's names, with NaN for an aliased column. Never penalised."""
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
        """The t statistics, or z statistics for the Poisson and binomial families."""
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
    def fittedvalues(self) -> pd.Series:
        """The fitted means, indexed like the rows used."""
        return self.predict(penalized=False)

    @property
    def resid(self) -> pd.Series:
        """What R's `resid` gives: response less fit, or for a GLM the deviance residuals."""
        return self.residuals()

    def residuals(self, type: str | None = None) -> pd.Series:
        """Residuals of one of R's kinds, indexed like the rows used.

        Parameters
        ----------
        type : {"deviance", "pearson", "working", "response", "standardized", "studentized"}
            By default "response" for least squares and "deviance" otherwise. The last two are
            R's `rstandard` and `rstudent`.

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
        """The covariance matrix of `params`, as R's `vcov` gives it or as `vcov=` asked."""
        estimates, names = self._estimates, list(self._estimates.names)
        return pd.DataFrame(estimates.covariance.matrix, names, names)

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
        return pd.DataFrame(limits, list(self._estimates.names), headings)

    def anova(self) -> pd.DataFrame:
        """R's sequential analysis of variance, or of deviance, as a frame that prints as in R.

        A GLM's terms get χ² tests, or F tests where the dispersion is estimated.

        Examples
        --------
        >>> import holiform as hf
        >>> model = hf.fit("y ~ x", {"x": [1, 2, 3, 4, 5], "y": [2, 4, 7, 8, 10]}, k=1)
        >>> model.anova()["Sum Sq"].round(1).to_dict()
        {'x': 40.0, 'Residuals': 0.8}
        """
        return self._kind.anova()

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
    ) -> Any:
        """Predict, with one row out for each row in. A row with a missing value gets NaN.

        Parameters
        ----------
        newdata : data frame, optional
            It needs only the selected variables. By default, the rows that were fitted.
        type : {"response", "link"}
            The mean, or the linear predictor.
        interval : {"confidence", "prediction"}, optional
            Limits for the mean, or for a new response (least squares only). A GLM's limits are
            set on the scale of the link and then transformed.
        level : float
        weights : number or array, optional
            The weights of the new responses, for prediction intervals.
        penalized : bool, optional
            By default a model fitted with `l1` or `l2` predicts with `penalized_params`. False
            gives the predictions of `params`, which alone have intervals.

        Returns
        -------
        Series or DataFrame
            With an interval, a frame with columns fit, lwr and upr.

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
        request = Request(newdata, type, interval, level, weights, self._shrunk(penalized))
        return self._kind.predict(request)

    def _shrunk(self, penalized: bool | None) -> Floats | None:
        values = self._source.record.penalised
        wanted = values is not None if penalized is None else as_flag(penalized, "penalized")
        if wanted and values is None:
            raise OptionError("penalized=True needs a model that was fitted with l1 or l2.")
        return np.array(values) if wanted else None

    def to_statsmodels(self, formula: bool = False) -> Any:
        """The fit as a statsmodels OLS, WLS or GLM result, on the data's scale with R's names.

        Rows of zero weight and aliased columns are left out. A linear model's offset is taken from
        its response.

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
        return self._kind.to_statsmodels(as_flag(formula, "formula"))
