"""Each variable's fitted curve with its band and partial residuals, as in R's `termplot`."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from holiform.data.columns import LOGICAL_LEVELS, Column, as_moments, label_of
from holiform.errors import OptionError
from holiform.fitting.covariance import Covariance
from holiform.formula.language.syntax import walk
from holiform.matrix import Recipe
from holiform.results.plots.canvas import ACCENT, FAINT, INK, label, new_figure
from holiform.support.arrays import Floats

_GRID = 200
_MOST_POINTS, _MOST_PANELS, _MOST_TICKS = 3000, 36, 20
_LEVEL = 0.95


class Predictor(NamedTuple):
    """A linear predictor, with a coefficient for each column of the recipe's model matrix."""

    coef: Floats
    covariance: Covariance
    name: str = ""


class Effect(NamedTuple):
    """The model's columns as one variable moves and the others stay at typical values.

    They are centred, so that the effect averages zero over the rows.
    """

    name: str
    grid: Column
    on_grid: Floats
    present: Any
    """The rows that have the variable."""
    places: Floats
    """Where those rows lie on the axis."""
    on_rows: Floats
    discrete: bool
    crossed: bool


def effects(
    recipe: Recipe,
    variables: Mapping[str, Column],
    counts: Floats,
    predictors: Sequence[Predictor],
    residuals: Floats | None,
    scale: str,
) -> Any:
    """A panel for each variable. `residuals` are on the predictor's `scale`, as working ones are.

    `variables` holds the data's columns in the rows fitted, each of which stands for `counts` rows.
    """
    if not (names := list(_drawable(recipe, variables))):
        raise OptionError("The model has no variable whose effect could be drawn.")
    shown = names[:_MOST_PANELS]
    across = min(len(shown), 3 if len(shown) != 4 else 2)
    down = math.ceil(len(shown) / across)
    figure, axes = new_figure(0.8 + 3.4 * across, 0.6 + 2.8 * down, down, across)
    for axis, name in zip(axes, shown, strict=False):
        effect = effect_of(recipe, variables, counts, name)
        _draw_rows(axis, effect, predictors[0], residuals)
        for place, predictor in enumerate(predictors):
            several = len(predictors) > 1
            shift = 0.5 * (place + 0.5) / len(predictors) - 0.25
            _draw_curve(axis, effect, predictor, f"C{place}" if several else ACCENT, shift)
        _name_axis(axis, effect)
    for axis in axes[len(shown) :]:
        axis.remove()
    if len(predictors) > 1:
        handles = axes[0].get_legend_handles_labels()
        figure.legend(*handles, loc="outside lower center", ncols=4, frameon=False)
    title = "Effects with 95% bands" + " and partial residuals" * (residuals is not None)
    figure.suptitle(title + f" (the first {len(shown)} of {len(names)})" * (shown != names))
    figure.supylabel(label(f"Effect on {scale}"), fontsize="medium")
    return figure


def effect_of(recipe: Recipe, variables: Mapping[str, Column], counts: Floats, name: str) -> Effect:
    column = variables[name]
    present = ~column.missing()
    distinct, place = np.unique(column.values[present], return_inverse=True)
    users = {i: x for i, x in recipe.encoders.items() if name in x.sources}
    as_factor = any(encoder.levels and encoder.kind != "logical" for encoder in users.values())
    discrete = column.coded or column.kind == "logical" or as_factor or len(distinct) == 2
    grid = distinct
    if not discrete:  # with more points where the rows are, since powers bend fast near zero
        among = distinct[np.linspace(0, len(distinct) - 1, _GRID).astype(int)]
        grid = np.union1d(np.linspace(distinct[0], distinct[-1], _GRID), among)
    values = np.concatenate([grid, distinct])
    held = {
        other: _typical(x, counts).take(np.zeros(len(values), int))
        for other, x in variables.items()
    }
    X = recipe.columns_for({**held, name: column._replace(values=values)})
    X -= np.average(X[len(grid) :], axis=0, weights=np.bincount(place, counts[present]))
    crossed = any(
        len({source for i in block.variables for source in recipe.encoders[i].sources}) > 1
        for block in recipe.blocks
        if not users.keys().isdisjoint(block.variables)
    )
    places = (place if discrete else distinct[place]).astype(float)
    on_grid, on_rows = X[: len(grid)], X[len(grid) :][place]
    grid_column = column._replace(values=grid)
    return Effect(name, grid_column, on_grid, present, places, on_rows, discrete, crossed)


