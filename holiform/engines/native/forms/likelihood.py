"""Bounds for a likelihood: the compiled tree fits the spans of sets of forms, and scans one slot.

It searches a relaxed problem, which has no rules and whose candidates are those spans. Every form
of a set lies in its span, so no choice of forms has a lower deviance.
"""

from __future__ import annotations

import functools
from collections import deque

import numpy as np

from holiform.engines.base import Budget
from holiform.engines.native.forms.slots import Box, Slots
from holiform.engines.native.forms.spans import MOST_DIMENSIONS, Spans
from holiform.engines.native.runtime.messages import Targets, Task
from holiform.engines.native.runtime.plan import Plan
from holiform.engines.native.runtime.worker import Worker
from holiform.engines.native.tree.state import FREE, NEEDED, OUT
from holiform.fitting.sample import Sample
from holiform.problem.clauses import Structure
from holiform.problem.goal import Goal
from holiform.problem.problem import Problem
from holiform.problem.trial import Labels
from holiform.support.arrays import Floats, Ints

_ROUNDING = 1e-8
_GRACE = 2.0
"""Seconds past the limit after which a fit is abandoned."""


class _Relaxed(Problem):
    @functools.cached_property
    def redundant(self) -> frozenset[int]:
        """A span that adds nothing to the other spans may still add to their forms."""
        return frozenset(range(len(self.groups)))


class LikelihoodBounds:
    probes_all = False

    def __init__(self, problem: Problem, slots: Slots, spans: Spans, budget: Budget) -> None:
        self._slots, self._budget, sample = slots, budget, problem.sample
        self._sets: list[list[tuple[frozenset[int], int]]] = []
        """For each slot, sets of options from the smallest up, each with its relaxed candidate."""
        bases: list[Floats] = []
        for slot, frame in enumerate(spans.frames):
            options = slots.option[list(slots.members[slot])]
            kinds = slots.kind[options]
            wider = [options[test] for k in (2, 3) for test in (kinds == k, kinds <= k)]
            self._sets.append([])
            for own in dict.fromkeys(
                tuple(x.tolist()) for x in (*options[:, None], *wider) if len(x)
            ):
                axes = spans.union(np.array(own)).axes
                self._sets[-1].append((frozenset(own), len(bases)))
                bases.append(frame @ axes / np.sqrt(sample.w)[:, None])
        self._widths = np.array([basis.shape[1] for basis in bases])
        ends = self._widths.cumsum().tolist()
        groups = tuple(
            tuple(range(end - x.shape[1], end)) for x, end in zip(bases, ends, strict=True)
        )
        self._relaxed = _Relaxed(
            Sample(np.asfortranarray(np.hstack(bases)), sample.loss, sample.threads),
            groups,
            Structure(len(groups)),
            Labels(tuple(map(str, range(len(groups)))), (), problem.labels.rows, ()),
        )
        goal = Goal(tuple(range(len(slots) + 1)), nbest=len(groups) + 1)
        self._plan = Plan(self._relaxed, goal, 1, budget.clock)
        self._worker = Worker(self._plan)
        self._span = functools.lru_cache(4096)(self._smallest_span)

    def probe(self, box: Box, limits: Floats, slot: int) -> Floats:
        """For each option of one slot, a deviance that no subset of the box with it is under.

        Fits stop early at an option's limit, and its bound is then just above that.
        """
        slots, held, floors = self._slots, box & self._slots.present, np.zeros(len(box))
        others = [
            self._span(other, held[slots.of(other)].tobytes())
            for other in np.flatnonzero(slots.counts(held)).tolist()
            if other != slot
        ]
        by_limit: dict[float, dict[int, Ints]] = {}
        for part in slots.parts(box, slot):
            limit = float(limits[part].max())
            if not slots.present[part[0]]:
                floors[part] = self._deviances(others, [], limit)[0]
                continue
            marks = np.zeros(len(box), bool)
            marks[part] = True
            by_limit.setdefault(limit, {})[self._span(slot, marks[slots.of(slot)].tobytes())] = part
        for limit, parts in by_limit.items():
            values = self._deviances(others, list(parts), limit)
            for part, value in zip(parts.values(), values, strict=True):
                floors[part] = value
        return floors

    def scan(self, box: Box, order: list[int]) -> None:
        """There is no closed form for many choices at once."""

    def _smallest_span(self, slot: int, marks: bytes) -> int:
        options = self._slots.starts[slot] + np.flatnonzero(np.frombuffer(marks, bool))
        return next(j for own, j in self._sets[slot] if own.issuperset(options.tolist()))

    def _deviances(self, base: list[int], joining: list[int], limit: float) -> list[float]:
        """Bounds on the base with each of `joining`, or on the base alone if there are none."""
        plan, worker, budget = self._plan, self._worker, self._budget
        widest = self._widths[base].sum() + self._widths[joining].max(initial=0)
        if widest > min(plan.most_columns, MOST_DIMENSIONS):
            return [0.0] * max(len(joining), 1)
        states = np.full(len(self._widths), OUT)
        states[base], states[joining] = NEEDED, FREE
        decided, size = np.flatnonzero(states != FREE), len(base) + bool(joining)
        worker.start(Task(np.column_stack([decided, states[decided]]), size, size))
        beyond = limit * (1 + _ROUNDING) + plan.problem.sample.negligible
        cutoff = np.full(plan.span, beyond / plan.scale)
        targets, found = Targets(cutoff, cutoff, {}, np.inf, {}), {}
        while worker.busy:
            if budget.clock.cancelled.is_set() or budget.clock.elapsed() > budget.limit + _GRACE:
                return [0.0] * max(len(joining), 1)
            for find in worker.run(lambda: targets, 0.0, deque()):
                added = set(find.subset).difference(base)
                found[min(added, default=-1)] = max(find.value * plan.scale * (1 - _ROUNDING), 0.0)
        return [found.get(j, beyond) for j in joining or [-1]]
