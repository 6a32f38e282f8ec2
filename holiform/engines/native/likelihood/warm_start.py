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


@kernel
def begin_fit(newton: Newton, start: Start, count: int, penalised: bool) -> None:
    """Complete a fit whose first `count` columns are in place, with a guess at each coefficient.

    A guess can be wild, as when it comes from a separated fit. The null model then replaces it.
    """
    newton.size = count + start.intercept
    for t in range(count, count + 5):  # the Hessian's tiles read a little beyond the end
        newton.active[t] = start.columns
    for t in range(newton.size + 1):
        newton.ridge[t] = start.ridge[newton.active[t]] * penalised
        newton.tilt[t] = start.tilt[newton.active[t]] * penalised
    refresh(newton)
    if not newton.value <= start.null_value:
        for t in range(count):
            newton.coef[t] = 0.0
        newton.coef[count] = start.null_coef
        refresh(newton)
