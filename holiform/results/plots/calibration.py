"""How well the fitted probabilities of each class match the shares observed."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from holiform.results.plots.canvas import FAINT, INK, label, new_figure
from holiform.support.arrays import Floats

_GROUPS = 10
_MOST_PANELS = 16
_Z = 1.96


def calibration(
    own: Floats, shares: Floats, weights: Floats, classes: Sequence[str], formula: str
) -> Any:
    """`own` marks each row's class, and `shares` are its probabilities."""
    shown, used = classes[:_MOST_PANELS], weights > 0
    across = 2 if len(shown) == 4 else min(len(shown), 3 if len(shown) < 10 else 4)
    down = math.ceil(len(shown) / across)
    figure, axes = new_figure(3.2 * across, 0.5 + 3.1 * down, down, across)
    rest = f"\n(the first {len(shown)} of {len(classes)} classes)" * (len(shown) < len(classes))
    figure.suptitle(label(formula, 33 * across) + rest, fontsize="medium")
    for place, name in enumerate(shown):
        axis = axes[place]
        fitted, seen, size = _grouped(shares[used, place], own[used, place], weights[used])
        # Wilson's interval, which has a width even where no row of a group is of the class.
        middle = (seen * size + _Z**2 / 2) / (size + _Z**2)
        reach = _Z * np.sqrt(seen * (1 - seen) * size + _Z**2 / 4) / (size + _Z**2)
        axis.vlines(fitted, middle - reach, middle + reach, color=INK, linewidth=1)
        axis.plot(fitted, seen, "o", color=INK)
        axis.axline((fitted[0], fitted[0]), slope=1, color=FAINT, linestyle="--", zorder=0)
        axis.set(title=label(name), xlabel="Fitted probability", ylabel="Share observed")
    for axis in axes[len(shown) :]:
        axis.remove()
    return figure


def _grouped(fitted: Floats, seen: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """Means in groups of about equal weight, and that weight. Equal probabilities stay together."""
    _, value = np.unique(fitted.round(12), return_inverse=True)
    totals = np.bincount(value, weights)
    tenth = ((totals.cumsum() - totals / 2) / totals.sum() * _GROUPS).astype(int)
    _, group = np.unique(tenth[value], return_inverse=True)
    size = np.bincount(group, weights).astype(float)
    means = (np.bincount(group, weights * x) / size for x in (fitted, seen))
    return next(means), np.minimum(next(means), 1.0), size
