"""Figures of a Cox model: its survival curves, and its residuals."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from holiform.results.plots.canvas import FAINT, INK, label, new_figure
from holiform.results.plots.panels import points, smooth
from holiform.results.rows import ModelRows
from holiform.results.survival.estimates import CoxEstimates
from holiform.results.survival.residuals import CoxResiduals
from holiform.support.arrays import Floats

MOST_CURVES = 20
_MOST_BANDS = 4
_MOST_COEFFICIENTS = 10


def curves(steps: Sequence[tuple[str, Floats, Floats]], title: str) -> Any:
    """Each step function is a name, its times, and rows for the estimate and any two limits."""
    figure, (axis,) = new_figure(7.5, 4.8)
    lines, banded = [], len(steps) <= _MOST_BANDS and len(steps[0][2]) > 1
    for place, (_, times, (fit, *limits)) in enumerate(steps):
        style = {"color": INK} if len(steps) == 1 else {"linestyle": ("-", "--")[place // 10]}
        lines += axis.step(times, fit, where="post", **style)
        if banded:
            colour = lines[-1].get_color()
            axis.fill_between(times, *limits, step="post", color=colour, alpha=0.15, lw=0)
    bands = ", with 95% intervals" * banded
    axis.set(title=title, xlabel="Time", ylabel=f"Survival{bands}", ylim=(0, 1.02))
    axis.margins(x=0)
    if len(steps) > 1:
        names = [label(name) for name, _, _ in steps]
        figure.legend(lines, names, loc="outside right upper", frameon=False)
    return figure


def diagnostics(rows: ModelRows, estimates: CoxEstimates, formula: str) -> Any:
    """Residuals against the predictor, and each coefficient's course over time."""
    rows = rows.positive()
    found, eta = CoxResiduals(rows, estimates), estimates.predictor(rows.X, rows.observed.offset)
    shown = np.flatnonzero(estimates.kept)[:_MOST_COEFFICIENTS]
    across = 2 if len(shown) < 3 else 3
    down = math.ceil((2 + len(shown)) / across)
    figure, axes = new_figure(3.8 * across, 0.6 + 3 * down, down, across)
    rest = f"\n(the first {len(shown)} of {estimates.rank} coefficients)"
    figure.suptitle(label(formula, 40 * across) + rest * (len(shown) < estimates.rank))
    for axis, name, errors in zip(
        axes, ("Martingale", "Deviance"), (found.martingale, found.deviance), strict=False
    ):
        points(axis, eta, errors, np.abs(errors), rows.index)
        smooth(axis, eta, errors, rows.observed.counts, robust=False)
        axis.axhline(0, color=FAINT, linestyle=":", zorder=0)
        axis.set(title=f"{name} residuals", xlabel="Linear predictor")
    times, scaled = found.schoenfeld(scaled=True)
    for axis, place in zip(axes[2:], shown, strict=False):
        values = scaled[:, place]
        points(axis, times, values, np.abs(values), pd.Index([""] * len(times)))
        smooth(axis, times, values, np.ones(len(times)), robust=False)
        axis.axhline(estimates.coef[place], color=FAINT, linestyle="--", zorder=0)
        name = label(estimates.names[place], 32)
        axis.set(title=name, xlabel="Time", ylabel="Scaled Schoenfeld residuals")
    for axis in axes[2 + len(shown) :]:
        axis.remove()
    return figure
