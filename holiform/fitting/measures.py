"""Measures of fit, defined once for criteria, results, baselines and users' checks."""

from __future__ import annotations

import math

from holiform.support.arrays import Floats


def aic(log_likelihood: float, parameters: Floats) -> Floats:
    return 2 * parameters - 2 * log_likelihood


def bic(log_likelihood: float, parameters: Floats, rows: float) -> Floats:
    return math.log(rows) * parameters - 2 * log_likelihood


def r_squared(deviance: float, null_deviance: float) -> float:
    """The share of the null deviance that is explained."""
    return max(1 - deviance / null_deviance, 0.0) if null_deviance else 0.0


def adjusted_r_squared(share: float, df_null: int, df_resid: int) -> float:
    return 1 - (1 - share) * df_null / df_resid if df_resid else math.nan
