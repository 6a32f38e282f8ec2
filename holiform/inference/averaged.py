"""The weighted average of several models' predictions."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from holiform.families.family import Family
from holiform.fitting.loss import loss_of
from holiform.fitting.losses.joint import ClassLoss
from holiform.fitting.losses.multinomial import MultinomialLoss
from holiform.matrix import Design
from holiform.results.rows import ModelRows
from holiform.results.survival.estimates import reference_point
from holiform.support.arrays import Floats


def averaged_prediction(
    design: Design,
    family: Family,
    columns: list[int],
    coef: Floats,
    weights: Floats,
    newdata: Any,
    on_link: bool,
) -> pd.Series | pd.DataFrame:
    """`coef` has a row for each model, on these of the design's columns, as `Loss.names` orders."""
    observed = design.observations
    loss = loss_of(observed.take(observed.w > 0), family, design.intercept)
    X, offset, index = _matrix(design, columns, newdata)
    if family.distribution.takes_times:
        X, offset = _relative(design, columns, X, offset, newdata)
    X = X[:, int(design.intercept and not loss.intercept) :]

    def predictor(own: Floats) -> Floats:
        eta = X @ own[: loss.width * X.shape[1]].reshape(loss.width, -1).T + offset[:, None]
        return eta if isinstance(loss, MultinomialLoss) else eta[:, 0]

    def response(own: Floats) -> Floats:
        if isinstance(loss, ClassLoss):
            return loss.probabilities(predictor(own), own)
        return family.mean(predictor(own))

    with np.errstate(invalid="ignore"):  # a row with a missing value gets NaN
        if on_link or family.is_gaussian:
            values = predictor(weights @ coef)
        else:
            values = np.asarray(
                sum(w * response(own) for w, own in zip(weights, coef, strict=True))
            )
    if values.ndim == 1 or not isinstance(loss, ClassLoss):
        return pd.Series(values, index.copy())
    return pd.DataFrame(values, index.copy(), loss.labels[-values.shape[1] :])


def _matrix(design: Design, columns: list[int], newdata: Any) -> tuple[Floats, Floats, pd.Index]:
    """Any intercept and these columns, which are in the design's order; the offset; the index."""
    if newdata is None and design.disk is not None:
        rows = design.disk.columns(columns)
        X, offset, index = rows.X, rows.observed.offset, rows.index
    elif newdata is None:
        ones = np.ones((len(design.matrix), int(design.intercept)))
        X = np.hstack([ones, design.matrix.columns(np.array(columns, np.int64))])
        offset, index = design.offset, design.index
    else:
        keep = iter(np.isin(np.arange(len(design.columns)), columns))
        blocks = [
            block._replace(parts=tuple([part for part in block.parts if next(keep)]))
            for block in design.layout.blocks
        ]
        recipe = design.recipe([block for block in blocks if block.parts], design.intercept)
        X, offset, index = recipe.matrix(newdata)
    return X, np.zeros(len(X)) if offset is None else offset, index


def _relative(
    design: Design, columns: list[int], X: Floats, offset: Floats, newdata: Any
) -> tuple[Floats, Floats]:
    """Columns and offset, measured from the row against which a single model's risks are given."""
    rows = ModelRows(_matrix(design, columns, None)[0], design.observations, design.index)
    strata = np.zeros(len(X), np.int64) if design.strata is None else design.strata
    if design.strata is not None and newdata is not None:
        strata = design.recipe([], design.intercept).strata_of(newdata)
    count = 1 if design.strata is None else int(max(design.strata.max(), strata.max(initial=0))) + 1
    points = reference_point(rows.positive(), count)
    origin = np.where(strata[:, None] < 0, np.nan, points[strata])
    return X - np.pad(origin[:, :-1], ((0, 0), (1, 0))), offset - origin[:, -1]
