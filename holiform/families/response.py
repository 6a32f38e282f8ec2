"""Read a response as its family takes it, or say why it cannot be."""

from __future__ import annotations

import numpy as np

from holiform.data.observations import Observations
from holiform.errors import DataError, DataWarning, warn
from holiform.families.family import Family
from holiform.matrix import Design


def read_response(design: Design) -> Observations:
    """The design's response as numbers, with its weights and offset."""
    return design.observations


def check_response(design: Design, family: Family) -> None:
    """Raise `DataError` unless the family can model this response."""
    _check_kind(design, family)
    values, name = design.response.values, design.response.name
    for fault in family.distribution.faults(values, family.is_quasi):
        if fault.where.any():
            first = tuple(np.argwhere(fault.where)[0])
            raise DataError(
                f"The response {name} has {fault.description} ({values[first]:g} in row "
                f"{design.index[first[0]]}), which the {family.name} family cannot model. "
                f"{fault.remedy}"
            )
    _check_variation(design, family, read_response(design))
    if not family.is_quasi and (doubt := family.distribution.doubt(values, design.weights)):
        warn(f"The response {name} {doubt}", DataWarning)


def _check_kind(design: Design, family: Family) -> None:
    response, categorical = design.response, family.distribution.takes_categories
    if response.kind == "pair" and not categorical:
        raise DataError(
            f"The response {response.name} has two columns, which the {family.name} family cannot "
            'model. For successes and failures use family="binomial".'
        )
    if response.kind != "factor":
        return
    levels = list(response.levels or ())
    shown = ", ".join(map(repr, levels[:4])) + (", ..." if len(levels) > 4 else "")
    if len(levels) > 2:
        raise DataError(
            f"The response {response.name} is a factor with {len(levels)} levels ({shown}). Make "
            'it numeric, or reduce it to two levels and use family="binomial".'
        )
    if not categorical:
        raise DataError(
            f"The response {response.name} is a factor ({shown}), which the {family.name} family "
            'cannot model. Use family="binomial".'
        )


def _check_variation(design: Design, family: Family, observed: Observations) -> None:
    y = observed.y if observed.weights is None else observed.y[observed.weights > 0]
    if len(y) < 2:
        raise DataError(f"A model needs at least two rows of positive weight; there are {len(y)}.")
    if y.min() == y.max() and (design.offset is None or y[0] in family.distribution.edges):
        raise DataError(
            f"The response {design.response.name} is constant over the rows used, so there is "
            "nothing to explain."
        )
