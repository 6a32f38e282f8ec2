"""A problem's structure and conditions as the arrays that kernels read."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Collection, Sequence

import numpy as np

from holiform.engines.native.compiled.lanes import padded, zeros
from holiform.engines.native.linalg.gram import Gram
from holiform.engines.native.linalg.products import Products, correlations
from holiform.engines.native.linalg.rank import SMALL_PIVOT
from holiform.engines.native.tree.screens import UNASKED, Screens
from holiform.engines.native.tree.state import NEEDED, OUT, Layout
from holiform.fitting.significance import critical_wald
from holiform.problem.conditions import (
    Collinearity,
    Condition,
    ConditionLimit,
    EigenvalueFloor,
    InflationLimit,
    Signs,
    TermsSignificant,
)
from holiform.problem.problem import Problem
from holiform.support.arrays import Floats, Ints


def _flatten(lists: Sequence[Collection[int]]) -> tuple[Ints, Ints]:
    offsets = np.array([0, *itertools.accumulate(map(len, lists))], np.int64)
    return offsets, np.array([*itertools.chain.from_iterable(lists), 0, 0], np.int64)


def encode_structure(problem: Problem, most_columns: int, gram: Gram) -> tuple[Layout, Ints]:
    """The layout, and the decisions, as in a `Task`, that hold for every subset."""
    structure, groups, p = problem.structure, problem.groups, problem.sample.p
    count, widths = structure.count, problem.widths
    first = np.array([group[0] if group else 0 for group in groups], np.int64)
    owner = np.full(padded(p), -1, np.int64)
    owner[problem.columns(tuple(range(count)))] = np.repeat(np.arange(count), widths)

    constant = (problem.sample.squares[:p] == 0) | (problem.sample.tolerance > 2)
    wide, least_rank = (widths != 1).astype(np.int64), widths.copy()
    redundant = list(problem.redundant) if gram.may_be_dependent else []
    if aliasing := gram.may_be_dependent and bool(widths.max(initial=0) > 1 or redundant):
        least_rank = np.minimum(widths, 1)
        wide[redundant], least_rank[redundant] = 1, 0
    decisions = [(j, OUT) for j in owner[:p][constant].tolist() if j >= 0 and not wide[j]]
    clauses: list[list[int]] = []
    watches: list[list[int]] = [[] for _ in range(count + 1)]
    for clause in structure.clauses:
        literals = [2 * j + 1 for j in clause.given] + [2 * j for j in clause.needed]
        if len(literals) == 1:
            decisions.append((literals[0] >> 1, OUT if clause.given else NEEDED))
        elif clause.needed or len(literals) != 2:
            for j in (*(clause.given or (count,)), *clause.needed):
                watches[j].append(len(clauses))
            clauses.append(literals)
    enemy_at, enemies = _flatten(structure.enemies)
    margin_at, margins = _flatten(problem.margins or [()] * count)
    literal_at, flat = _flatten(clauses)
    watch_at, watched = _flatten(watches)
    implied = [c.given + c.needed for c in structure.clauses if len(c.given) == len(c.needed) == 1]
    layout = Layout(
        count=count,
        plain=count == p and (widths == 1).all() and (first == np.arange(p)).all(),
        first=first,
        width=widths,
        least_rank=least_rank,
        aliasing=aliasing,
        wide=wide,
        margin_at=margin_at,
        margins=margins,
        owner=owner,
        most_columns=most_columns,
        clique=structure.cliques,
        enemy_at=enemy_at,
        enemies=enemies,
        clauses=len(clauses),
        literal_at=literal_at,
        literals=flat,
        implications=len(implied),
        implied=np.array([*implied, (0, 0)], np.int64),
        watch_at=watch_at,
        watches=watched,
    )
    return layout, np.array(list(dict.fromkeys(decisions)), np.int64).reshape(-1, 2)


def is_screened_exactly(condition: Condition) -> bool:
    if isinstance(condition, TermsSignificant):
        return condition.test in ("t", "z")
    return isinstance(condition, Signs)


def has_screen(condition: Condition) -> bool:
    return is_screened_exactly(condition) or isinstance(condition, Collinearity)


def _limits(problem: Problem, kind: type[Collinearity]) -> list[float]:
    return [condition.limit for condition in problem.conditions if isinstance(condition, kind)]


def most_inflation(problem: Problem) -> float:
    """The largest VIF that the limits on collinearity allow: none exceeds 1/λmin, and λmax ≥ 1."""
    limits = [1 / floor for floor in _limits(problem, EigenvalueFloor)]
    limits += _limits(problem, InflationLimit) + _limits(problem, ConditionLimit)
    return min(limits, default=math.inf)


@functools.lru_cache(8)
def _critical(level: float, widths: tuple[int, ...], df: int | None, most: int) -> Floats:
    """Critical values by a subset's columns and a term's width, which every thread needs."""
    left = None if df is None else np.maximum(df - np.arange(most + 1.0)[:, None], 1)
    return critical_wald(level, np.array(widths), left)


def encode_conditions(problem: Problem, layout: Layout, complete: bool) -> Screens:
    """One thread's screens. They are `complete` only if the caller allows it too."""
    sample, count, conditions = problem.sample, len(problem.groups), problem.conditions
    most, widths = layout.most_columns, np.unique(np.append(np.maximum(problem.widths, 1), 1))
    if layout.aliasing:  # and the ranks that such terms are most likely to add
        widths = np.unique(np.maximum(np.r_[widths - np.arange(4)[:, None], [widths // 2]], 1))
    each = sample.loss.width  # tests count coefficients, of which a column may have several
    most, widths = most * each, np.union1d(widths * each, 1)
    exempt, by_deviance = np.zeros(count, np.int64), np.full(count, UNASKED, np.int64)
    exempt[list(problem.exempt)] = 1
    users: list[list[int]] = [[] for _ in range(count)]
    for j, margins in enumerate(problem.margins):
        for margin in margins:
            users[margin].append(j)
    user_at, flat_users = _flatten(users)
    always_tested = zeros(sample.p)
    simple = np.flatnonzero((layout.wide == 0) & (exempt == 0) & (np.diff(user_at) == 0))
    always_tested[problem.columns(tuple(simple.tolist()))] = 1

    critical, sign, tests = zeros(most + 1, len(widths)), np.zeros(count, np.int64), False
    for condition in filter(is_screened_exactly, conditions):
        if isinstance(condition, TermsSignificant):
            df = None if condition.uses_normal(sample) else sample.nobs - sample.intercept
            critical[:, : len(widths)] = _critical(condition.level, tuple(widths), df, most)
            tests = True
        elif isinstance(condition, Signs):
            for j, wanted in condition.signs.items():
                complete = complete and sign[j] != -wanted  # the definitions will reject it
                sign[j] = wanted

    collinearity = any(isinstance(condition, Collinearity) for condition in conditions)
    size, span = (layout.most_columns, sample.p) if collinearity else (0, 0)
    correlation = correlations(sample) if collinearity else Products(zeros(1, 1), 0)
    shift = zeros(span) - max(_limits(problem, EigenvalueFloor), default=0.0)
    return Screens(
        complete=complete and all(map(is_screened_exactly, conditions)),
        tests=tests,
        critical=critical,
        table_of=np.searchsorted(widths, np.arange(widths[-1] + 1), "right").astype(np.int64) - 1,
        exempt=exempt,
        by_deviance=by_deviance,
        question=-1,
        always_tested=always_tested,
        user_at=user_at,
        users=flat_users,
        sign=sign,
        block=zeros(widths[-1] + 1, widths[-1]),
        collinearity=collinearity,
        correlation=correlation.factor(zeros(span), zeros(span), SMALL_PIVOT, size),
        shifted=correlation.factor(shift, zeros(span), 1e-6, size),
        most_inflation=min(_limits(problem, InflationLimit), default=math.inf),
        most_condition=min(_limits(problem, ConditionLimit), default=math.inf),
        vectors=zeros(2, size),
    )
