"""The functions and operators that a formula may use, with R's arguments and results."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from holiform.data import moments
from holiform.data.columns import Column, as_factor, strings
from holiform.errors import DataError
from holiform.formula.evaluate import smooths, survival, transforms
from holiform.formula.evaluate.invocation import Function, Invocation, Option, numeric
from holiform.formula.language.deparse import spell
from holiform.support.spelling import listing


def _logical(truth: Any, missing: Any) -> Column:
    return Column("logical", np.where(missing, np.nan, truth))


def _same(call: Invocation, x: Column) -> Column:
    return x


def _elementwise(function: Callable[..., Any]) -> Function:
    return lambda call, x: numeric(function(call.numbers(x)))


def _arithmetic(function: Callable[..., Any]) -> Function:
    def apply(call: Invocation, x: Column, y: Option = None) -> Column:
        if y is None:
            return numeric(function(0.0, call.numbers(x)))
        return numeric(function(*call.aligned(call.numbers(x), call.numbers(y))))

    return apply


def _comparison(function: Callable[..., Any]) -> Function:
    def apply(call: Invocation, x: Column, y: Column) -> Column:
        x, y = call.flat(x), call.flat(y)
        gaps = np.logical_or(*call.aligned(x.missing(), y.missing()))
        if "date" in (x.kind, y.kind):
            if not (x.zone and y.zone):  # A date without a zone is on the other side's clock.
                x, y = x.wall_clock(), y.wall_clock()
            x, y = (_as_date(call, side) if side.coded else side for side in (x, y))
        ordered = [side for side in (x, y) if side.kind == "ordered"]
        if ordered or (function in (operator.eq, operator.ne) and (x.coded or y.coded)):
            x, y = as_factor(x), as_factor(y)
            levels = list(dict.fromkeys(x.levels + y.levels))
            if ordered:
                levels = call.learn(lambda: list(ordered[0].levels))
            x, y = x.recoded(levels), y.recoded(levels)
            return _logical(function(x.values, y.values), gaps | x.missing() | y.missing())
        return _logical(function(call.numbers(x), call.numbers(y)), gaps)

    return apply


def _connective(function: Callable[..., Any]) -> Function:
    def apply(call: Invocation, x: Column, y: Column) -> Column:
        a, b = call.aligned(call.numbers(x), call.numbers(y))
        return _logical(function(a != 0, b != 0), np.isnan(a) | np.isnan(b))

    return apply


def _not(call: Invocation, x: Column) -> Column:
    return _logical(call.numbers(x) == 0, call.flat(x).missing())


def _in(call: Invocation, x: Column, table: Column) -> Column:
    return _logical(as_factor(call.flat(x)).recoded(call.labels(table)).values >= 0, False)


def _ifelse(call: Invocation, test: Column, yes: Column, no: Column) -> Column:
    condition, yes, no = call.numbers(test), call.flat(yes), call.flat(no)
    if yes.coded and no.coded:
        levels = strings(yes.levels + no.levels).levels
        condition, a, b = call.aligned(condition, *(x.recoded(levels).values for x in (yes, no)))
        return Column("text", np.where(np.isnan(condition), -1, np.where(condition, a, b)), levels)
    condition, a, b = call.aligned(condition, call.numbers(yes), call.numbers(no))
    kind = "logical" if yes.kind == no.kind == "logical" else "numeric"
    return Column(kind, np.where(np.isnan(condition), np.nan, np.where(condition, a, b)))


def _log(call: Invocation, x: Column, base: Option = None) -> Column:
    if base is None:
        return numeric(np.log(call.numbers(x)))
    return numeric(np.divide(*np.log(call.aligned(call.numbers(x), call.numbers(base)))))


def _round(call: Invocation, x: Column, digits: Option = None) -> Column:
    places = [0.0] if digits is None else call.numbers(digits).tolist()
    if len(places) != 1 or places[0] not in range(-15, 16):
        raise call.misuse("needs digits to be one whole number from -15 to 15")
    return numeric(np.round(call.numbers(x), int(places[0])))


def _extreme(function: Callable[..., Any]) -> Function:
    return lambda call, x, y: numeric(function(*call.aligned(call.numbers(x), call.numbers(y))))


def _summary(function: Callable[..., Any]) -> Function:
    def apply(call: Invocation, x: Column, na_rm: Option = None) -> Column:
        return numeric(call.learn(lambda: float(function(call.finite(x), call.frequencies))))

    return apply


def _quantile(call: Invocation, x: Column, probs: Column) -> Column:
    shares = call.finite(probs)
    if shares.min() < 0 or shares.max() > 1:
        raise call.misuse("needs probs from 0 to 1")
    return numeric(
        call.learn(lambda: moments.quantile(call.finite(x), shares, call.frequencies).tolist())
    )


def _combine(call: Invocation, *items: Column) -> Column:
    if any(item.coded for item in items):
        return strings([label for item in items for label in call.labels(item)])
    return numeric(np.concatenate([np.empty(0), *map(call.numbers, items)]))


def _sequence(call: Invocation, start: Column, stop: Column) -> Column:
    a, b = call.finite(start), call.finite(stop)
    if len(a) != 1 or len(b) != 1 or abs(a[0] - b[0]) > 10_000:
        raise call.misuse("is a short range of numbers such as 1:3. To multiply, write *")
    return numeric(a[0] + np.sign(b[0] - a[0]) * np.arange(int(abs(b[0] - a[0])) + 1))


def _cbind(call: Invocation, *items: Column) -> Column:
    if not items:
        raise call.misuse("needs columns")
    return numeric(np.column_stack(call.aligned(*map(call.numbers, items))))


def _as_numeric(call: Invocation, x: Column) -> Column:
    if x.kind == "text":
        values = pd.to_numeric(pd.Series([*x.levels, None], dtype=object), errors="coerce")
        return numeric(values.to_numpy(float)[x.values])
    if x.coded:
        codes = x.recoded(call.learn(lambda: list(x.levels))).values
        return numeric(np.where(codes < 0, np.nan, codes + 1))
    return numeric(call.numbers(x))


def _as_date(call: Invocation, x: Column) -> Column:
    if not x.coded:
        return Column("date", np.floor(call.numbers(x.wall_clock())))
    try:
        days = np.array([*x.levels, "NaT"], "datetime64[D]") - np.datetime64(0, "D")
    except ValueError:
        raise call.misuse('needs dates written like "2024-01-31"') from None
    return Column("date", (days / np.timedelta64(1, "D"))[x.values])


def _factor(
    call: Invocation,
    x: Column,
    levels: Option = None,
    labels: Option = None,
    ordered: Option = None,
) -> Column:
    factor = as_factor(call.flat(x))
    if levels is not None:
        factor = factor.recoded(list(dict.fromkeys(call.labels(levels))))
    if labels is not None:
        own = factor.levels if levels is not None else factor.used_levels()
        old = call.learn(lambda: list(own))
        new = call.labels(labels)
        if len(set(new)) != len(new) or len(new) != len(old):
            raise DataError(f"{spell(call.node)} needs {len(old)} different labels, one a level.")
        factor = factor.recoded(old)._replace(levels=tuple(new))
    if call.node.function.endswith("ordered") or call.flag(ordered, "ordered"):
        return factor._replace(kind="ordered")
    return factor if ordered is None else factor._replace(kind="factor")


def _relevel(call: Invocation, x: Column, ref: Column) -> Column:
    if not x.coded or len(ref.values) != 1:
        raise call.misuse('takes a factor and one level, as in relevel(factor(x), ref = "b")')
    found = ref.recoded(x.levels).values[0] if ref.coded else call.count(ref, "ref", 1) - 1
    if not 0 <= found < len(x.levels):
        if call.mode != "fit":
            return as_factor(x)
        raise DataError(
            f"In {spell(call.node)}, {ref.shown(0)} is not among the levels "
            f"{listing([repr(level) for level in x.levels])}. Give one of them, in quotes."
        )
    first = x.levels[found]
    return x.recoded([first, *(level for level in x.levels if level != first)])._replace(
        kind="factor"
    )


def _contrasted(call: Invocation, x: Column, contr: Column) -> Column:
    return as_factor(x)._replace(contrast=call.labels(contr)[0])


def _fp(call: Invocation, x: Column, df: Option = None, powers: Option = None) -> Column:
    """Only its arguments are read, since its forms take its place before any row is."""
    raise call.misuse("must be a term of its own")


SUMMARIES = ("mean", "median", "min", "max", "sum", "sd", "var", "quantile")
ONE_VARIABLE = (
    "poly",
    "bs",
    "ns",
    "cr",
    "cc",
    "scale",
    "quantile",
    "relevel",
    "factor",
    "as.factor",
    "ordered",
    "as.ordered",
)
_AS_IN_NUMPY = ("log2", "log10", "log1p", "exp", "expm1", "sqrt", "abs", "sign", "floor")
ELEMENTWISE = {
    **{name: getattr(np, name) for name in (*_AS_IN_NUMPY, "sin", "cos", "tan", "tanh")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "tan", "sinh")},
    "ceiling": np.ceil,
}
FUNCTIONS: dict[str, Function] = {
    **dict.fromkeys(("(", "I", "offset"), _same),
    **{name: _elementwise(function) for name, function in ELEMENTWISE.items()},
    **dict.fromkeys(("factor", "as.factor", "ordered", "as.ordered"), _factor),
    "+": _arithmetic(np.add),
    "-": _arithmetic(np.subtract),
    "*": _arithmetic(np.multiply),
    "/": _arithmetic(np.divide),
    "^": _arithmetic(np.power),
    "%%": _arithmetic(np.mod),
    "%/%": _arithmetic(np.floor_divide),
    "<": _comparison(operator.lt),
    "<=": _comparison(operator.le),
    ">": _comparison(operator.gt),
    ">=": _comparison(operator.ge),
    "==": _comparison(operator.eq),
    "!=": _comparison(operator.ne),
    "&": _connective(np.logical_and),
    "|": _connective(np.logical_or),
    "!": _not,
    "%in%": _in,
    ":": _sequence,
    "C": _contrasted,
    "Surv": survival.surv,
    "as.Date": _as_date,
    "as.numeric": _as_numeric,
    "bs": transforms.bs,
    "c": _combine,
    "cbind": _cbind,
    "cc": smooths.cubic_spline,
    "cr": smooths.cubic_spline,
    "te": smooths.tensor_product,
    "fp": _fp,
    "ifelse": _ifelse,
    "log": _log,
    "max": _summary(lambda x, _: x.max()),
    "mean": _summary(moments.mean),
    "median": _summary(lambda x, counts: moments.quantile(x, 0.5, counts)),
    "min": _summary(lambda x, _: x.min()),
    "ns": transforms.ns,
    "pmax": _extreme(np.maximum),
    "pmin": _extreme(np.minimum),
    "poly": transforms.poly,
    "quantile": _quantile,
    "relevel": _relevel,
    "round": _round,
    "scale": transforms.scale,
    "sd": _summary(lambda x, counts: np.sqrt(moments.variance(x, counts))),
    "strata": survival.strata,
    "sum": _summary(moments.total),
    "var": _summary(moments.variance),
}
