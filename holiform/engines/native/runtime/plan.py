"""Everything that the workers of one search share."""

from __future__ import annotations

import contextlib
import weakref
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from holiform.engines.base import Clock
from holiform.engines.native.annealing import annealer
from holiform.engines.native.compiled.entry import Entry
from holiform.engines.native.likelihood.setup import LikelihoodRoot
from holiform.engines.native.linalg.gram import Gram, gram_of
from holiform.engines.native.restricted.setup import restrict, restricted_entry, unrestricted
from holiform.engines.native.root import Root
from holiform.engines.native.row_screens import row_screen, usual_screens
from holiform.engines.native.squares.setup import SquaresRoot
from holiform.engines.native.tree.encoding import encode_conditions, encode_structure, has_screen
from holiform.engines.native.tree.screens import Screens
from holiform.engines.native.tree.state import NEEDED
from holiform.families.family import Family
from holiform.fitting.sample import Sample
from holiform.problem.goal import Goal
from holiform.problem.problem import Problem
from holiform.support import forks, memory
from holiform.support.arrays import Ints, Subset

Value = TypeVar("Value")

_PASS_SECONDS = 5e-9
"""For each cell of wide data, a generous time for the pass that taking a candidate needs."""

_remembered: weakref.WeakKeyDictionary[Sample, dict[str, tuple[Any, Any]]]
_remembered = weakref.WeakKeyDictionary()
_remembering = forks.Lock()


def remember(sample: Sample, name: str, key: Any, make: Callable[[], Value]) -> Value:
    """One call of `fit` may search a sample several times. Keep the last value of each name."""
    with _remembering:
        values = _remembered.setdefault(sample, {})
    held = values.get(name)
    if held is None or held[0] != key:
        values[name] = held = key, make()
    return held[1]


def _root_kind(family: Family) -> type[Root]:
    return SquaresRoot if family.is_gaussian else LikelihoodRoot


def _tree_entry(problem: Problem) -> Entry:
    family = problem.sample.family
    return restricted_entry(problem) or _root_kind(family).entry(family)


def usual_entries(family: Family) -> list[Entry]:
    """The compiled code of a family's searches, except what only rarer options need."""
    entries = [_root_kind(family).entry(family), annealer.ENTRY, *usual_screens(family)]
    if family.is_glm and not family.is_gaussian:  # on many rows, it lists subsets by least squares
        entries.append(SquaresRoot.entry(family))
    return entries


def entries(problem: Problem, goal: Goal) -> list[Entry]:
    """All the compiled code that a search needs, with its tree first."""
    sample, charged = problem.sample, goal.score.charged if goal.score else ()
    tests = (*problem.conditions, *charged)
    screens = [screen.entry for test in tests if (screen := row_screen(test, sample))]
    return [_tree_entry(problem), annealer.ENTRY, *screens]


class Plan:
    def __init__(self, problem: Problem, goal: Goal, threads: int, clock: Clock) -> None:
        self.problem, self.goal = problem, goal
        sample, penalty = problem.sample, problem.penalty
        self.levels = max(goal.sizes)
        widest = int(np.sort(problem.widths)[::-1][: self.levels].sum())
        all_listed = penalty and problem.widths.max(initial=0) > 1
        self.most_columns = widest if all_listed else min(widest, problem.most_columns)
        self.span = max(self.levels, self.most_columns) + 3
        """The length of an array indexed by size or by columns."""

        self.charged = goal.score.charged if goal.score else ()
        tests = (*problem.conditions, *self.charged)
        self.row_screens = [(c, screen) for c in tests if (screen := row_screen(c, sample))]
        compiled = [*(c for c, _ in self.row_screens), *problem.untested().conditions]
        self.screened = tuple(c for c in problem.conditions if has_screen(c) or c in compiled)
        kind, self.entry = _root_kind(sample.family), _tree_entry(problem)
        for entry in entries(problem, goal):
            with contextlib.nullcontext() if entry.ready else clock.paused():
                entry.prepare()

        is_first = "gram" not in _remembered.get(sample, ())
        self.first_dive = (
            _PASS_SECONDS * sample.matrix.size * self.levels * sample.is_wide * is_first
        )
        """Seconds that a search may need to reach any leaf, which it gets even past the limit."""
        gram = remember(sample, "gram", None, lambda: self._affordable_gram(kind, threads))
        self.root = remember(sample, "root", penalty, lambda: kind(sample, gram, penalty))
        self.gram, self.scale = gram, self.root.scale
        self.spare = len(problem.redundant) if gram.may_be_dependent else 0
        """By how much the candidates of a valid subset may outnumber its columns."""
        self.layout, self.decisions = encode_structure(problem, self.most_columns, gram)

    def requiring(self, subset: Subset) -> Ints:
        """The decisions of a task whose subsets all hold this one."""
        decisions = np.full((len(self.decisions) + len(subset), 2), NEEDED, np.int64)
        decisions[: len(subset), 0], decisions[len(subset) :] = subset, self.decisions
        return decisions

    def _affordable_gram(self, kind: type[Root], threads: int) -> Gram:
        sample = self.problem.sample
        n, p = sample.n, sample.p
        cells = n * p if sample.is_wide else 2 * p * p + 3 * min(n, p) * p
        cells += n * (3 * self.most_columns + 8)
        cells += kind.cells(sample, threads)
        what = f"A search of {p:,} columns on {n:,} rows"
        memory.require(8 * cells, what, "Offer fewer candidates, or lower n_jobs.")
        return gram_of(sample.identified)

    def new_relaxation(self) -> tuple[Screens, Any]:
        """One worker's screens and relaxation."""
        screens = encode_conditions(
            unrestricted(self.problem), self.layout, complete=not self.charged
        )
        relaxation = self.root.new_relaxation(screens, self.levels, self.most_columns)
        if self.layout.aliasing and self.problem.penalty:
            # A penalty depends on which columns are kept. With all of them, it is a lower bound.
            relaxation.rank.singular = False
        return screens, restrict(self.problem, self.root, screens, relaxation, self.most_columns)
