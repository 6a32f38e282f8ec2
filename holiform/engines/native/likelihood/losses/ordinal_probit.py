"""The ordered probit loss, -log(Φ(a) - Φ(b)), a row at a time."""

from __future__ import annotations

import math

from holiform.engines.native.compiled.jit import inlined, kernel
from holiform.engines.native.compiled.lanes import WIDTH, Lanes, load, maximum, store
from holiform.engines.native.likelihood import thresholds
from holiform.engines.native.likelihood.losses.binomial_probit import normal_tail
from holiform.engines.native.likelihood.rows import FARTHEST
from holiform.engines.native.likelihood.thresholds import OPEN, Intervals

SHARED = thresholds


@kernel
def normal_interval(a: float, b: float) -> tuple[float, float, float, float, float]:
    """The loss, the ends' pulls φ/P, and how far each end is from the mean between them.

    An interval above zero is reflected below it, where Φ keeps its digits.
    """
    near, far = (-b, -a) if a + b > 0 else (a, b)
    if near > OPEN / 2:
        return 0.0, 0.0, 0.0, 0.0, 0.0
    loss, near_pull, _ = normal_tail(near)
    far_pull = 0.0
    if far > -OPEN / 2:
        far_loss, far_pull, _ = normal_tail(far)
        ratio = min(math.exp(loss - far_loss), 1 - 1e-16)
        near_pull, far_pull = near_pull / (1 - ratio), far_pull * ratio / (1 - ratio)
        loss -= math.log1p(-ratio)
    upper, lower = (far_pull, near_pull) if a + b > 0 else (near_pull, far_pull)
    return loss, upper, lower, max(a + upper - lower, 0.0), max(lower - upper - b, 0.0)


@kernel
def interval_curves(intervals: Intervals, at: int) -> None:
    upper, lower = intervals.upper, intervals.lower
    for i in range(at, at + WIDTH):
        loss, up, down, above, below = normal_interval(upper.value[i], lower.value[i])
        intervals.losses[i], intervals.coupling[i] = loss, up * down
        upper.pull[i], upper.curvature[i] = up, up * above
        lower.pull[i], lower.curvature[i] = down, down * below


@inlined
def falls(intervals: Intervals, at: int) -> tuple[Lanes, Lanes]:
    """By how much the move lowers the upper pull and the lower, to first order."""
    up, down = load(intervals.upper.move, at), 0.0 - load(intervals.lower.move, at)
    both = load(intervals.coupling, at) * (up + down)
    upper, lower = load(intervals.upper.curvature, at), load(intervals.lower.curvature, at)
    return both + upper * up, both + lower * down


@kernel
def interval_gaps(intervals: Intervals, at: int) -> Lanes:
    above, below = falls(intervals, at)
    store(intervals.upper.kept, at, load(intervals.upper.pull, at) - above)
    store(intervals.lower.kept, at, load(intervals.lower.pull, at) - below)
    for i in range(at, at + WIDTH):
        intervals.kept[i] = row_gap(intervals, i)
    return load(intervals.kept, at)


@kernel
def row_gap(intervals: Intervals, i: int) -> float:
    """The gap of the plane with the pulls that the ends keep, by the tangent at the moved ends.

    The Hessian is an M-matrix. So if shifting both ends by t, one way and the other, carries both
    slopes past the wanted ones, the plane touches within t in each end.
    """
    upper, lower = intervals.upper, intervals.lower
    a, b = upper.value[i] + upper.move[i], lower.value[i] + lower.move[i]
    wanted_up, wanted_down = upper.kept[i], lower.kept[i]
    worst = intervals.losses[i] + 2 * FARTHEST * (abs(wanted_up) + abs(wanted_down))
    if not a > b + 1e-6:
        return worst
    loss, up, down, above, below = normal_interval(a, b)
    shift = max(shift_between(up, wanted_up, above), shift_between(down, wanted_down, below))
    gap = intervals.losses[i] - loss + wanted_down * lower.move[i] - wanted_up * upper.move[i]
    gap += 1.01 * shift * (abs(up - wanted_up) + abs(down - wanted_down))
    return gap if gap < worst else worst


@kernel
def shift_between(pull: float, wanted: float, rate: float) -> float:
    """A shift that takes a pull past the wanted one.

    In the shift, a pull is convex and its logarithm is concave, with a slope of `rate` in size.
    """
    if pull == wanted:
        return 0.0
    return abs(pull - wanted) / (rate * min(pull, wanted)) if wanted > 0 else math.inf


@inlined
def interval_strains(intervals: Intervals, at: int) -> Lanes:
    above, below = falls(intervals, at)
    above /= maximum(load(intervals.upper.pull, at), 1e-300)
    return maximum(above, below / maximum(load(intervals.lower.pull, at), 1e-300))
