"""The binomial loss with a complementary log-log link."""

from __future__ import annotations

import math

from holiform.engines.native.compiled.jit import kernel
from holiform.engines.native.likelihood.losses.binomial_logit import known as known
from holiform.engines.native.likelihood.rows import Rows

CANONICAL = False


@kernel
def row_curves(rows: Rows, i: int, eta: float, y: float) -> tuple[float, float, float]:
    rate = math.exp(min(max(eta, -300.0), 300.0))
    mean = -math.expm1(-rate)
    hazard, failure = rate * math.exp(-rate) / mean, (1 - y) * rate
    curvature = failure + y * max(hazard * (rate / mean - 1), 0.0)
    return failure - y * math.log(mean) + rows.known[i], failure - y * hazard, curvature


@kernel
def row_mean(eta: float) -> float:
    return -math.expm1(-math.exp(min(eta, 300.0)))
