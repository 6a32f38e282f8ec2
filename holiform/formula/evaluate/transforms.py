"""R's scale, poly, bs and ns: their arguments, and what they learn from the rows."""

from __future__ import annotations

import numpy as np
import pandas as pd

from holiform.data import moments
from holiform.data.columns import Column
from holiform.errors import DataError, DataWarning, warn
from holiform.formula.evaluate import bases
from holiform.formula.evaluate.invocation import MAX_BASIS, Invocation, Option, numeric
from holiform.formula.language.deparse import spell
from holiform.support import memory


def scale(call: Invocation, x: Column, center: Option = None, scale: Option = None) -> Column:
    values = call.numbers(x)

    def setting(arg: Option, name: str, learned: float, off: float) -> float:
        if arg is None or arg.kind == "logical":
            return learned if arg is None or call.flag(arg, name) else off
        if len(arg.values) != 1:
            raise call.misuse(f"needs {name} to be TRUE, FALSE or one number")
        return float(call.finite(arg)[0])

    def compute() -> list[float]:
        centre = setting(
            center, "center", float(moments.mean(call.finite(x), call.frequencies)), 0.0
        )
        spread = float(np.sqrt(moments.variance(values, call.frequencies, centre)))
        return [centre, setting(scale, "scale", spread, 1.0)]

    centre, spread = call.learn(compute)
    return numeric((values - centre) / spread)


def poly(call: Invocation, x: Column, degree: Option = None, raw: Option = None) -> Column:
    values, order = call.numbers(x), call.count(degree, "degree", 1)
    _reserve(call, len(values), order)
    if call.flag(raw, "raw"):
        return numeric(values[:, None] ** np.arange(1, order + 1))

    def compute() -> list[list[float]]:
        if (distinct := len(pd.unique(call.finite(x)))) <= order:
            raise DataError(
                f"{spell(call.node)} needs more than {order} distinct values, and has "
                f"{distinct}. Lower the degree."
            )
        return bases.learn_polynomial(values, order, call.frequencies)

    return numeric(bases.polynomial(values, call.learn(compute)))


def bs(
    call: Invocation,
    x: Column,
    df: Option = None,
    knots: Option = None,
    degree: Option = None,
    intercept: Option = None,
    boundary_knots: Option = None,
) -> Column:
    order, whole = call.count(degree, "degree", 3), call.flag(intercept, "intercept")
    if order > 20:
        raise call.misuse("takes a degree of at most 20")
    inner, boundary = _knots(call, x, df, knots, boundary_knots, order + whole)
    values = call.numbers(x)
    if call.mode == "predict" and (beyond := (values < boundary[0]) | (values > boundary[1])).any():
        warn(
            f"{spell(call.node)} is asked for {values[beyond][0]:g}, beyond its boundary knots "
            f"{boundary[0]:g} and {boundary[1]:g}. There it continues as a polynomial, and "
            "predictions may be far off. ns() continues as a line.",
            DataWarning,
        )
    return numeric(bases.b_spline(values, inner, boundary, order)[:, 1 - whole :])


def ns(
    call: Invocation,
    x: Column,
    df: Option = None,
    knots: Option = None,
    intercept: Option = None,
    boundary_knots: Option = None,
) -> Column:
    whole = call.flag(intercept, "intercept")
    inner, boundary = _knots(call, x, df, knots, boundary_knots, 1 + whole)
    return numeric(bases.natural_spline(call.numbers(x), inner, boundary, whole))


def _knots(
    call: Invocation, x: Column, df: Option, knots: Option, boundary: Option, fewest: int
) -> list[list[float]]:
    """Inner and boundary knots of a spline that has `fewest` columns without inner knots."""

    def compute() -> list[list[float]]:
        values = call.finite(x)
        given = [values.min(), values.max()] if boundary is None else call.finite(boundary)
        ends = sorted(map(float, given))
        if (
            len(ends) != 2
            or ends[0] == ends[1]
            or not ((values >= ends[0]) & (values <= ends[1])).any()
        ):
            raise DataError(f"{spell(call.node)} needs two different boundary knots around data.")
        if knots is not None:
            inner = sorted(call.finite(knots).tolist())
            if len(inner) > MAX_BASIS:
                raise call.misuse(f"takes at most {MAX_BASIS} knots")
            if inner[0] < ends[0] or inner[-1] > ends[1]:
                raise DataError(
                    f"{spell(call.node)} has knots outside the range {ends[0]:g} to {ends[1]:g}. "
                    "Move them, or widen the range with Boundary.knots."
                )
            return [inner, ends]
        if (size := call.count(df, "df", fewest)) < fewest:
            raise call.misuse(f"needs df to be at least {fewest}")
        return [bases.quantile_knots(values, size - fewest, ends, call.frequencies), ends]

    found: list[list[float]] = call.learn(compute)
    _reserve(call, len(x.values), len(found[0]) + fewest)
    return found


def _reserve(call: Invocation, n: int, width: int) -> None:
    memory.require(16.0 * n * width, spell(call.node), "Give it fewer degrees of freedom.")
