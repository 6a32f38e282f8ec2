"""Refit each of a batch of finds, and test its terms by a sandwich.

The statistic is a p-value of one for a find that clearly fails, and NaN for any other.
"""

from __future__ import annotations

import math

from holiform.engines.native.compiled.jit import kernel
from holiform.engines.native.compiled.lanes import WIDTH, load, magnitude, store
from holiform.engines.native.compiled.structs import Matrix, Struct
from holiform.engines.native.likelihood.newton import Newton, minimise, solve_step
from holiform.engines.native.likelihood.rows import expect
from holiform.engines.native.likelihood.warm_start import Start, begin_fit
from holiform.engines.native.linalg.factor import inverse_trace
from holiform.engines.native.robust.sandwich import Meat, some_term_fails
from holiform.engines.native.squares.row_statistics import Residuals, refit
from holiform.engines.native.tree.screens import BINDING, FAILED
from holiform.engines.native.tree.state import Tree
from holiform.support.arrays import Floats


class RobustSquares(Struct):
    residuals: Residuals
    meat: Meat
    statistics: Matrix


class RobustLikelihood(Struct):
    newton: Newton
    start: Start
    recent: Floats
    """By column: the coefficient that it last had."""
    canonical: bool
    fixed_dispersion: bool
    meat: Meat
    """It shares its scores and its curvature with the rows."""
    statistics: Matrix


@kernel
def robust_squares(tree: Tree, state: RobustSquares) -> int:
    residuals, meat, fit = state.residuals, state.meat, state.residuals.fit
    for find in range(tree.find_count):
        if not refit(residuals, tree, find):
            continue
        for at in range(0, meat.rows, WIDTH):
            store(meat.scores, at, load(residuals.errors, at) * load(residuals.root_weight, at))
        meat.scale = (1 - fit.gain[fit.size]) / (meat.df - fit.size)
        meat.tame = inverse_trace(fit) < 1e4
        if some_term_fails(meat, tree, tree.finds[find], fit, fit.coef[fit.size], 1e-4):
            state.statistics[0][find] = 1.0
    return 0


@kernel
def robust_likelihood(tree: Tree, state: RobustLikelihood) -> int:
    newton, meat = state.newton, state.meat
    for find in range(tree.find_count):
        state.statistics[0][find], members = math.nan, tree.finds[find]
        if members[2] & (FAILED | BINDING) or not converge(state, tree, find):
            continue
        pearson, count = expect(newton.rows), newton.columns.size - state.start.free
        if not state.canonical:
            solve_step(newton, tree, 0)
        meat.scale = 1.0 if state.fixed_dispersion else pearson / (meat.df - count)
        if tree.stop or newton.frozen or not pearson > 1e6 * newton.noise * meat.df:
            continue
        doubt = 1e-3 + 10 * math.sqrt(newton.noise * meat.df / pearson)
        if some_term_fails(meat, tree, members, newton.hessian, newton.coef, doubt):
            state.statistics[0][find] = 1.0
    return 0


@kernel
def converge(state: RobustLikelihood, tree: Tree, find: int) -> bool:
    """Fit a find with no penalty; False if it may be separated, or lacks rank or digits."""
    layout, members, count = tree.layout, tree.finds[find], 0
    newton, start, active = state.newton, state.start, state.newton.columns.active
    for at in range(3, 3 + members[0]):
        for offset in range(layout.width[members[at]]):
            active[count] = layout.first[members[at]] + offset
            newton.coef[count] = state.recent[active[count]]
            count += 1
    if count != members[1] or not count:
        return False
    newton.coef[count] = state.recent[start.columns]
    begin_fit(newton, start, count, False)
    minimise(newton, tree, math.inf, 0.0, -math.inf)
    if not newton.converged or newton.frozen or newton.rows.settled_loss or newton.doubt > 1e-5:
        return False
    for at in range(0, newton.rows.count, WIDTH):
        if magnitude(load(newton.move, at)) > 1e-3:
            return False
    for t in range(count + start.free):
        state.recent[active[t]] = newton.coef[t]
    return True
