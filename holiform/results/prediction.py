"""Predictions, with their intervals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from holiform.errors import DataError, DataWarning, OptionError, warn
from holiform.results.estimates import Estimates
from holiform.support.arrays import Floats

LIMITS = ["fit", "lwr", "upr"]


@dataclass(frozen=True)
class Request:
    """The arguments of `predict`, once checked."""

    newdata: Any = None
    type: str = "response"
    interval: str | None = None
    level: float = 0.95
    weights: Any = None
    shrunk: Floats | None = None
    """The penalised coefficients, if those are to be used."""
    times: Any = None

    def __post_init__(self) -> None:
        if self.weights is not None and self.interval != "prediction":
            raise OptionError('weights has a meaning only with interval="prediction".')
        if self.interval is not None and self.shrunk is not None:
            raise OptionError(
                "Penalised coefficients are biased and have no standard errors, so their "
                "predictions have no intervals. Pass penalized=False for those of the unpenalised "
                "refit."
            )


class NewRows(NamedTuple):
    X: Floats
    offset: Floats | None
    labels: pd.Index


def with_limits(
    estimates: Estimates, request: Request, new: NewRows, eta: Floats, weights: Floats | None = None
) -> pd.Series | pd.DataFrame:
    """The linear predictor, with any interval; with `weights`, one for new responses."""
    if request.interval is None:
        return pd.Series(eta, new.labels)
    errors = estimates.predictor_errors(new.X)
    if weights is not None:
        with np.errstate(divide="ignore"):
            errors = np.hypot(errors, np.sqrt(estimates.dispersion / weights))
    reach = estimates.usual.quantile(request.level) * errors
    return pd.DataFrame(np.column_stack([eta, eta - reach, eta + reach]), new.labels, LIMITS)


def limits_by_column(values: Sequence[Floats], labels: pd.Index, columns: pd.Index) -> pd.DataFrame:
    """A table each of estimates, lower and upper limits, under "fit", "lwr" and "upr"."""
    return pd.DataFrame(np.hstack(values), labels, pd.MultiIndex.from_product([LIMITS, columns]))


def warn_if_not_estimable(estimates: Estimates, X: Floats, index: pd.Index) -> None:
    if len(doubtful := index[estimates.not_estimable(X)]):
        warn(
            "Prediction from a rank-deficient fit may be misleading: it takes the aliased "
            f"coefficients as zero, which is arbitrary for {len(doubtful):,} of these rows (first "
            f"row {doubtful[0]}). The data had no such combination of levels or values.",
            DataWarning,
        )


def read_weights(weights: Any, index: pd.Index) -> Floats:
    """The weight of each new response: one number, or one for each row, by position."""
    try:
        values = np.broadcast_to(np.asarray(weights, dtype=float), len(index))
    except (TypeError, ValueError) as error:
        raise DataError(
            f"weights must be one number, or a number for each of the {len(index)} rows."
        ) from error
    if (values < 0).any():
        raise DataError(f"weights must not be negative, and one is {np.nanmin(values):g}.")
    return values