def _drawable(recipe: Recipe, variables: Mapping[str, Column]) -> Iterator[str]:
    """A matrix has no axis, and a lag is no function of its column's value."""
    encoders = recipe.encoders.values()
    lagged = [x for x in encoders if any(map(recipe.outside.is_sequential, walk(x.node)))]
    barred = {name for encoder in lagged for name in encoder.sources}
    for name in dict.fromkeys(name for encoder in encoders for name in encoder.sources):
        if name not in barred and variables[name].values.ndim == 1:
            yield name


def _typical(column: Column, counts: Floats) -> Column:
    """A row that has the commonest level, or the median."""
    rows = np.flatnonzero(~column.missing())
    if column.coded:
        return column._replace(values=np.array([column.counts(counts).argmax()]))
    rows = rows[np.argsort(column.values[rows].reshape(len(rows), -1)[:, 0], kind="stable")]
    ends = counts[rows].cumsum()
    return column.take(rows[[np.searchsorted(ends, ends[-1] / 2)]])


def _on_axis(effect: Effect, values: Floats) -> Any:
    return as_moments(values) if effect.grid.kind == "date" and not effect.discrete else values


def _draw_rows(axis: Any, effect: Effect, predictor: Predictor, residuals: Floats | None) -> None:
    """Of many rows, an even share. Far residuals are arrows at the edge; without any, a rug."""
    count = len(effect.places)
    drawn = np.linspace(0, count - 1, min(count, _MOST_POINTS)).round().astype(int)
    jitter = np.random.default_rng(0).uniform(-0.2, 0.2, len(drawn)) * effect.discrete
    x = _on_axis(effect, effect.places[drawn] + jitter)
    axis.axhline(0, color=FAINT, linestyle=":", zorder=0)
    along = axis.get_xaxis_transform()
    if residuals is None:
        axis.plot(x, np.full(len(drawn), 0.02), "|", color=INK, alpha=0.3, transform=along)
        return
    errors = residuals[effect.present][drawn]
    partial = effect.on_rows[drawn] @ predictor.coef + errors
    (low, high), many = _window(partial, errors), len(drawn) > 300
    near, size = (low <= partial) & (partial <= high), 3 if many else 6
    axis.plot(x[near], partial[near], ".", color=INK, markersize=size, alpha=0.35 if many else 0.6)
    for far, edge, marker in ((partial < low, 0.015, "v"), (partial > high, 0.985, "^")):
        if far.any():
            axis.plot(x[far], np.full(far.sum(), edge), marker, color=INK, ms=4, transform=along)


def _window(partial: Floats, errors: Floats) -> tuple[float, float]:
    """The range to show. A few vast errors, as a GLM's working residuals have, would flatten it."""
    lower, upper = np.quantile(errors, [0.05, 0.95])
    usual = partial[(2 * lower - upper <= errors) & (errors <= 2 * upper - lower)]
    shown = usual if np.ptp(partial) > 1.5 * np.ptp(usual) else partial
    return shown.min(), shown.max()


def _draw_curve(axis: Any, effect: Effect, predictor: Predictor, colour: str, shift: float) -> None:
    curve, covariance = effect.on_grid @ predictor.coef, predictor.covariance
    reach = covariance.quantile(_LEVEL) * covariance.of(effect.on_grid).standard_errors
    style = {"color": colour, "label": label(predictor.name), "zorder": 3}
    if effect.discrete:
        axis.errorbar(np.arange(len(curve)) + shift, curve, yerr=reach, fmt="o", **style)
        return
    x = _on_axis(effect, effect.grid.values)
    axis.fill_between(x, curve - reach, curve + reach, color=colour, alpha=0.25, lw=0, zorder=2.5)
    axis.plot(x, curve, **style)


def _name_axis(axis: Any, effect: Effect) -> None:
    grid = effect.grid
    axis.set_xlabel(label(effect.name) + "\n(others at their median or mode)" * effect.crossed)
    if effect.discrete:
        levels = LOGICAL_LEVELS if grid.kind == "logical" else grid.levels
        names = [levels[int(x)] if levels else label_of(x) for x in grid.values.tolist()]
        places = range(0, len(names), math.ceil(len(names) / _MOST_TICKS))
        texts = [label(names[place], 18) for place in places]
        turned = {"rotation": 45, "ha": "right"} if sum(map(len, texts)) > 28 else {}
        axis.set_xticks(places, texts, **turned)
    elif grid.kind == "date":
        axis.tick_params(axis="x", labelrotation=45)
