"""The four diagnostic panels of R's `plot.lm`."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from holiform.data.moments import quantile
from holiform.results.estimates import Estimates
from holiform.results.plots.canvas import ACCENT, FAINT, INK, label, new_figure
from holiform.results.rows import ModelRows, leverage, residuals
from holiform.support.arrays import Floats

_MOST_POINTS = 5000
_EXTREMES_KEPT = 200
_LABELLED = 3
_LINE_SHARE = 0.045


def diagnostics(rows: ModelRows, estimates: Estimates, formula: str) -> Any:
    rows, linear = rows.positive(), estimates.family.is_gaussian
    eta, hat = estimates.predictor(rows.X, rows.observed.offset), leverage(rows, estimates)
    pearson, counts = residuals(rows, estimates, "pearson"), rows.observed.counts
    errors = residuals(rows, estimates, "response") if linear else pearson
    with np.errstate(divide="ignore", invalid="ignore"):
        rest = np.where(hat < 1, 1 - hat, np.nan)
        scaled = pearson / np.sqrt(estimates.dispersion * rest)
        deviance = residuals(rows, estimates, "deviance") / np.sqrt(estimates.dispersion * rest)
    fitted = "Fitted values" if linear else "Linear predictor"
    standard = "Standardized residuals" if linear else "Std. Pearson residuals"

    figure, (first, second, third, fourth) = new_figure(9, 7.5, 2, 2)
    figure.suptitle(label(formula, 100), fontsize="medium")
    for axis, x, y, mark in (
        (first, eta, errors, np.abs(errors)),
        (third, eta, np.sqrt(np.abs(scaled)), np.abs(scaled)),
        (fourth, hat, scaled, scaled**2 * hat / rest),
    ):
        points(axis, x, y, mark, rows.index)
        smooth(axis, x, y, counts, robust=linear)
    for axis in (first, fourth):
        axis.axhline(0, color=FAINT, linestyle=":", zorder=0)
    _quantiles(second, deviance if linear else abs(deviance), rows.index, counts, half=not linear)
    _cooks_contours(fourth, estimates.rank)
    kind = "Residuals" if linear else "Pearson residuals"
    first.set(title="Residuals vs Fitted", xlabel=fitted, ylabel=kind)
    second.set(title="Q-Q Residuals", ylabel=standard if linear else "|Std. deviance residuals|")
    third.set(title="Scale-Location", xlabel=fitted, ylabel=f"√|{standard}|", ylim=(0, None))
    fourth.set(title="Residuals vs Leverage", ylabel=standard)
    return figure


def _thinned(length: int) -> np.ndarray:
    return np.linspace(0, length - 1, min(length, _MOST_POINTS)).round().astype(int)


def points(axis: Any, x: Floats, y: Floats, mark: Floats, names: pd.Index) -> None:
    """Of many rows, an even share and the extremes. Those of largest `mark` are labelled."""
    finite = np.flatnonzero(np.isfinite(y))
    worst = finite[np.argsort(-mark[finite], kind="stable")]
    drawn = np.union1d(finite[_thinned(len(finite))], worst[:_EXTREMES_KEPT])
    many = len(drawn) > 1000
    style = {"markersize": 2.5 if many else 4.5, "alpha": 0.4 if many else 0.8}
    axis.plot(x[drawn], y[drawn], "o", color=INK, markerfacecolor="none", **style)
    if not len(drawn) or not (span := np.ptp(y[drawn])):
        return
    ceiling = np.inf
    for row in sorted(worst[:_LABELLED], key=lambda row: -y[row]):
        # A label moves down until it clears the one above.
        height = min(y[row], ceiling)
        ceiling = height - _LINE_SHARE * span
        left = x[row] > (x[drawn].min() + x[drawn].max()) / 2
        axis.annotate(
            label(names[row], 24),
            (x[row], height),
            (-5 if left else 5, 0),
            textcoords="offset points",
            ha="right" if left else "left",
            va="center",
            fontsize="small",
            annotation_clip=False,
        )


def smooth(axis: Any, x: Floats, y: Floats, counts: Floats, robust: bool) -> None:
    from statsmodels.nonparametric.smoothers_lowess import lowess

    finite = np.flatnonzero(np.isfinite(y))
    ends = counts[finite].cumsum()
    kept = finite[np.searchsorted(ends, _thinned(int(counts[finite].sum())), "right")]
    if len(kept) < 3 or (span := np.ptp(x[kept])) <= 1e-12 * np.abs(x[kept]).max():
        return
    with np.errstate(all="ignore"):
        curve = lowess(y[kept], x[kept], it=3 * robust, delta=0.01 * span)
    axis.plot(*curve.T, color=ACCENT, linewidth=1.2)


def _quantiles(axis: Any, values: Floats, names: pd.Index, counts: Floats, half: bool) -> None:
    """Against normal quantiles, half-normal for a GLM, with a line through the quartiles."""

    def theory(share: Any) -> Floats:
        return special.ndtri((1 + share) / 2 if half else share)

    axis.set_xlabel(f"{'Half-normal' if half else 'Normal'} quantiles")
    finite = np.flatnonzero(np.isfinite(values))
    if not (n := counts[finite].sum()):
        return
    order, shift = finite[np.argsort(values[finite])], 3 / 8 if n <= 10 else 1 / 2
    middle = counts[order].cumsum() - (counts[order] - 1) / 2  # of the ranks of a row's copies
    expected = theory((middle - shift) / (n + 1 - 2 * shift))
    points(axis, expected, values[order], np.abs(values[order]), names[order])
    quartiles = np.array([0.25, 0.75])
    ends = zip(theory(quartiles), quantile(values[order], quartiles, counts[order]), strict=True)
    axis.axline(*ends, color=FAINT, linestyle="--", zorder=0)


def _cooks_contours(axis: Any, coefficients: int) -> None:
    (_, right), limits = axis.get_xlim(), axis.get_ylim()
    hat = np.linspace(right / 500, min(right, 0.999), 200)
    in_view = []
    for distance in (0.5, 1.0):
        reach = np.sqrt(distance * coefficients * (1 - hat) / hat)
        style = {"color": "grey", "linestyle": "--", "linewidth": 0.8}
        axis.plot(hat, reach, hat, -reach, **style)
        if reach[-1] < max(-limits[0], limits[1]):
            in_view.append(f"{distance:g}")
    axis.set(xlim=(0, right), ylim=limits)
    note = f" (dashed: Cook's distance {' and '.join(in_view)})" if in_view else ""
    axis.set_xlabel(f"Leverage{note}")
