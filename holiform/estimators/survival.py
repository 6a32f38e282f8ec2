"""Survival data as the y of an estimator, and the score of its predictions."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.utils import check_array

from holiform.data.observations import Observations
from holiform.errors import DataError
from holiform.fitting.risk_sets import RiskSets
from holiform.results.survival.concordance import concordance
from holiform.support.arrays import Floats, Ints


def read_survival(y: Any) -> dict[str, Floats]:
    """The arguments of `Surv`, from columns in that order or from scikit-survival's records."""
    if fields := getattr(getattr(y, "dtype", None), "names", None):
        y = np.column_stack([y[name] for name in sorted(fields, key=lambda x: y[x].dtype == bool)])
    if np.ndim(y) != 2 or np.shape(y)[1] not in (2, 3):
        raise DataError(
            'For family="cox", y needs the columns time and event, or start, stop and event.'
        )
    *times, event = check_array(y, dtype=np.float64, input_name="y").T
    if not np.isin(event, (0, 1)).all():
        raise DataError("The last column of y must be 1 or True for an event, and otherwise 0.")
    names = ["time"] if len(times) == 1 else ["start", "stop"]
    return dict(zip(names, times, strict=True)) | {"event": event}


def concordance_of(eta: Floats, y: Any, strata: Ints | None, weights: Any) -> float:
    """Harrell's C, within any strata; NaN if no two rows can be compared."""
    response = np.column_stack(list(read_survival(y).values()))
    if len(response) != len(eta):
        raise DataError(f"X has {len(eta):,} rows, and y has {len(response):,}.")
    weights = None if weights is None else np.asarray(weights, float)
    observed = Observations.of(response, weights, None, survival=True, strata=strata)
    if not observed.y.any() or np.isnan(eta).any():
        return np.nan
    return concordance(eta, RiskSets(observed), observed, None)[0]
