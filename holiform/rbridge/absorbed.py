"""What R is told of a model with absorbed factors. Nothing here builds their dummies."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from holiform.matrix import Model
from holiform.rbridge import wire
from holiform.results.absorbed_estimates import AbsorbedEstimates, code_places
from holiform.results.estimates import Estimates
from holiform.support.arrays import Floats, Ints


def spans_of(estimates: Estimates) -> tuple[range, ...]:
    return estimates.spans if isinstance(estimates, AbsorbedEstimates) else ()


def outside(estimates: Estimates) -> Ints:
    """The positions of the coefficients that belong to no absorbed factor."""
    levels = [place for span in spans_of(estimates) for place in span]
    return np.delete(np.arange(len(estimates.names)), levels)


def shortened(model: Model, estimates: Estimates) -> Model:
    """The model with one column of each absorbed factor, which is enough to describe its coding."""
    terms = {model.assign[span.start] for span in spans_of(estimates)}
    blocks = [
        block._replace(parts=block.parts[:1]) if term in terms else block
        for term, block in enumerate(model.recipe.blocks)
    ]
    return replace(model, recipe=replace(model.recipe, blocks=blocks))


def without_codes(X: Floats, estimates: Estimates) -> Floats:
    return np.delete(X, code_places(spans_of(estimates)), axis=1)


def factors(model: Model, estimates: Estimates, X: Floats) -> list[dict[str, Any]]:
    """Each absorbed factor's `name`, its levels' `effects`, and the `codes` of the rows `X`."""
    spans, params = spans_of(estimates), estimates.params
    return [
        {
            "name": model.terms[model.assign[span.start]],
            "effects": wire.pack_numbers(np.r_[0.0, params[span]]),
            "codes": wire.pack_numbers(X[:, place] + 1),
        }
        for span, place in zip(spans, code_places(spans), strict=True)
    ]


def covariance_outside(estimates: Estimates) -> Floats:
    """The covariance of the coefficients `outside`.

    The root lacks only what the levels add to the intercept: to its variance and, under a sandwich,
    to its covariances, which R therefore leaves out.
    """
    if not spans_of(estimates):
        return estimates.covariance.matrix
    kept, centred = outside(estimates), estimates.centred_covariance
    root = centred.root[kept]
    root[0] -= estimates.centre[kept] @ root
    matrix = replace(centred, root=root).matrix
    matrix[0, 0] = estimates.bse[0] ** 2
    return matrix
