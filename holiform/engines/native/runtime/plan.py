"""Everything that the workers of one search share."""

from __future__ import annotations

import contextlib
import threading
import weakref
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from holiform.engines.base import Clock
from holiform.engines.native.compiled.entry import Entry
from holiform.engines.native.likelihood import setup as likelihood
from holiform.engines.native.likelihood.relaxation import Likelihood
from holiform.engines.native.linalg.gram import gram_of
from holiform.engines.native.squares import root as squares
from holiform.engines.native.squares.relaxation import Squares
from holiform.engines.native.squares.row_screens import row_screen, standard_rows
from holiform.engines.native.squares.setup import new_squares
from holiform.engines.native.tree.encoding import encode_conditions, encode_structure, has_screen
from holiform.engines.native.tree.explore import explore
from holiform.engines.native.tree.screens import Screens
from holiform.engines.native.tree.state import Tree
from holiform.fitting.sample import Sample
from holiform.problem.goal import Goal
from holiform.problem.problem import Problem
from holiform.support import memory

Value = TypeVar("Value")

_SQUARES = Entry(explore, "the least-squares search", Tree, Screens, Squares)
_LIKELIHOOD = Entry(explore, "the likelihood search", Tree, Screens, Likelihood)

_remembered: weakref.WeakKeyDictionary[Sample, dict[str, tuple[Any, Any]]]
_remembered = weakref.WeakKeyDictionary()
_remembering = threading.Lock()


def _remember(sample: Sample, name: str, key: Any, make: Callable[[], Value]) -> Value:
    """One call of `fit` may search a sample several times. Keep the last value of each name."""
    with _remembering:
        values = _remembered.setdefault(sample, {})
    held = values.get(name)
    if held is None or held[0] != key:
        values[name] = held = key, make()
    return held[1]


class Plan:
    def __init__(self, problem: Problem, goal: Goal, threads: int, clock: Clock) -> None:
        self.problem, self.goal = problem, goal
        sample, penalty = problem.sample, problem.penalty
        self.levels = max(goal.sizes)
        widest = int(np.sort(problem.widths)[::-1][: self.levels].sum())
        self.most_columns = min(widest, problem.most_columns)
        self.span = max(self.levels, self.most_columns) + 3
        """The length of an array indexed by size or by columns."""

        self.charged = goal.score.charged if goal.score else ()
        tests = (*problem.conditions, *self.charged)
        self.row_screens = [(c, screen) for c in tests if (screen := row_screen(c, sample))]
        by_rows = [condition for condition, _ in self.row_screens]
        self.screened = tuple(c for c in problem.conditions if has_screen(c) or c in by_rows)
        self.entry = _SQUARES if sample.family.is_gaussian else _LIKELIHOOD
        for entry in (self.entry, *(screen.entry for _, screen in self.row_screens)):
            with contextlib.nullcontext() if entry.ready else clock.paused():
                entry.prepare()

        gram = _remember(sample, "gram", None, lambda: self._affordable_gram(threads))
        self.gram, self.scale, self.keep, self.slack = gram, 1.0, 1.0, 0.0
        self.has_shares = False
        self.root: Any
        if sample.family.is_gaussian:
            self.root = _remember(
                sample, "root", penalty, lambda: squares.prepare(sample, gram, penalty)
            )
            self.scale, self.bounded = gram.scale, self.root.full is not None
            if self.bounded:
                self.keep, self.slack = self.root.full.keep, self.root.full.slack
                self.has_shares = bool(self.root.full.curvature.any())
        else:
            self.root = _remember(
                sample, "root", penalty, lambda: likelihood.prepare(sample, gram, penalty)
            )
            self.bounded = likelihood.fitted_columns(sample, bool(penalty)) > sample.p
        if self.row_screens:
            self.rows = _remember(sample, "rows", None, lambda: standard_rows(sample))
        self.layout, self.decisions = encode_structure(problem, self.most_columns)

    def _affordable_gram(self, threads: int) -> Any:
        sample = self.problem.sample
        n, p = sample.n, sample.p
        inverted = p <= squares.MOST_BOUNDED or p <= n
        cells = p * p * (2 + threads + inverted * (5 + threads)) + 3 * min(n, p) * p
        cells += n * (3 * self.most_columns + 8)
        if not sample.family.is_gaussian:
            cells += n * (p + 8 * threads)
        what = f"A search of {p:,} columns on {n:,} rows"
        memory.require(8 * cells, what, "Offer fewer candidates, or lower n_jobs.")
        return gram_of(sample)

    def new_relaxation(self) -> tuple[Screens, Any]:
        """One worker's screens and relaxation."""
        sample, most = self.problem.sample, self.most_columns
        screens = encode_conditions(self.problem, most, complete=not self.charged)
        new = new_squares if sample.family.is_gaussian else likelihood.new_likelihood
        return screens, new(self.root, sample, screens, self.levels, most)
