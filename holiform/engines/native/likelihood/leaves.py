"""The fit of the chosen candidates: alone, with one more, and under the screens."""

from __future__ import annotations

import math

from holiform.engines.native.compiled.jit import kernel
from holiform.engines.native.compiled.lanes import (
    WIDTH,
    largest,
    load,
    magnitude,
    maximum,
    splat,
    total,
)
from holiform.engines.native.compiled.structs import Struct
from holiform.engines.native.likelihood.newton import (
    Newton,
    dual_value,
    minimise,
    predict,
    profiled,
    refresh,
    solve_step,
)
from holiform.engines.native.likelihood.rows import expect
from holiform.engines.native.likelihood.warm_start import Start, begin_at_null, begin_fit, set_size
from holiform.engines.native.linalg.factor import append, improve_tilt
from holiform.engines.native.tree.screens import (
    FAILED,
    PASSED,
    UNSURE,
    Screens,
    critical_value,
    is_tabulated,
    screen_terms,
)
from holiform.engines.native.tree.state import FREE, Tree
from holiform.support.arrays import Floats, Ints


class Leaves(Struct):
    newton: Newton
    start: Start
    df: int
    """Residual degrees of freedom with no columns; zero if the dispersion is fixed."""
    canonical: bool
    """Tests use the Hessian as it is, and not its expectation."""
    lasso: Floats
    """By place in the leaf being judged."""
    recent: Floats
    """The coefficients of a recent fit, from which the next one starts."""
    recent_columns: Ints
    scale: float
    """The dispersion of the fit last screened; NaN if that fit is in doubt."""
    doubt: float


@kernel
def fit_leaf(
    leaves: Leaves, tree: Tree, count: int, penalised: bool, cutoff: float, roughness: float
) -> None:
    """Fit the first `count` columns from near a recent fit, or failing that from the null model."""
    newton, start, places = leaves.newton, leaves.start, 0
    for at in range(count):
        first = start.per_column * tree.columns[at]
        for listed in range(first, first + start.per_column):
            newton.columns.active[places] = listed
            newton.coef[places] = leaves.recent[listed] * (leaves.recent_columns[places] == listed)
            places += 1
    for t in range(start.free):
        newton.coef[places + t] = leaves.recent[start.columns + t]
    begin_fit(newton, start, places, penalised)
    for attempt in range(2):
        minimise(newton, tree, cutoff, roughness, -math.inf)
        if attempt or tree.stop or newton.lower > cutoff or not newton.frozen or is_tight(newton):
            return
        begin_at_null(newton, start, places)


@kernel
def is_tight(newton: Newton) -> bool:
    """Whether the bound confirms the fit, which a step that froze columns need not do."""
    return newton.value - newton.lower < 1e-4 * newton.value + 1e8 * newton.noise


@kernel
def remember(leaves: Leaves) -> None:
    newton = leaves.newton
    for t in range(newton.columns.size):
        leaves.recent[newton.columns.active[t]] = newton.coef[t]
        leaves.recent_columns[t] = newton.columns.active[t]


@kernel
def retilt(leaves: Leaves) -> None:
    """Move to the tilt, and the coefficients, that solve the lasso on the quadratic model."""
    newton = leaves.newton
    for t in range(newton.columns.size):
        leaves.lasso[t] = leaves.start.lasso[newton.columns.active[t]]
    improve_tilt(newton.hessian, newton.coef, leaves.lasso, newton.tilt)
    refresh(newton)


@kernel
def is_beaten(leaves: Leaves, spare: Newton, tree: Tree, count: int, j: int, cutoff: float) -> bool:
    """Whether the fit of `count` columns just made stays above the cutoff when a candidate joins.

    The rows stay as they are, so the first Newton step, and its bound, need only the candidate's
    own rows of the Hessian: Rao's score test, made safe. A step too long to give a bound is taken.
    """
    newton, each = leaves.newton, leaves.start.per_column
    places, width = each * count, each * tree.layout.width[j]
    size = places + leaves.start.free
    for t in range(size, size + width):
        newton.columns.active[t], newton.coef[t] = each * tree.layout.first[j] + t - size, 0.0
    set_size(newton, leaves.start, size, size + width, True)
    solve_step(newton, tree, size)
    if tree.stop or not newton.value - newton.hessian.gain[size + width] / 2 > cutoff:
        return False
    step = newton.hessian.coef[size + width]
    predict(newton, step, 0.0, newton.move)
    bound = dual_value(newton, step, newton.move, 0, 0)
    if bound > cutoff:
        return profiled(newton, tree, step, bound, cutoff, 0, 0) > cutoff
    for t in range(size + width):  # the free coefficients go last
        place = t if t < places else t + width if t < size else t - size + places
        spare.columns.active[place] = newton.columns.active[t]
        spare.coef[place] = newton.coef[t] + step[t]
    begin_fit(spare, leaves.start, places + width, True)
    minimise(spare, tree, cutoff, 0.0, cutoff)
    return exceeds(spare, tree, cutoff)


