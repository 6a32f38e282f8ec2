"""X as named columns, checked as scikit-learn expects."""

from __future__ import annotations

import warnings
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from sklearn.utils.validation import validate_data

from holiform.api import Fit
from holiform.data.tables import Table
from holiform.errors import DataError, DataWarning, warn
from holiform.support.spelling import listing, spell_name

Columns = dict[str, Any]
Ranges = dict[str, tuple[float, float, float]]
"""The least, the middle and the greatest value of a column in the rows of the fit."""


def fills(estimator: Any) -> bool:
    return str(estimator.missing).lower() == "fill"


def read(estimator: Any, X: Any, reset: bool) -> Columns:
    """The columns by name. A frame's keep their types, so that text stays a factor."""
    if isinstance(X, pd.DataFrame) or nw.dependencies.is_into_dataframe(X):
        if isinstance(X, pd.DataFrame):
            labels, values = X.columns, [column for _, column in X.items()]
        else:
            X = nw.from_native(X, eager_only=True)
            labels, values = X.columns, [column.to_native() for column in X.iter_columns()]
        # Only the names are checked here, so any release of scikit-learn will do for any frame.
        validate_data(estimator, pd.DataFrame(columns=labels), reset=reset, skip_check_array=True)
        if not all(X.shape):
            raise DataError(f"X needs rows and columns, and its shape is {X.shape}.")
    else:
        finite = "allow-nan" if fills(estimator) else True
        array = validate_data(estimator, X, reset=reset, dtype=np.float64, ensure_all_finite=finite)
        values = list(array.T)
    names = getattr(estimator, "feature_names_in_", [f"x{j}" for j in range(len(values))])
    columns = dict(zip(names, values, strict=True))
    if len(columns) < len(values):
        raise DataError("X has more than one column of the same name. Rename all but one.")
    if (gaps := Table(columns, "X").gaps(list(columns))) and not fills(estimator):
        raise DataError(
            f"X has missing values (NaN) in {listing([spell_name(name) for name in gaps])}. "
            'Set missing="fill", impute them earlier in the pipeline, or drop those rows.'
        )
    return columns


def transformed_ranges(model: Fit, columns: Columns) -> Ranges:
    """For each numeric column that a selected term passes through a function."""
    recipe, table, ranges = model._source.recipe, Table(columns, "X"), {}
    for variable in recipe.encoders.values():
        for name in variable.sources if not variable.levels else ():
            if (
                variable.name != spell_name(name)
                and name in table
                and table[name].kind == "numeric"
            ):
                values = np.asarray(table[name].values, float)
                low, middle, high = np.nanquantile(values, [0, 0.5, 1], method="nearest").tolist()
                ranges[name] = low, middle, high
    return ranges


def within_domain(model: Fit, columns: Columns, ranges: Ranges) -> Columns:
    """The columns, with each value at which a selected transform is undefined replaced.

    One prediction of NaN would void a whole fold's score, and a grid search would then prefer
    whichever setting happened to select no transform.
    """
    if not ranges or not (undefined := _undefined(model, columns)).any():
        return columns
    table = Table(columns, "X")
    given = {name: np.asarray(table[name].values, float) for name in ranges}
    middles = {name: np.full(table.n, ranges[name][1]) for name in ranges}
    undefined &= ~_undefined(model, columns | middles)  # no value helps the first row of a lag
    if not (count := int(undefined.sum())):
        return columns
    moved = {}
    for name, (low, middle, high) in ranges.items():
        others_safe = columns | middles
        if (wrong := undefined & _undefined(model, others_safe | {name: given[name]})).any():
            nearest = np.where(wrong, np.clip(given[name], low, high), given[name])
            gap = wrong & _undefined(model, others_safe | {name: nearest})  # as 1/x has at zero
            moved[name] = np.where(gap, middle, nearest)
    if (jointly := undefined & _undefined(model, columns | moved)).any():  # as in log(a - b)
        for name, values in (given | moved).items():
            moved[name] = np.where(jointly, middles[name], values)
    warn(
        f"A transform in {model.formula} is not defined in {count:,} of the {table.n:,} rows of X. "
        f"They are predicted at a nearby value of {listing([spell_name(x) for x in moved])} that "
        "the fit saw.",
        DataWarning,
    )
    return columns | moved


def _undefined(model: Fit, columns: Columns) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        matrix = model._source.recipe.matrix(columns)[0]
    return np.asarray(~np.isfinite(matrix).all(axis=1))
