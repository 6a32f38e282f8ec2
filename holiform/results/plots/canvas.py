"""What all figures share: colours, labels and a size that suits their rows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from holiform.errors import MissingDependencyError

INK, ACCENT, FAINT = "#27567b", "#c8402f", "#b4bcc4"
ROW_INCHES = 0.24
MOST_ROWS = 200
_LONGEST_LABEL = 48


def pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise MissingDependencyError(
            "Plots need matplotlib. Install it with: pip install matplotlib"
        ) from error
    return pyplot


def new_figure(width: float, height: float, *grid: int, **options: Any) -> tuple[Any, list[Any]]:
    """A figure of this size in inches, and its axes."""
    figure, axes = pyplot().subplots(
        *grid, figsize=(width, height), layout="constrained", squeeze=False, **options
    )
    for axis in axes.flat:
        axis.spines[["top", "right"]].set_visible(False)
    return figure, list(axes.flat)


def rows_figure(
    names: Sequence[Any], width: float, *grid: int, **options: Any
) -> tuple[Any, list[Any]]:
    """A figure with a labelled row for each name, top down, and `width` inches beside them."""
    labels = list(map(label, names))
    margin = 0.085 * max(map(len, labels), default=0)
    height = 1.6 + ROW_INCHES * len(labels)
    figure, axes = new_figure(width + margin, height, *grid, sharey=True, **options)
    axes[0].set_yticks(range(len(labels)), labels)
    axes[0].set_ylim(max(len(labels), 1) - 0.4, -0.6)
    return figure, axes


def label(name: Any, longest: int = _LONGEST_LABEL) -> str:
    """A name as plain text. A long one loses its middle, since levels differ at the end."""
    text = " ".join(str(name).split())
    if len(text) > longest:
        text = f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"
    return text.replace("$", r"\$")


def shown_of(title: str, total: int, which: str) -> str:
    return title if total <= MOST_ROWS else f"{title}\n(the {MOST_ROWS} {which}, of {total:,})"
