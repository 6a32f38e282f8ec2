"""Read a response as its family takes it, or say why it cannot be."""

from __future__ import annotations

import numpy as np

from holiform.data.observations import Observations
from holiform.errors import DataError, DataWarning, OptionError, warn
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
    _check_intercept(design, family)
    family.distribution.check(design)
    _check_variation(design, family, read_response(design))
    if not family.is_quasi and (doubt := family.distribution.doubt(values, design.weights)):
        warn(f"The response {name} {doubt}", DataWarning)


def _check_kind(design: Design, family: Family) -> None:
    response, categorical = design.response, family.distribution.takes_categories
    if _check_survival(design, family):
        return
    if family.distribution.takes_classes:
        if response.kind != "factor":
            call = "ordered" if family.distribution.absorbs_intercept else "factor"
            raise DataError(
                f"The {family.name} family needs a response that is a factor, and {response.name} "
                f"is not one. If its values are classes, write {call}({response.name})."
            )
        return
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
            f"The response {response.name} is a factor with {len(levels)} levels ({shown}). Use "
            'family="multinomial", or family="ordinal" if its levels have an order. Or make it '
            'numeric, or reduce it to two levels and use family="binomial".'
        )
    if not categorical:
        raise DataError(
            f"The response {response.name} is a factor ({shown}), which the {family.name} family "
            'cannot model. Use family="binomial".'
        )


def _check_survival(design: Design, family: Family) -> bool:
    """Whether the response is survival times, which only some families take, and must have."""
    response, wanted = design.response, family.distribution.takes_times
    if response.kind == "survival" and not wanted:
        raise DataError(
            f"The response {response.name} is survival times, which the {family.name} family "
            'cannot model. Use family="cox".'
        )
    if wanted and response.kind != "survival":
        raise DataError(
            f"The {family.name} family needs the response Surv(time, event) or Surv(start, stop, "
            f"event), not {response.name}."
        )
    if design.strata is not None and not wanted:
        raise OptionError(
            f"strata() gives each group its own baseline hazard, which the {family.name} family "
            "does not have. Use factor(), and name it in include."
        )
    return wanted


def _check_intercept(design: Design, family: Family) -> None:
    if design.intercept:
        return
    remedy = "Take the 0 or the - 1 out of the formula."
    if family.distribution.absorbs_intercept:
        raise OptionError(f"The {family.name} family has no intercept to remove. {remedy}")
    if family.link.is_positive:
        raise OptionError(
            f"The {family.link.name} link needs an intercept, without which a subset may be unable "
            f"to give every row a positive mean. {remedy}"
        )


def _check_variation(design: Design, family: Family, observed: Observations) -> None:
    y = observed.y if observed.weights is None else observed.y[observed.weights > 0]
    if len(y) < 2:
        raise DataError(f"A model needs at least two rows of positive weight; there are {len(y)}.")
    if (
        observed.time is None
        and y.min() == y.max()
        and (design.offset is None or y[0] in family.distribution.edges)
    ):
        raise DataError(
            f"The response {design.response.name} is constant over the rows used, so there is "
            "nothing to explain."
        )
