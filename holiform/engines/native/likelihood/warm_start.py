"""Where a Newton fit begins."""

from __future__ import annotations

from holiform.engines.native.compiled.jit import kernel
from holiform.engines.native.compiled.structs import Struct
from holiform.engines.native.likelihood.newton import Newton, refresh
from holiform.support.arrays import Floats


class Start(Struct):
    """Vectors are by column, with the intercept after the last."""

    columns: int
    intercept: bool
    null_coef: float
    null_value: float
    ridge: Floats
    lasso: Floats
    tilt: Floats
    """The lasso's subgradient at its fit on every column."""
    marginal: Floats
    """Each column's score statistic at the null model."""


@kernel
def set_size(newton: Newton, start: Start, first: int, size: int, penalised: bool) -> None:
    """Put the places from `first` to `size` in use, once their columns are listed."""
    active, newton.columns.size = newton.columns.active, size
    for t in range(size, size + 4):
        active[t] = start.columns
    for t in range(first, size):
        newton.ridge[t] = start.ridge[active[t]] * penalised
        newton.tilt[t] = start.tilt[active[t]] * penalised


@kernel
def begin_fit(newton: Newton, start: Start, count: int, penalised: bool) -> None:
    """Complete a fit whose first `count` columns are in place, with a guess at each coefficient.

    A guess can be wild, as when it comes from a separated fit. The null model then replaces it.
    """
    newton.columns.active[count] = start.columns
    set_size(newton, start, 0, count + start.intercept, penalised)
    refresh(newton)
    if not newton.value <= start.null_value:
        begin_at_null(newton, start, count)


@kernel
def begin_at_null(newton: Newton, start: Start, count: int) -> None:
    for t in range(count):
        newton.coef[t] = 0.0
    newton.coef[count] = start.null_coef
    refresh(newton)
