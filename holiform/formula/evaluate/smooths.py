"""patsy's cr, cc and te. patsy computes them; what it learns is kept here as plain numbers."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from holiform.data import moments
from holiform.data.columns import Column
from holiform.errors import DataError, HoliformError
from holiform.formula.evaluate.invocation import MAX_BASIS, Invocation, Option, numeric
from holiform.formula.language.deparse import spell
from holiform.support import memory
from holiform.support.arrays import Floats

_MOST_PRODUCTS = 2000


def cubic_spline(
    call: Invocation,
    x: Column,
    df: Option = None,
    knots: Option = None,
    lower_bound: Option = None,
    upper_bound: Option = None,
    constraints: Option = None,
) -> Column:
    """`cr`, which is natural, or `cc`, which is cyclic. It learns its knots and any constraint."""
    from patsy import mgcv_cubic_splines

    cyclic, centred = call.node.function == "cc", _is_centred(call, constraints)
    spline = mgcv_cubic_splines.cc if cyclic else mgcv_cubic_splines.cr

    def basis(values: Floats, places: list[float], constraint: list[float]) -> Any:
        memory.require(64.0 * len(values) * len(places), spell(call.node), "Give it fewer knots.")
        ends = {"lower_bound": places[0], "upper_bound": places[-1]}
        return spline(values, knots=places[1:-1], constraints=constraint or None, **ends)

    def compute() -> list[list[float]]:
        if df is None and knots is None:
            raise call.misuse("needs df or knots")
        if knots is not None and len(knots.values) > MAX_BASIS:
            raise call.misuse(f"takes at most {MAX_BASIS} knots")
        state = mgcv_cubic_splines.CC() if cyclic else mgcv_cubic_splines.CR()
        state.memorize_chunk(
            values := call.finite(x),
            None if df is None else call.count(df, "df", 1),
            None if knots is None else call.finite(knots),
            *(
                None if end is None else call.finite(end).item()
                for end in (lower_bound, upper_bound)
            ),
            "center" if centred else None,
        )
        state.memorize_finish()
        places = state._all_knots.tolist()  # patsy has no public way to read them
        return [places, _means(call, basis(values, places, [])) if centred else []]

    def run() -> Floats:
        places, constraint = call.learn(compute)
        values = call.numbers(x)
        defined = np.isfinite(values)
        columns = basis(np.where(defined, values, places[0]), places, constraint)
        return np.where(defined[:, None], columns, np.nan)

    return _through_patsy(call, run)


def tensor_product(call: Invocation, *bases: Column, constraints: Option = None) -> Column:
    """`te`: the product of each column of one basis with each column of the others."""
    import patsy

    if not bases or any(basis.coded or not len(basis.values) for basis in bases):
        raise call.misuse("takes bases of numbers, as in te(cr(x, df=4), cr(z, df=4))")
    parts = [np.asarray(b.values, float).reshape(len(b.values), -1) for b in bases]
    width = functools.reduce(lambda count, part: count * part.shape[1], parts, 1)
    if width > _MOST_PRODUCTS:
        raise call.misuse(f"would have {width:,} columns, and the limit is {_MOST_PRODUCTS:,}")
    memory.require(24.0 * len(parts[0]) * width, spell(call.node), "Give it smaller bases.")

    def run() -> Floats:
        if not _is_centred(call, constraints):
            return np.asarray(patsy.te(*parts))
        constraint = call.learn(lambda: _means(call, patsy.te(*parts)))
        return np.asarray(patsy.te(*parts, constraints=constraint))

    return _through_patsy(call, run)


def _is_centred(call: Invocation, constraints: Option) -> bool:
    if constraints is not None and not (constraints.coded and constraints.levels == ("center",)):
        raise call.misuse('takes constraints="center" or none')
    return constraints is not None


def _means(call: Invocation, basis: Floats) -> list[float]:
    if not np.isfinite(basis).all():
        raise DataError(f"{spell(call.node)} is given values that are not finite.")
    return list(moments.mean(basis, call.frequencies).tolist())


def _through_patsy(call: Invocation, run: Callable[[], Floats]) -> Column:
    try:
        values = run()
    except HoliformError:
        raise
    except (ValueError, IndexError) as error:
        raise DataError(f"patsy cannot build {spell(call.node)}: {error}") from error
    if not values.shape[1]:
        raise call.misuse("has no column left after its constraint")
    return numeric(values)
