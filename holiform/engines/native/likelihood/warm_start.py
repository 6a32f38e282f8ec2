"""Where a Newton fit begins."""

from __future__ import annotations

from holiform.engines.native.compiled.jit import kernel
from holiform.engines.native.compiled.structs import Struct
from holiform.engines.native.likelihood.newton import Newton, refresh
from holiform.support.arrays import Floats


class Start(Struct):
    """Vectors are by coefficient: those of each column in turn, and then the free ones."""

    columns: int
    """The coefficients of all the columns."""
    per_column: int
    free: int
    """The coefficients that every model has: an intercept, one for each class, or thresholds."""
    null_coef: Floats
    """Their values in the null model."""
    null_value: float
    ridge: Floats
    lasso: Floats
    tilt: Floats
    """The lasso's subgradient at its fit on every column."""
    marginal: Floats
    """By column: its score statistic at the null model."""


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
    """Complete a fit whose first `count` places are listed, with a guess at each coefficient.

    A guess can be wild, as when it comes from a separated fit. The null model then replaces it.
    """
    for t in range(start.free):
        newton.columns.active[count + t] = start.columns + t
    set_size(newton, start, 0, count + start.free, penalised)
    refresh(newton)
    if not newton.value <= start.null_value:
        begin_at_null(newton, start, count)


@kernel
def begin_at_null(newton: Newton, start: Start, count: int) -> None:
    for t in range(count):
        newton.coef[t] = 0.0
    for t in range(start.free):
        newton.coef[count + t] = start.null_coef[t]
    refresh(newton)
