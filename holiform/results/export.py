"""A fit as a statsmodels result.

Left to itself, statsmodels would fit the raw columns again and lose digits, or a whole column,
when they are badly scaled. So its result is built on the estimates that are already known, or
for a model that is not a GLM, its iteration starts from them.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from holiform.families.cox import merged_times
from holiform.results.class_estimates import ClassEstimates
from holiform.results.converged import JointEstimates
from holiform.results.estimates import Estimates
from holiform.results.rows import ModelRows


def _prepared(rows: ModelRows, estimates: Estimates) -> tuple[ModelRows, Estimates, pd.DataFrame]:
    rows, estimates = rows.kept_by(estimates), estimates.without_aliased()
    return rows, estimates, pd.DataFrame(rows.X.copy(), rows.index.copy(), list(estimates.names))


def _with_covariance(result: Any, estimates: Estimates) -> Any:
    if estimates.robust is not None:
        own = result._results
        own.cov_type, own.cov_params_default = "robust", estimates.covariance.matrix
        own.cov_kwds = {"description": f"Standard errors are {estimates.robust.title}."}
    return result


def linear(rows: ModelRows, estimates: Estimates, response: str) -> Any:
    from statsmodels.regression import linear_model as lm

    # statsmodels' least squares takes no frequencies.
    rows, estimates, X = _prepared(rows.positive().expanded(), estimates)
    y = rows.series(rows.observed.y_less_offset.copy(), response)
    if rows.observed.weights is None:
        model, kind = lm.OLS(y, X, hasconst=estimates.intercept), lm.OLSResults
    else:
        model = lm.WLS(y, X, rows.observed.weights.copy(), hasconst=estimates.intercept)
        kind = lm.RegressionResults
    covariance = estimates.unscaled_covariance
    model.rank, model.normalized_cov_params = len(covariance), covariance
    model.df_model, model.df_resid = float(estimates.df_model), float(estimates.df_resid)
    # Robust covariances and measures of influence read the pseudo-inverse.
    frame = (rows.X - estimates.centre) @ estimates.root * np.sqrt(rows.observed.w)[:, None]
    model.pinv_wexog = estimates.raw_root @ frame.T
    model.wexog_singular_values = np.linalg.svd(model.wexog, compute_uv=False)
    result = lm.RegressionResultsWrapper(kind(model, estimates.params, covariance))
    return _with_covariance(result, estimates)


def generalised(rows: ModelRows, estimates: Estimates, response: str) -> Any:
    from statsmodels.genmod import families
    from statsmodels.genmod import generalized_linear_model as glm

    rows, estimates, X = _prepared(rows.positive(), estimates)
    family, y, weights = (
        estimates.family,
        rows.series(rows.observed.y.copy(), response),
        rows.observed.prior.copy(),
    )
    distribution = family.distribution
    if (
        not family.is_quasi
        and (trials := distribution.statsmodels_trials(rows.observed)) is not None
    ):
        y = pd.DataFrame({response: y * trials, "failures": (1 - y) * trials})
        weights = weights / trials
    link = getattr(families.links, family.link.statsmodels_name)()
    model = glm.GLM(
        y,
        X,
        family=getattr(families, distribution.statsmodels_name)(
            link, **distribution.statsmodels_options()
        ),
        offset=None if rows.observed.offset is None else rows.observed.offset.copy(),
        var_weights=weights,
        freq_weights=None if rows.observed.frequencies is None else rows.observed.counts.copy(),
        hasconst=estimates.intercept,
    )
    model.df_model, model.df_resid = estimates.df_model, estimates.df_resid
    model.scaletype = None if family.fixed_dispersion else "X2"
    model.scale, model.mu = estimates.dispersion, model.predict(estimates.params)
    result = glm.GLMResults(
        model,
        estimates.params,
        estimates.unscaled_covariance,
        estimates.dispersion,
        use_t=not family.fixed_dispersion,
    )
    result.method, result.converged = "IRLS", True
    result.fit_history = {"iteration": estimates.iterations}
    return _with_covariance(glm.GLMResultsWrapper(result), estimates)


def _plain(
    rows: ModelRows, estimates: JointEstimates, first: int
) -> tuple[ModelRows, pd.DataFrame]:
    """A row for each observation, and its columns from `first` on that are not aliased."""
    rows = rows.positive().expanded()
    X = pd.DataFrame(rows.X.copy(), rows.index.copy(), list(estimates.columns))
    return rows, X.loc[:, estimates.kept_columns].iloc[:, first:]


def cox(rows: ModelRows, estimates: JointEstimates) -> Any:
    from statsmodels.duration.hazard_regression import PHReg

    rows, X = _plain(rows, estimates, 1)
    observed, (start, time) = rows.observed, merged_times(rows.observed)
    # statsmodels takes no negative times, and counts a row at risk at its very start.
    shift = min(0.0, float((time if start is None else start).min()))
    entry = None if start is None else np.nextafter(start - shift, np.inf)
    ties, strata, offset = estimates.family.parameters["ties"], observed.strata, observed.offset
    model = PHReg(rows.series(time - shift, "time"), X, observed.y, entry, strata, offset, ties)
    return model.fit(start_params=estimates.params[estimates.kept], disp=False)


def _classes(rows: ModelRows, estimates: ClassEstimates, response: str) -> pd.Series:
    codes = np.unique(rows.observed.y, return_inverse=True)[1]
    named = pd.Categorical.from_codes(codes, list(estimates.classes), ordered=True)
    return pd.Series(named, rows.index.copy(), name=response)


def ordinal(rows: ModelRows, estimates: ClassEstimates, response: str) -> Any:
    from statsmodels.miscmodels.ordinal_model import OrderedModel

    rows, X = _plain(rows, estimates, 1)
    y, link = _classes(rows, estimates, response), estimates.family.link.name
    model = OrderedModel(y, X if X.shape[1] else None, rows.observed.offset, link)
    values, listed = estimates.params[estimates.kept], estimates.listed[estimates.kept]
    first, *_ = thresholds = values[~listed]
    start = np.r_[values[listed], first, np.log(np.diff(thresholds))]
    return model.fit(start, method="newton", disp=False)


def multinomial(rows: ModelRows, estimates: ClassEstimates, response: str) -> Any:
    from statsmodels.discrete.discrete_model import MNLogit

    rows, X = _plain(rows, estimates, 0)
    model = MNLogit(_classes(rows, estimates, response), X, check_rank=False)
    return model.fit(estimates.params[estimates.kept], disp=False)