@kernel
def exceeds(newton: Newton, tree: Tree, level: float) -> bool:
    """Whether the fit just made is proved to stay above a level."""
    step, bound = newton.hessian.coef[newton.columns.size], newton.lower
    return bound > level and profiled(newton, tree, step, bound, level, 0, 0) > level


@kernel
def score_candidates(leaves: Leaves, tree: Tree) -> None:
    """Rank free candidates by their score statistic at the fit just made, for want of better."""
    layout, rows, each = tree.layout, leaves.newton.rows, leaves.start.per_column
    for j in range(layout.count):
        tree.priority[j] = 0.0
        for column in range(layout.first[j], layout.first[j] + layout.width[j]):
            for predictor in range(each if tree.state[j] == FREE else 0):
                slopes = curvatures = splat(0.0)
                begin = predictor * (rows.span // each)
                for at in range(0, rows.count, WIDTH):
                    x = load(leaves.newton.columns.x[column], at)
                    slopes += load(rows.slope, begin + at) * x
                    curvatures += load(rows.curvature, begin + at) * x * x
                tree.priority[j] += total(slopes) ** 2 / (total(curvatures) + 1e-300)
    tree.work -= (rows.span + 128) * layout.count // 4


@kernel
def screen_fit(leaves: Leaves, screens: Screens, tree: Tree, size: int, count: int) -> int:
    """The screens' verdict on the unpenalised fit just made.

    Under separation, the Wald statistic of a coefficient that diverges tends to zero, and the
    others tend to those of the rows that are not settled. A tiny ridge gives the same limits.
    """
    newton, rows, factor = leaves.newton, leaves.newton.rows, leaves.newton.hessian
    leaves.scale = math.nan
    if not newton.converged or (newton.frozen and not (rows.settled_loss and is_tight(newton))):
        return UNSURE
    moves = splat(0.0)
    for at in range(0, rows.span, WIDTH):
        moves = maximum(magnitude(load(newton.move, at)), moves)
    pearson = expect(rows)
    if not leaves.canonical:
        solve_step(newton, tree, 0)
    scale = pearson / (leaves.df - count) if leaves.df else 1.0
    if tree.stop or not scale > 1e6 * newton.noise * (leaves.df > 0):
        return UNSURE
    separated = newton.frozen or largest(moves) > 1e-3
    if newton.frozen:
        factor.size, factor.floor = 0, factor.floor or 1e-300
        for t in range(newton.columns.size):
            newton.ridge[t] = 10 * factor.floor
            if not append(factor, t, False):
                return UNSURE
    leaves.scale, screens.separated = scale, separated or rows.settled_loss > 0
    leaves.doubt = (
        1e-3 + 10 * math.sqrt((newton.noise + rows.settled_loss) / scale) + 0.01 * separated
    )
    return screen_terms(screens, tree, size, factor, newton.coef, scale, leaves.doubt)


@kernel
def screen_deviance(
    leaves: Leaves, spare: Newton, screens: Screens, tree: Tree, size: int, at: int
) -> int:
    """The likelihood-ratio test of one term of the fit just screened, by a fit without it."""
    full, count, each = leaves.newton, tree.column_count[size], leaves.start.per_column
    start, stop = each * tree.column_count[at], each * tree.column_count[at + 1]
    if math.isnan(leaves.scale):
        return UNSURE
    for t in range(full.columns.size - (stop - start)):
        source = t if t < start else t + stop - start
        spare.columns.active[t], spare.coef[t] = full.columns.active[source], full.coef[source]
    critical = critical_value(screens, count, stop - start - each * tree.entangled[at])
    margin = 2 * leaves.doubt * (1 + critical)
    passing = full.value + leaves.scale * (critical + margin) / 2
    begin_fit(spare, leaves.start, each * count - (stop - start), False)
    minimise(spare, tree, passing, 0.0, -math.inf)
    if spare.value < full.value + leaves.scale * (critical - margin) / 2:
        return FAILED
    exact = not tree.entangled[at] and is_tabulated(screens, stop - start)
    return PASSED if exact and exceeds(spare, tree, passing) else UNSURE
