"""Figures with a row for each coefficient, term or method."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from holiform.errors import ArgumentTypeError
from holiform.results.anova import terms_of
from holiform.results.estimates import Estimates
from holiform.results.plots.canvas import ACCENT, FAINT, INK, MOST_ROWS, rows_figure, shown_of
from holiform.results.record import Record

_MEASURES = {
    "deviance": "Deviance",
    "test_error": "Held-out error",
    "size": "Size",
    "insignificant": "Insignificant terms",
    "seconds": "Seconds",
}


def coefficients(estimates: Estimates, record: Record) -> Any:
    """Intercepts and thresholds are left out, unless they are all there is."""
    every = np.flatnonzero(terms_of(estimates, record) >= 0)
    every = every if len(every) else np.arange(len(estimates.names))
    shown = every[:MOST_ROWS]
    names, values = [estimates.names[j] for j in shown], estimates.params[shown]
    reach, places = estimates.usual.quantile(0.95) * estimates.bse[shown], range(len(names))
    figure, (axis,) = rows_figure(names, 7.5)
    axis.axvline(0, color=FAINT, zorder=0)
    axis.errorbar(values, places, xerr=reach, fmt="o", color=INK, label="unpenalised refit")
    if record.penalised is not None:
        shrunk = np.array(record.penalised)[shown]
        axis.plot(shrunk, places, "x", color=ACCENT, zorder=3, label="penalised")
        figure.legend(loc="outside lower center", ncols=2, frameon=False)
    # Columns differ in scale, so some intervals are too short to read off the axis.
    texts = [f"{b:.3g}  [{b - r:.3g}, {b + r:.3g}]" for b, r in zip(values, reach, strict=True)]
    fixed = dict(estimates.fixed)
    texts = [
        f"{fixed[j]:.3g}  fixed" if j in fixed else x for j, x in zip(shown, texts, strict=True)
    ]
    texts = ["aliased" if np.isnan(b) else text for b, text in zip(values, texts, strict=True)]
    side = axis.secondary_yaxis("right")
    side.set_ticks(places, texts, fontsize="small")
    side.tick_params(length=0)
    side.spines["right"].set_visible(False)
    title = shown_of("Coefficients with 95% intervals", len(every), "first")
    honest = "on held-out rows" if record.held_out else "intervals ignore the selection"
    axis.set(title=title, xlabel=f"Estimate ({honest})")
    return figure


def stability(table: Any, record: Record) -> Any:
    _require(table, ["share", "kind"], "stability()")
    ranked = table.sort_values("share", ascending=False, kind="stable")
    ranked = ranked[
        (ranked["share"] > 0) | ranked.index.isin(record.terms + record.forms) | (len(table) <= 30)
    ]
    total, ranked = len(ranked), ranked.head(MOST_ROWS)
    figure, (axis,) = rows_figure(list(ranked.index), 5.5)
    rivals, chosen = (
        (ranked["kind"] == "rivals").to_numpy(),
        ranked.index.isin(record.terms + record.forms),
    )
    for name, colour, group in (
        ("selected", ACCENT, chosen),
        ("not selected", INK, ~chosen & ~rivals),
        ("any of the rivals", FAINT, rivals),
    ):
        if group.any():
            axis.barh(np.flatnonzero(group), ranked["share"][group], color=colour, label=name)
    never = f"\n({len(table) - total:,} never chosen are not shown)" * (total < len(table))
    title = shown_of("How often each term is chosen", total, "most often")
    axis.set(title=title, xlabel=f"Share of resamples{never}", xlim=(0, 1))
    axis.grid(axis="x", color="0.92")
    axis.set_axisbelow(True)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def comparison(table: Any) -> Any:
    _require(table, list(_MEASURES), "holiform.compare")
    numbers = table[list(_MEASURES)].astype("Float64").to_numpy(float, na_value=np.nan)
    measures = {
        title: values
        for title, values in zip(_MEASURES.values(), numbers.T, strict=True)
        if title == "Deviance" or np.isfinite(values).any()
    }
    figure, axes = rows_figure(list(table.index), 2.1 * len(measures), 1, len(measures))
    colours = [ACCENT if method == "holiform" else INK for method in table.index]
    for axis, (title, values) in zip(axes, measures.items(), strict=True):
        known = np.isfinite(values)
        lengths = np.where(known, values, 0)
        bars = axis.barh(range(len(values)), lengths, color=colours, height=0.65)
        style = ".2g" if title == "Seconds" else ".5g"
        texts = [format(x, style) if np.isfinite(x) else "no result" for x in values]
        axis.bar_label(bars, texts, padding=3, fontsize="small")
        axis.set(title=title, xlim=(0, 1.55 * lengths.max(initial=0) or 1), xticks=[])
        axis.spines["bottom"].set_visible(False)
        axis.tick_params(length=0)
    return figure


def _require(table: Any, columns: list[str], maker: str) -> None:
    if not isinstance(table, pd.DataFrame) or not set(columns) <= set(table.columns):
        raise ArgumentTypeError(
            f"table must be the frame that {maker} returns, with columns {', '.join(columns)}."
        )
