"""Figures of the best model of each size."""

from __future__ import annotations

from typing import Any

from holiform.errors import OptionError
from holiform.results.plots.canvas import (
    ACCENT,
    FAINT,
    INK,
    MOST_ROWS,
    new_figure,
    rows_figure,
    shown_of,
)
from holiform.results.record import ListedModel, Record
from holiform.selection.outcome import Status


def path(record: Record, loss: str) -> Any:
    entries = _entries(record)
    sizes = [entry.k for entry in entries]
    criterion = f"Held-out deviance per row ({record.criterion})" if record.tuning else None
    figure, axes = new_figure(9, 3.8, 1, 2, sharex=True)
    for axis, title, values in (
        (axes[0], criterion or record.criterion, [entry.criterion for entry in entries]),
        (axes[1], loss[0].upper() + loss[1:], [entry.deviance for entry in entries]),
    ):
        axis.plot(sizes, values, "-", color=INK)
        for entry, value in zip(entries, values, strict=True):
            if entry.terms is not None:
                axis.plot(entry.k, value, **_marker(entry, record))
        axis.set_title(title)
        _size_axis(axis, record)
    tuned = [s for s in record.tuning if (s.l1, s.l2) == (record.l1, record.l2)]
    if tuned:
        bars = [s.k for s in tuned], [s.loss for s in tuned], [s.standard_error for s in tuned]
        axes[0].errorbar(*bars, fmt="none", color=FAINT, zorder=0, label="± one standard error")
    _legend(figure, axes[0])
    return figure


def term_map(record: Record) -> Any:
    entries = _entries(record)
    names = list(dict.fromkeys(term for entry in entries for term in entry.terms or ()))
    row = {name: place for place, name in enumerate(names[:MOST_ROWS])}
    span = entries[-1].k - entries[0].k + 1
    figure, (axis,) = rows_figure(list(row), min(max(1.5 + 0.26 * span, 5), 24))
    for entry in entries:
        if places := [row[term] for term in entry.terms or () if term in row]:
            style = {**_marker(entry, record), "marker": "s", "markersize": 9}
            axis.plot([entry.k] * len(places), places, **style)
    axis.grid(axis="y", color="0.92")
    axis.set_axisbelow(True)
    title = f"{record.by.title()}s in the best model of each size"
    axis.set_title(shown_of(title, len(names), "that enter first"))
    _size_axis(axis, record)
    _legend(figure, axis)
    return figure


def _entries(record: Record) -> tuple[ListedModel, ...]:
    if len(record.path) < 2:
        most = max(min(record.candidates, record.best.k + 3), 2)
        raise OptionError(
            "This plot compares sizes, and the path of this fit has one. Ask for several, as in "
            f"update(k=range(1, {most + 1}))."
        )
    return record.path


def _marker(entry: ListedModel, record: Record) -> dict[str, Any]:
    chosen, proved = entry.k == record.best.k, entry.status == Status.OPTIMAL
    colour = ACCENT if chosen else INK
    return {
        "marker": "o",
        "linestyle": "none",
        "color": colour,
        "markerfacecolor": colour if proved else "white",
        "label": "selected" if chosen else None if proved else "not proved best",
    }


def _size_axis(axis: Any, record: Record) -> None:
    for entry in record.path:
        if entry.terms is None:
            note = "no valid model" + " found" * (entry.status != Status.INFEASIBLE)
            axis.axvspan(entry.k - 0.5, entry.k + 0.5, color="0.93", lw=0, zorder=0, label=note)
    axis.set_xlim(record.path[0].k - 0.5, record.path[-1].k + 0.5)
    axis.locator_params(axis="x", integer=True, nbins=12)
    axis.set_xlabel(f"Number of {record.by}s")


def _legend(figure: Any, axis: Any) -> None:
    handles, labels = axis.get_legend_handles_labels()
    if unique := dict(zip(labels, handles, strict=True)):
        figure.legend(unique.values(), unique, loc="outside lower center", ncols=4, frameon=False)
