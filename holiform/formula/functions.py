"""The functions and operators that a formula may use, with R's arguments and results."""

from __future__ import annotations

import functools
import inspect
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from holiform import memory
from holiform.errors import DataError, FormulaError
from holiform.formula import bases, messy
from holiform.formula.columns import Column, as_factor, strings
from holiform.formula.spelling import listing, spell
from holiform.formula.syntax import Call, Name
from holiform.formula.values import Floats

MAX_BASIS = 200
Function = Callable[..., Column]
Option = Column | None


@dataclass(frozen=True)
class Invocation:
    """One call being evaluated: its arguments, and the memory of what it learned."""

    node: Call
    args: list[Column]
    learned: dict[str, Any]
    mode: str

    def run(self, function: Function) -> Column:
        """Match arguments as R does: by name, then by a name's start, then by position."""
        names, required, variadic = _parameters(function)
        named: dict[str, Column] = {}
        rest = []
        for (key, _), arg in zip(self.node.named(), self.args, strict=True):
            key = key.replace(".", "_").lower()
            matches = [key] if key in names else [x for x in names if x.startswith(key)]
            if not key:
                rest.append(arg)
            elif len(matches) == 1 and matches[0] not in named:
                named[matches[0]] = arg
            else:
                raise self.misuse(f"cannot take the argument {key.replace('_', '.')} here")
        if variadic:
            return function(self, *rest)
        free = [name for name in names if name not in named]
        named.update(zip(free, rest, strict=False))
        if len(rest) > len(free) or not named.keys() >= set(names[:required]):
            raise self.misuse(f"takes the arguments {', '.join(names)}")
        return function(self, **named)

    def learn(self, compute: Callable[[], Any]) -> Any:
        """What `compute` gave on the rows of the fit, as plain JSON values."""
        key = spell(self.node)
        if self.mode in ("fit", "refit") and key not in self.learned:
            self.learned[key] = compute()
        return self.learned[key]

    def misuse(self, problem: str) -> FormulaError:
        return FormulaError(f"In {spell(self.node)}, {self.node.function} {problem}.")

    def numbers(self, arg: Column) -> Floats:
        if arg.coded:
            source = next(s for s, a in zip(self.node.args, self.args, strict=True) if a is arg)
            if isinstance(source, Name) and arg.kind == "text":
                messy.check_numbers(source.text, arg)
            raise DataError(
                f"{spell(self.node)} needs numbers, and {spell(source)} holds categories "
                f"such as {listing([repr(x) for x in arg.levels[:2]])}."
            )
        return np.asarray(self.flat(arg).values, float)

    def flat(self, arg: Column) -> Column:
        if arg.values.ndim == 1:
            return arg
        if arg.values.shape[1] != 1:
            raise self.misuse("takes single columns, not a basis of several")
        return arg._replace(values=arg.values[:, 0])

    def aligned(self, *arrays: Any) -> Any:
        if len({len(array) for array in arrays} - {1}) > 1:
            raise self.misuse("is given vectors of different lengths")
        return np.broadcast_arrays(*arrays)

    def finite(self, arg: Column) -> Floats:
        values = self.numbers(arg)
        if not len(values) or not np.isfinite(values).all():
            raise DataError(f"{spell(self.node)} is given values that are not finite.")
        return values

    def count(self, arg: Option, name: str, default: int) -> int:
        values = np.array([default]) if arg is None else self.numbers(arg)
        if len(values) != 1 or values[0] not in range(1, MAX_BASIS + 1):
            raise self.misuse(f"needs {name} to be one whole number from 1 to {MAX_BASIS}")
        return int(values[0])

    def flag(self, arg: Option, name: str) -> bool:
        if arg is not None and (arg.coded or arg.values.tolist() not in ([0], [1])):
            raise self.misuse(f"needs {name} to be TRUE or FALSE")
        return arg is not None and bool(arg.values[0])

    def labels(self, arg: Column) -> list[str]:
        factor = as_factor(self.flat(arg))
        return [factor.levels[code] for code in factor.values if code >= 0]


@functools.cache
def _parameters(function: Function) -> tuple[list[str], int, bool]:
    _, *parameters = inspect.signature(function).parameters.values()
    if parameters[0].kind is inspect.Parameter.VAR_POSITIONAL:
        return [], 0, True
    return [p.name for p in parameters], sum(p.default is p.empty for p in parameters), False


def _numeric(values: Any) -> Column:
    return Column("numeric", np.atleast_1d(values))


def _logical(truth: Any, missing: Any) -> Column:
    return Column("logical", np.where(missing, np.nan, truth))


def _same(call: Invocation, x: Column) -> Column:
    return x


