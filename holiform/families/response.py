"""Read a response as its family takes it, or say why it cannot be."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from holiform.errors import DataError, DataWarning, warn
from holiform.families.family import Family
from holiform.support.arrays import Floats

if TYPE_CHECKING:
    from holiform.matrix import Design


@dataclass(frozen=True, eq=False)
class Observed:
    """The response on every row of a design, as R's `glm` holds it."""

    y: Floats
    """A proportion, for a binomial family."""
    weights: Floats | None
    """Prior weights, times the number of trials for a `cbind` response."""
    trials: Floats | None
    """The number of trials, for a `cbind` response."""


def read_response(design: Design, family: Family) -> Observed:
    """The response as numbers, with successes and failures turned into weighted proportions."""
    values = design.response.values
    if values.ndim == 1:
        return Observed(values, design.weights, None)
    trials = values.sum(axis=1)
    y = np.divide(values[:, 0], trials, out=np.zeros_like(trials), where=trials > 0)
    return Observed(y, trials if design.weights is None else trials * design.weights, trials)


def check_response(design: Design, family: Family) -> None:
    """Raise `DataError` unless the family can model this response."""
    _check_kind(design, family)
    values, name = design.response.values, design.response.name

    def refuse(wrong: np.ndarray, fault: str, remedy: str) -> None:
        if wrong.any():
            first = tuple(np.argwhere(wrong)[0])
            raise DataError(
                f"The response {name} has {fault} ({values[first]:g} in row "
                f"{design.index[first[0]]}), which the {family.name} family cannot model. {remedy}"
            )

    if family.distribution == "poisson":
        refuse(values < 0, "negative counts", 'Mend the data, or use family="gaussian".')
        if not family.is_quasi:
            remedy = 'Use family="quasipoisson", or model the count with offset(log(exposure)).'
            refuse(_fractional(values, 1e-7), "fractional counts", remedy)
    elif family.distribution == "gamma":
        refuse(values <= 0, "values that are not positive", 'family="quasipoisson" allows zeros.')
    elif family.distribution == "binomial" and values.ndim == 2:
        refuse(values < 0, "negative counts", "Write cbind(successes, failures).")
    elif family.distribution == "binomial":
        remedy = "Give 0 and 1, proportions with weights, or cbind(successes, failures)."
        refuse((values < 0) | (values > 1), "values outside [0, 1]", remedy)
    observed = read_response(design, family)
    _check_variation(design, family, observed)
    if family.name == "binomial":
        weights = 1.0 if observed.weights is None else observed.weights
        if _fractional(values if values.ndim == 2 else values * weights, 1e-3).any():
            warn(
                f"The response {name} gives non-integer numbers of successes. Pass the numbers of "
                'trials as weights, or use family="quasibinomial".',
                DataWarning,
            )


def _fractional(values: Floats, tolerance: float) -> np.ndarray:
    return np.abs(values - np.rint(values)) > tolerance


def _check_kind(design: Design, family: Family) -> None:
    response, binomial = design.response, family.distribution == "binomial"
    if response.kind == "pair" and not binomial:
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
    if not binomial:
        raise DataError(
            f"The response {response.name} is a factor ({shown}), which the {family.name} family "
            'cannot model. Use family="binomial".'
        )


def _check_variation(design: Design, family: Family, observed: Observed) -> None:
    y = observed.y if observed.weights is None else observed.y[observed.weights > 0]
    if len(y) < 2:
        raise DataError(f"A model needs at least two rows of positive weight; there are {len(y)}.")
    at_edge = not family.is_gaussian and (
        y[0] == 0 or (y[0] == 1 and family.distribution == "binomial")
    )
    if y.min() == y.max() and (design.offset is None or at_edge):
        raise DataError(
            f"The response {design.response.name} is constant over the rows used, so there is "
            "nothing to explain."
        )
