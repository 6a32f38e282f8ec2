"""The binomial loss with a probit link."""

from __future__ import annotations

import math

from holiform.engines.native.compiled.jit import kernel
from holiform.engines.native.likelihood.losses.binomial_logit import known as known
from holiform.engines.native.likelihood.rows import Rows

CANONICAL = False


@kernel
def normal_tail(t: float) -> tuple[float, float, float]:
    """-log Φ(t), its hazard φ/Φ, and its second derivative."""
    if t > -30:
        far = 0.5 * math.erfc(abs(t) / math.sqrt(2))
        loss = -math.log1p(-far) if t > 0 else -math.log(far)
        hazard = math.exp(loss - 0.5 * t * t) / math.sqrt(2 * math.pi)
    else:
        hazard = -(t + 1 / (t + 2 / (t + 3 / (t + 4 / (t + 5 / t)))))
        loss = 0.5 * t * t + math.log(hazard * math.sqrt(2 * math.pi))
    return loss, hazard, min(max(hazard * (hazard + t), 0.0), 1.0)


@kernel
def row_curves(rows: Rows, i: int, eta: float, y: float) -> tuple[float, float, float]:
    loss, slope, curvature = rows.known[i], 0.0, 0.0
    for sign, share in ((1.0, y), (-1.0, 1 - y)):
        if share > 0:
            tail, hazard, second = normal_tail(sign * eta)
            loss += share * tail
            slope -= share * sign * hazard
            curvature += share * second
    return loss, slope, curvature


@kernel
def row_mean(eta: float) -> float:
    return 0.5 * math.erfc(-eta / math.sqrt(2))