def _elementwise(function: Callable[..., Any]) -> Function:
    return lambda call, x: _numeric(function(call.numbers(x)))


def _arithmetic(function: Callable[..., Any]) -> Function:
    def apply(call: Invocation, x: Column, y: Option = None) -> Column:
        if y is None:
            return _numeric(function(0.0, call.numbers(x)))
        return _numeric(function(*call.aligned(call.numbers(x), call.numbers(y))))

    return apply


def _comparison(function: Callable[..., Any]) -> Function:
    def apply(call: Invocation, x: Column, y: Column) -> Column:
        x, y = call.flat(x), call.flat(y)
        gaps = np.logical_or(*call.aligned(x.missing(), y.missing()))
        if "date" in (x.kind, y.kind):
            x, y = (_as_date(call, side) if side.coded else side for side in (x, y))
        ordered = [side for side in (x, y) if side.kind == "ordered"]
        if ordered or (function in (operator.eq, operator.ne) and (x.coded or y.coded)):
            x, y = as_factor(x), as_factor(y)
            levels = list(dict.fromkeys(x.levels + y.levels))
            if ordered or call.mode != "fit":
                levels = call.learn(lambda: list(ordered[0].levels) if ordered else []) or levels
            else:
                call.learn(list)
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
        return _numeric(np.log(call.numbers(x)))
    return _numeric(np.divide(*np.log(call.aligned(call.numbers(x), call.numbers(base)))))


def _round(call: Invocation, x: Column, digits: Option = None) -> Column:
    places = [0.0] if digits is None else call.numbers(digits).tolist()
    if len(places) != 1 or places[0] not in range(-15, 16):
        raise call.misuse("needs digits to be one whole number from -15 to 15")
    return _numeric(np.round(call.numbers(x), int(places[0])))


def _extreme(function: Callable[..., Any]) -> Function:
    return lambda call, x, y: _numeric(function(*call.aligned(call.numbers(x), call.numbers(y))))


def _summary(function: Callable[..., Any]) -> Function:
    def apply(call: Invocation, x: Column, na_rm: Option = None) -> Column:
        return _numeric(call.learn(lambda: float(function(call.finite(x)))))

    return apply


def _variance(x: Floats) -> float:
    return float(x.var(ddof=1)) if len(x) > 1 else 0.0


def _quantile(call: Invocation, x: Column, probs: Column) -> Column:
    shares = call.finite(probs)
    if shares.min() < 0 or shares.max() > 1:
        raise call.misuse("needs probs from 0 to 1")
    return _numeric(call.learn(lambda: np.quantile(call.finite(x), shares).tolist()))


def _combine(call: Invocation, *items: Column) -> Column:
    if any(item.coded for item in items):
        return strings([label for item in items for label in call.labels(item)])
    return _numeric(np.concatenate([np.empty(0), *map(call.numbers, items)]))


def _sequence(call: Invocation, start: Column, stop: Column) -> Column:
    a, b = call.finite(start), call.finite(stop)
    if len(a) != 1 or len(b) != 1 or abs(a[0] - b[0]) > 10_000:
        raise call.misuse("is a short range of numbers such as 1:3. To multiply, write *")
    return _numeric(a[0] + np.sign(b[0] - a[0]) * np.arange(int(abs(b[0] - a[0])) + 1))


def _cbind(call: Invocation, *items: Column) -> Column:
    if not items:
        raise call.misuse("needs columns")
    return _numeric(np.column_stack(call.aligned(*map(call.numbers, items))))


def _as_numeric(call: Invocation, x: Column) -> Column:
    if x.kind == "text":
        values = pd.to_numeric(pd.Series([*x.levels, None], dtype=object), errors="coerce")
        return _numeric(values.to_numpy(float)[x.values])
    if x.coded:
        codes = x.recoded(call.learn(lambda: list(x.levels))).values
        return _numeric(np.where(codes < 0, np.nan, codes + 1))
    return _numeric(call.numbers(x))


def _as_date(call: Invocation, x: Column) -> Column:
    if not x.coded:
        return Column("date", np.floor(call.numbers(x)))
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
        old = call.learned.get(spell(call.node)) or call.learn(lambda: list(own))
        new = call.labels(labels)
        if len(set(new)) != len(new) or len(new) != len(old):
            raise call.misuse(f"needs {len(old)} different labels, one for each level")
        factor = factor.recoded(old)._replace(levels=tuple(new))
    if call.node.function.endswith("ordered") or call.flag(ordered, "ordered"):
        return factor._replace(kind="ordered")
    return factor if ordered is None else factor._replace(kind="factor")


