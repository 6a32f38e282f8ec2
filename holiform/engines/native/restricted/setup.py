"""Wrap one thread's relaxation, so that it obeys a problem's limits on coefficients."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from holiform.engines.native.compiled.entry import Entry
from holiform.engines.native.compiled.lanes import aligned, integers, zeros
from holiform.engines.native.likelihood.relaxation import Likelihood
from holiform.engines.native.likelihood.setup import LikelihoodRoot, loss_bindings
from holiform.engines.native.likelihood.warm_start import Start
from holiform.engines.native.linalg.factor import new_factor
from holiform.engines.native.linalg.gram import rounding
from holiform.engines.native.linalg.rank import SMALL_PIVOT
from holiform.engines.native.restricted.likelihood import RestrictedLikelihood
from holiform.engines.native.restricted.programme import Programme
from holiform.engines.native.restricted.shared import SAVINGS, Restraint
from holiform.engines.native.restricted.squares import RestrictedSquares
from holiform.engines.native.root import Root
from holiform.engines.native.squares.relaxation import Squares
from holiform.engines.native.tree.explore import explore
from holiform.engines.native.tree.screens import Screens
from holiform.engines.native.tree.state import Tree
from holiform.families.negbin import NegativeBinomial
from holiform.fitting.constrained import INTERCEPT
from holiform.fitting.sample import Sample
from holiform.problem.conditions import Kind, WithinLimits
from holiform.problem.problem import Problem

_MOST_AT_NODES = 200
_SQUARES = Entry(explore, "the constrained least-squares search", Tree, Screens, RestrictedSquares)
_likelihoods: dict[str, Entry] = {}


def _is_compiled(sample: Sample) -> bool:
    """The bounds over θ hold only for fits without limits."""
    return not isinstance(sample.family.distribution, NegativeBinomial)


def restricted_entry(problem: Problem) -> Entry | None:
    """The search to use in place of the loss's own, if the problem needs one."""
    sample = problem.sample
    if not (problem.restrictions and _is_compiled(sample)):
        return None
    if sample.family.is_gaussian:
        return _SQUARES
    variant, bindings = loss_bindings(sample.family)
    purpose = f"the constrained search for the {sample.family.name} family"
    structs = Tree, Screens, RestrictedLikelihood
    new = Entry(explore, purpose, *structs, variant=variant, bindings=bindings)
    return _likelihoods.setdefault(variant, new)


def unrestricted(problem: Problem) -> Problem:
    """The problem whose conditions the screens are to encode."""
    if not problem.restrictions:
        return problem
    rest = tuple(c for c in problem.conditions if not isinstance(c, WithinLimits))
    return replace(problem, conditions=rest)


def restrict(problem: Problem, root: Root, screens: Screens, inner: Any, most: int) -> Any:
    """The relaxation for `restricted_entry`, for leaves of up to `most` columns."""
    sample = problem.sample
    if not problem.restrictions:
        return inner
    if not _is_compiled(sample):  # the plain fits only bound, and the definitions judge each leaf
        screens.complete, screens.tests, screens.sign[:] = False, False, 0
        return inner
    at_nodes = min(sample.p, _MOST_AT_NODES, sample.most_columns)
    places = max(most, at_nodes) + max(sample.loss.free, 1)
    restraint = _new_restraint(problem, root, screens, at_nodes, places)
    common = {"reach": inner.reach, "scans_wide": inner.scans_wide, "rank": inner.rank}
    common |= {"inner": inner, "restraint": restraint}
    all_strict = _require_signs(problem, restraint)
    if isinstance(root, LikelihoodRoot):
        return _likelihood(root, inner, places + restraint.programme.sums, common)
    return _squares(root, inner, at_nodes, all_strict, common)


def _squares(
    root: Root, inner: Squares, at_nodes: int, all_strict: bool, common: dict[str, Any]
) -> RestrictedSquares:
    sample, gram = root.sample, root.gram
    level = sample.w @ sample.loss.observed.y_less_offset / math.sqrt(sample.w.sum() * root.scale)
    return RestrictedSquares(
        **common,
        prunes_by_tests=all_strict,
        level=level,
        whole=gram.products.factor(aligned(root.ridge), aligned(gram.rhs), SMALL_PIVOT, at_nodes),
        rounding=max(inner.rounding, rounding(at_nodes)),
        price=max(at_nodes**2 / 32, 4.0),
    )


