"""The figure of the models that are near the best."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from holiform.results.plots.canvas import ACCENT, INK, MOST_ROWS, rows_figure, shown_of
from holiform.support.arrays import Floats

_LEAST_OUTLINED = 0.004


def model_map(holds: pd.DataFrame, weights: Floats, criterion: str, complete: bool) -> Any:
    """A column for each model, as wide as its weight, so a row's ink is the term's importance.

    `holds` says which models, in its rows, hold which terms.
    """
    shown = (weights @ holds).head(MOST_ROWS)
    figure, (axis,) = rows_figure(list(shown.index), 6.5)
    starts = np.cumsum(weights) - weights
    for row, name in enumerate(shown.index):
        places = np.flatnonzero(holds[name])
        axis.broken_barh(
            list(zip(starts[places], weights[places], strict=True)),
            (row - 0.4, 0.8),
            facecolors=[INK if place else ACCENT for place in places],
            linewidth=0,
            antialiased=False,
        )
    for edge in (starts + weights)[weights > _LEAST_OUTLINED]:
        axis.axvline(edge, color="white", linewidth=0.6)
    side = axis.secondary_yaxis("right")
    side.set_ticks(range(len(shown)), [f"{share:.2f}" for share in shown], fontsize="small")
    side.tick_params(length=0)
    side.set_ylabel("Importance")
    side.spines["right"].set_visible(False)
    title = f"Terms of the models near the best {criterion}" + " (incomplete)" * (not complete)
    axis.set_title(shown_of(title, holds.shape[1], "most important"))
    axis.set(xlabel=f"Weight of the {len(holds):,} models, best first", xlim=(0, 1))
    return figure
