"""The rows that every method is scored on and none has seen."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from holiform.criteria.splits import as_share, draw_split
from holiform.data.observations import Observations
from holiform.data.tables import Table
from holiform.errors import DataError, DataWarning, warn
from holiform.families.family import Family
from holiform.fitting.loss import loss_of
from holiform.fitting.sample import Sample
from holiform.matrix import Design
from holiform.matrix.usable_rows import read_frequencies, read_weights
from holiform.options import Options
from holiform.selection.validation.folds import held_out_sample


def split_off(design: Design, options: Options, share: float) -> tuple[Design, Sample]:
    """The design on the rows to select on, and the `share` of the rows, or groups, that is left."""
    splitter = options.holding_out(as_share(share, "test, unless it is a data frame,"))
    training, held = draw_split(splitter, design, options.family, options.seed).sides()
    part = training.of(design)
    if held.counts is not None:  # a row may have copies on both sides
        counts = np.ones(len(design.rows))
        counts[held.rows] = held.counts
        design = replace(design, frequencies=counts)
    return part, held_out_sample(design, part, held.rows, options.family)


def read_test(design: Design, family: Family, test: Any) -> Sample:
    """The complete rows of a test frame, encoded with what the design learned from its own."""
    table = Table(test, "test")
    right, response = design.recipe(design.layout.blocks, False), design.response_recipe()
    for name in (*response.kinds, *right.kinds):
        if name not in table:
            raise DataError(table.absence(name))
    (X, offset, _), left = right.matrix(test), response.matrix(test)[0]
    weights = read_weights(design.weights_name, table)
    weights = np.ones(table.n) if weights is None else weights
    if (counts := read_frequencies(design.frequencies_name, table)) is not None:
        weights = weights * counts
    kind, levels = design.response.kind, design.response.levels
    # A response of levels has a column for each. A logical one ends with that of success.
    values = left if kind in ("pair", "survival") else left[:, -1]
    values = left @ np.arange(len(levels)) if kind == "factor" else values
    strata = None if design.strata is None else right.strata_of(test)
    observed = Observations.of(
        values, weights, offset, survival=kind == "survival", strata=strata, levels=levels
    )

    complete = ~np.isnan(observed.plus_offset(X.sum(axis=1) + left.sum(axis=1) + weights))
    complete &= True if strata is None else strata >= 0
    if not (kept := complete & (observed.w > 0)).any():
        raise DataError("test has no complete row of positive weight.")
    if not complete.all():
        warn(
            f"{np.sum(~complete)} of the {table.n} rows of test lack a value, so no method is "
            "scored on them.",
            DataWarning,
        )
    observed = observed.take(kept)
    if family.is_glm:
        _check_range(observed.y, family, design.response.name)
    return Sample(X[kept], loss_of(observed, family, design.intercept))


def _check_range(y: np.ndarray, family: Family, name: str) -> None:
    known = family.at(1.0) if family.name == "negbin" else family
    with np.errstate(all="ignore"):
        impossible = ~np.isfinite(known.curves(np.full(len(y), 0.5), y)[0])
    if impossible.any():
        raise DataError(
            f"In test, the response {name} has the value {y[impossible][0]:g}, which the "
            f"{family.name} family cannot model."
        )