def _relevel(call: Invocation, x: Column, ref: Column) -> Column:
    if not x.coded or len(ref.values) != 1:
        raise call.misuse('takes a factor and one level, as in relevel(factor(x), ref = "b")')
    if ref.coded:
        found = ref.recoded(x.levels).values[0]
    else:
        found = call.count(ref, "ref", 1) - 1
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


def _scale(call: Invocation, x: Column, center: Option = None, scale: Option = None) -> Column:
    values = call.numbers(x)

    def setting(arg: Option, name: str, learned: float, off: float) -> float:
        if arg is None or arg.kind == "logical":
            return learned if arg is None or call.flag(arg, name) else off
        if len(arg.values) != 1:
            raise call.misuse(f"needs {name} to be TRUE, FALSE or one number")
        return float(call.finite(arg)[0])

    def compute() -> list[float]:
        centre = setting(center, "center", float(call.finite(x).mean()), 0.0)
        spread = float(np.linalg.norm(values - centre) / np.sqrt(max(len(values) - 1, 1)))
        return [centre, setting(scale, "scale", spread, 1.0)]

    centre, spread = call.learn(compute)
    return _numeric((values - centre) / spread)


def _poly(call: Invocation, x: Column, degree: Option = None, raw: Option = None) -> Column:
    if degree is not None and len(degree.values) > 1:
        raise call.misuse("takes one variable and a degree. Cross two with poly(x, 2)*poly(z, 2)")
    values, order = call.numbers(x), call.count(degree, "degree", 1)
    _reserve(call, len(values), order)
    if call.flag(raw, "raw"):
        return _numeric(values[:, None] ** np.arange(1, order + 1))

    def compute() -> list[list[float]]:
        if (distinct := len(pd.unique(call.finite(x)))) <= order:
            raise DataError(
                f"{spell(call.node)} needs more than {order} distinct values, and has "
                f"{distinct}. Lower the degree."
            )
        return bases.learn_polynomial(values, order)

    return _numeric(bases.polynomial(values, call.learn(compute)))


def _bs(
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
    return _numeric(bases.b_spline(call.numbers(x), inner, boundary, order)[:, 1 - whole :])


def _ns(
    call: Invocation,
    x: Column,
    df: Option = None,
    knots: Option = None,
    intercept: Option = None,
    boundary_knots: Option = None,
) -> Column:
    whole = call.flag(intercept, "intercept")
    inner, boundary = _knots(call, x, df, knots, boundary_knots, 1 + whole)
    return _numeric(bases.natural_spline(call.numbers(x), inner, boundary, whole))


def _knots(
    call: Invocation, x: Column, df: Option, knots: Option, boundary: Option, fewest: int
) -> list[list[float]]:
    """Inner and boundary knots of a spline that has `fewest` columns without inner knots."""

    def compute() -> list[list[float]]:
        values = call.finite(x)
        given = [values.min(), values.max()] if boundary is None else call.finite(boundary)
        ends = sorted(map(float, given))
        if len(ends) != 2 or ends[0] == ends[1] or not (np.clip(values, *ends) == values).any():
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
        return [bases.quantile_knots(values, size - fewest, ends), ends]

    found: list[list[float]] = call.learn(compute)
    _reserve(call, len(x.values), len(found[0]) + fewest)
    return found


def _reserve(call: Invocation, n: int, width: int) -> None:
    memory.require(16.0 * n * width, spell(call.node), "Give it fewer degrees of freedom.")


_ELEMENTWISE = ("log2", "log10", "log1p", "exp", "expm1", "sqrt", "abs", "sign", "floor")
FUNCTIONS: dict[str, Function] = {
    **dict.fromkeys(("(", "I", "offset"), _same),
    **{name: _elementwise(getattr(np, name)) for name in _ELEMENTWISE},
    **{name: _elementwise(getattr(np, name)) for name in ("sin", "cos", "tan", "tanh")},
    **{f"a{name}": _elementwise(getattr(np, f"arc{name}")) for name in ("sin", "tan", "sinh")},
    **dict.fromkeys(("factor", "as.factor", "ordered", "as.ordered"), _factor),
    **{name: _summary(getattr(np, name)) for name in ("mean", "median", "min", "max", "sum")},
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
    "as.Date": _as_date,
    "as.numeric": _as_numeric,
    "bs": _bs,
    "c": _combine,
    "cbind": _cbind,
    "ceiling": _elementwise(np.ceil),
    "ifelse": _ifelse,
    "log": _log,
    "ns": _ns,
    "pmax": _extreme(np.maximum),
    "pmin": _extreme(np.minimum),
    "poly": _poly,
    "quantile": _quantile,
    "relevel": _relevel,
    "round": _round,
    "scale": _scale,
    "sd": _summary(lambda x: np.sqrt(_variance(x))),
    "var": _summary(_variance),
}