def _likelihood(
    root: LikelihoodRoot, inner: Likelihood, slots: int, common: dict[str, Any]
) -> RestrictedLikelihood:
    start = inner.start
    fields = {name: getattr(start, name) for name in Start.fields}
    recent = zeros(start.columns + start.free + 1)
    recent[start.columns :][: start.free] = start.null_coef[: start.free]
    return RestrictedLikelihood(
        **common,
        leaves=inner.leaves,
        newton=root.new_newton(slots),
        start=Start(**fields | {"tilt": zeros(len(start.tilt))}),
        recent=recent,
        here=zeros(slots + 1),
        step=zeros(slots + 1),
        large=math.sqrt(root.sample.w.sum()),
    )


def _require_signs(problem: Problem, restraint: Restraint) -> bool:
    """Give a sign to each column that would fail its test on its bound of zero.

    True if those bounds are the only limits, so that none binds in a valid subset.
    """
    q, screens, strict = restraint.programme, restraint.screens, np.zeros(problem.sample.p, bool)
    for j, group in enumerate(problem.groups if restraint.tested else ()):
        if len(group) == 1 and screens.always_tested[column := group[0]]:
            low, high = q.low[column], q.high[column]
            sign = int(low == 0) - int(high == 0)
            screens.sign[j] = screens.sign[j] or sign
            strict[column] = low in (0, -math.inf) and high in (0, math.inf)
    return not q.sums and all(strict[limit.columns[0]] for limit in problem.restrictions)


def _new_restraint(
    problem: Problem, root: Root, screens: Screens, at_nodes: int, places: int
) -> Restraint:
    q, count = _new_programme(problem, root, places), len(problem.groups)
    named = {column for limit in problem.restrictions for column in limit.columns}
    limited, away, pattern, obstacle = integers(4, count + 1)
    for j, group in enumerate(problem.groups):
        limited[j] = not named.isdisjoint(group)
        away[j] = any(q.low[column] > 0 or q.high[column] < 0 for column in group)
    return Restraint(
        programme=q,
        screens=screens,
        tested=any(condition.kind is Kind.SIGNIFICANCE for condition in problem.conditions),
        limited=limited,
        away=away,
        on_intercept=INTERCEPT in named,
        most=at_nodes,
        columns=integers(at_nodes + 1),
        pattern=pattern,
        base=math.nan,
        cost=zeros(count + 1),
        priority=zeros(count + 1),
        obstacle=obstacle,
        credit=SAVINGS,
    )


def _new_programme(problem: Problem, root: Root, places: int) -> Programme:
    """The kernels' coefficients are those of `standard_basis`, over the root of `Root.scale`."""
    sample, p, unit = problem.sample, problem.sample.p, math.sqrt(root.scale)
    low, high = np.full(p + 1, -math.inf), np.full(p + 1, math.inf)
    sums = [x for x in problem.restrictions if not x.is_bound or x.columns == (INTERCEPT,)]
    for limit in (x for x in problem.restrictions if x.is_bound and x.columns != (INTERCEPT,)):
        scale = sample.length[column := limit.columns[0]] / unit
        low[column] = max(low[column], limit.lower * scale)
        high[column] = min(high[column], limit.upper * scale)
    weights = zeros(len(sums) + 1, p + sample.loss.free + 1)
    for row, limit in zip(weights, sums, strict=False):
        for column, weight in zip(limit.columns, limit.weights, strict=True):
            if column == INTERCEPT:
                row[:p] -= weight * unit * sample.centre / sample.length
                row[p] = weight * unit / math.sqrt(sample.w.sum())
            else:
                row[column] += weight * unit / sample.length[column]
    slots = places + len(sums) + 1
    covariance, (free, spread, x, pull, nothing, rhs) = zeros(slots, slots), zeros(6, slots)
    target, least, most, multiplier = zeros(4, 3 * slots)
    listed, slot, is_held, held, held_slots = integers(5, 3 * slots)
    return Programme(
        columns=p,
        low=low,
        high=high,
        lasso=aligned(root.lasso),
        sums=len(sums),
        weights=weights,
        lower=aligned(np.array([limit.lower for limit in sums], float)),
        upper=aligned(np.array([limit.upper for limit in sums], float)),
        listed=listed,
        free=free,
        spread=spread,
        covariance=covariance,
        x=x,
        pull=pull,
        slot=slot,
        target=target,
        least=least,
        most=most,
        multiplier=multiplier,
        is_held=is_held,
        held=held,
        held_slots=held_slots,
        factor=new_factor(covariance, nothing, rhs, 0.0, slots),
    )
