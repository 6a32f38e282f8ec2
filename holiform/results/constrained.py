"""The final fit of a model whose coefficients are limited by `Bounds` or a `Constraint`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from holiform.fitting.constrained import INTERCEPT, Restriction, constrain
from holiform.fitting.sample import Sample
from holiform.fitting.subset import SubsetFit, estimate
from holiform.matrix import Design, Model
from holiform.options import Options
from holiform.problem.rules import constraints_among


class Held(NamedTuple):
    fit: SubsetFit
    fields: dict[str, Any]
    """Those of `Estimates` that say what binds."""


def restrictions_of(design: Design, options: Options, model: Model) -> tuple[Restriction, ...]:
    """The limits on a model, whose columns are counted from the first after any intercept."""
    if not constraints_among(options.rules):
        return ()
    return _renumbered(options.problem(design).restrictions, model.positions)


def held_fit(
    sample: Sample, restrictions: Sequence[Restriction], kept: NDArray[np.bool_]
) -> Held | None:
    """The fit within the limits, if any of them binds.

    The sample has those of the model's columns, intercept aside, that `kept` marks.
    """
    if not restrictions or (free := estimate(sample, np.arange(sample.p))) is None:
        return None
    columns, first = np.flatnonzero(kept).tolist(), int(sample.intercept)
    fit, binding = constrain(free, _renumbered(restrictions, columns)) or (free, None)
    if binding is None:
        return None
    positions = [0] * first + [first + column for column in columns]
    fields = {
        "binding": binding.texts,
        "marked": tuple(positions[t] for t in binding.involved),
        "fixed": tuple((positions[t], value) for t, value in binding.fixed.items()),
    }
    return Held(fit, fields)


def _renumbered(limits: Sequence[Restriction], columns: Sequence[int]) -> tuple[Restriction, ...]:
    places, found = {INTERCEPT: INTERCEPT} | {j: t for t, j in enumerate(columns)}, []
    for limit in limits:
        own = {
            places[j]: x for j, x in zip(limit.columns, limit.weights, strict=True) if j in places
        }
        found.append(limit._replace(columns=tuple(own), weights=tuple(own.values())))
    return tuple(found)
