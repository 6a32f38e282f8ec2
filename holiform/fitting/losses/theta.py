"""The proof that no other θ gives a negative binomial model a lower loss.

The loss at θ is D(θ) + gap(θ), where D is half the least deviance of the GLM at θ. For fixed
means, a row adds ∫ (y - t)/t · θ/(θ + t) dt from μ to y to D, which is concave and rising in θ,
and zero at zero. The least of such functions over the coefficients is so too, with any penalty or
constraint. So between two values of θ a chord lies below D, and tangents lie below the gap, which
is convex and positive. Intervals are halved until these bounds clear the best loss known.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from holiform.support.arrays import Floats

_OUTWARD = 20.0
"""The factor by which the search moves toward zero or infinity."""


class Point(NamedTuple):
    theta: float
    deviance: float
    """D(θ)."""
    gap: float
    slope: float
    """Of the gap."""
    coef: Floats

    @property
    def loss(self) -> float:
        return self.deviance + self.gap


def find_lower(first: Point, target: float, at: Callable[[float, Floats], Point]) -> Point | None:
    """A point whose loss is under `target`, or None if it is proved that there is none.

    `at` gives the point for a θ, and takes coefficients to start from.
    """
    if first.loss < target:
        return first
    stack: list[tuple[Point | None, Point | None]] = [(None, first), (first, None)]
    while stack and target > 0:
        low, high = stack.pop()
        if _bound(low, high) >= target:
            continue
        if low and high:
            if high.theta < low.theta * (1 + 1e-9):
                continue  # only rounding error is left
            middle = at(math.sqrt(low.theta * high.theta), (low.coef + high.coef) / 2)
        else:
            end = low or high
            assert end is not None
            middle = at(end.theta * _OUTWARD ** (1 if low else -1), end.coef)
        if middle.loss < target:
            return middle
        stack += [(low, middle), (middle, high)]
    return None


def _bound(low: Point | None, high: Point | None) -> float:
    """On the loss between two points. None stands for zero, or on the right for infinity."""
    if high is None:
        assert low is not None
        return low.deviance
    if low is None:
        return min(high.gap - high.slope * high.theta, high.loss)
    width, turn = high.theta - low.theta, high.slope - low.slope
    crossing = (low.gap - high.gap + high.slope * width) / turn if turn > 0 else 0.0
    rise = (high.deviance - low.deviance) / width + low.slope
    return min(low.loss, high.loss, low.loss + rise * min(max(crossing, 0.0), width))
