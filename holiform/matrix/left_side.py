"""Encode the left side of a formula."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from holiform.errors import DataError
from holiform.formula.evaluate.environment import Environment, Outside
from holiform.formula.language.syntax import Name, is_call
from holiform.formula.variables import Variable
from holiform.matrix.candidates import Response
from holiform.matrix.encoders import Encoder, learn


def is_survival(encoder: Encoder, outside: Outside) -> bool:
    return is_call(encoder.node, "Surv") and "Surv" not in outside.functions


def is_pair(encoder: Encoder, outside: Outside) -> bool:
    """Whether a response holds successes and failures."""
    return encoder.width == 2 and not is_survival(encoder, outside)


def learn_response(variable: Variable, rows: Environment) -> tuple[Encoder, NDArray[Any]]:
    encoder, values = learn(variable, rows)
    pair = encoder.width == 2 and (isinstance(encoder.node, Name) or is_call(encoder.node, "cbind"))
    if encoder.width > 1 and not pair and not is_survival(encoder, rows.outside):
        raise DataError(
            f"The response {variable.name} has {encoder.width} columns. It must be one, or "
            "cbind(successes, failures), or Surv(time, event)."
        )
    return encoder, values


def as_response(encoder: Encoder, values: NDArray[Any], outside: Outside) -> Response:
    values = np.array(values, float)
    if encoder.width > 1:
        return Response(encoder.name, values, "pair" if is_pair(encoder, outside) else "survival")
    if encoder.kind in ("factor", "ordered"):
        return Response(encoder.name, values, "factor", encoder.levels, encoder.kind == "ordered")
    kind: Any = encoder.kind
    return Response(encoder.name, values.reshape(-1), kind)
