"""Saishu, Kudo and Takano's five ways to choose tangent lines beforehand.

With a canonical link a row's loss is b(u) - y·u plus a constant, where b is exp for counts and
log(1 + exp) for the logit. The gap under a tangent does not depend on y (their Theorem 2), so one
set of points on b serves every row. The asymptotes of b are always among the lines.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from holiform.families.family import Family
from holiform.support.arrays import Floats

_GRID = 1001
_MOST_ROUNDS = 2000


@dataclass(frozen=True, eq=False)
class Curve:
    """The function b on the interval where it matters, and where the rows are expected to lie."""

    family: Family
    low: float
    high: float
    predictors: Floats

    @property
    def grid(self) -> Floats:
        return np.linspace(self.low, self.high, _GRID)

    def at(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """b and its first two derivatives: the loss of a row whose response is zero."""
        return self.family.curves(points, np.zeros_like(points))

    def lines(self, points: Floats) -> tuple[Floats, Floats]:
        """Slopes and intercepts of the asymptotes and the tangents at these ascending points."""
        value, slope, _ = self.at(points)
        right = list(self.family.distribution.edges[1:])  # the slope of b is the mean
        slopes = np.concatenate([[0.0], slope, right])
        return slopes, np.concatenate([[0.0], value - slope * points, [0.0] * len(right)])

    def gap(self, points: Floats, where: Floats) -> Floats:
        """How far b lies above all of `lines`."""
        slopes, intercepts = self.lines(points)
        return self.at(where)[0] - (np.outer(where, slopes) + intercepts).max(axis=1)


def corners(slopes: Floats, intercepts: Floats) -> Floats:
    """Where each line meets the next: their (19)."""
    return -np.diff(intercepts) / np.diff(slopes)


def equal_spacing(curve: Curve, count: int) -> Floats:
    return np.linspace(curve.low, curve.high, count)


def gap_greedy(curve: Curve, count: int) -> Floats:
    """Each new point goes where the gap is widest (Naganuma et al.)."""
    grid, points = curve.grid, np.empty(0)
    for _ in range(count):
        points = np.union1d(points, grid[curve.gap(points, grid).argmax()])
    return points


def area_greedy(curve: Curve, count: int) -> Floats:
    """Each new point leaves the least area between b and the lines (Sato et al.)."""
    return _greedy(curve, count, curve.grid, np.ones(_GRID), power=1)


def adaptive_greedy(curve: Curve, count: int) -> Floats:
    """Each new point leaves the least sum of squared gaps at the full model's predictors: (18)."""
    where, rows = curve.predictors, np.ones(len(curve.predictors))
    if len(where) > _GRID:
        rows, edges = np.histogram(where, _GRID)
        where = (edges[:-1] + edges[1:]) / 2
    return _greedy(curve, count, where, rows.astype(float), power=2)


def _greedy(curve: Curve, count: int, where: Floats, weights: Floats, power: int) -> Floats:
    grid = curve.grid
    value, slope, _ = curve.at(grid)
    under_each = curve.at(where)[0] - value[:, None] - slope[:, None] * (where - grid[:, None])
    under_each **= power
    left, work = curve.gap(np.empty(0), where) ** power, np.empty_like(under_each)
    chosen = []
    for _ in range(count):
        chosen.append((np.minimum(under_each, left, out=work) @ weights).argmin())
        left = work[chosen[-1]].copy()
    return np.unique(grid[chosen])


def simultaneous(curve: Curve, count: int) -> Floats:
    """All points together leave the least area: (20) to (22).

    The area under a line over its segment is the width times its height at the middle, which the
    tangent at the middle makes greatest. So moving each point to the middle of its segment never
    does harm, and ends at a stationary point. It starts from the spacing that is best for many
    lines, whose density is the cube root of the curvature.
    """
    grid = curve.grid
    mass = np.cumsum(np.cbrt(curve.at(grid)[2]))
    points = np.interp((np.arange(count) + 0.5) / count, mass / mass[-1], grid)
    for _ in range(_MOST_ROUNDS):
        ends = np.append(corners(*curve.lines(points)), curve.high)[: count + 1]
        ends = np.clip(ends, curve.low, curve.high)
        before, points = points, (ends[:-1] + ends[1:]) / 2
        if np.abs(points - before).max() < 1e-6 * (curve.high - curve.low):
            break
    return points


METHODS: dict[str, Callable[[Curve, int], Floats]] = {
    "equal": equal_spacing,
    "area": area_greedy,
    "gap": gap_greedy,
    "adaptive": adaptive_greedy,
    "simultaneous": simultaneous,
}
