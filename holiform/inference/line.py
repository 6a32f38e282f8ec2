"""Find the stretches of a line on which a costly yes-or-no question has the answer yes."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

import numpy as np

from holiform.support.arrays import Floats

STEP = 0.25
"""The spacing of probes near the estimate and near the null value, in standard errors."""
_DENSE, _GROWTH = 2.0, 0.5
"""Beyond this distance, the spacing grows by this share of the excess."""
REACH = 40.0
"""How far probes go beyond both. The answer at the last one is taken to hold from there on."""
_PRECISION = 2e-3


def probes(null: float) -> list[float]:
    """Ascending points, dense around 0 (which is among them) and around `null`."""
    points = [0.0]
    for sign in (-1, 1):
        at = 0.0
        while at < max(sign * null, 0) + REACH:
            distance = min(at, abs(at - sign * null))
            at += max(STEP + _GROWTH * max(distance - _DENSE, 0), 1e-12 * at)
            points.append(sign * at)
    return sorted(points)


def stretches(holds: Callable[[float], bool], null: float) -> Floats:
    """Rows of (start, end), where `holds` is true at 0.

    An end at distance d from a normal's mean moves its tail areas by a factor of about
    exp(d·error), and one close to 0 is itself a tail. The precision of each end allows for both.
    """
    points = probes(null)
    answers = [at == 0 or bool(holds(at)) for at in points]
    ends = [-math.inf] * answers[0]
    for (left, was), (right, now) in itertools.pairwise(zip(points, answers, strict=True)):
        if was != now:
            inside, outside = (left, right) if was else (right, left)
            while abs(inside - outside) > _tolerance(inside, null):
                middle = (inside + outside) / 2
                inside, outside = (middle, outside) if holds(middle) else (inside, middle)
            ends.append((inside + outside) / 2)
    return np.reshape(ends + [math.inf] * answers[-1], (-1, 2))


def _tolerance(at: float, null: float) -> float:
    distance = min(abs(at), abs(at - null))
    far = distance**2 / 1000 if distance > 10 else 0.0
    return max(_PRECISION * min(abs(at), 1.0), far, 1e-7, 1e-12 * abs(at))
