"""Which candidates may be selected together, whatever the data say."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from holiform.support.arrays import Ints, Subset


class Origin(NamedTuple):
    """An option or a rule. Two rules may read alike, so its position tells a rule apart."""

    source: str
    rule: int | None


@dataclass(frozen=True)
class Clause:
    """If all of `given` are selected, at least one of `needed` is.

    With nothing given it is unconditional; with nothing needed it forbids `given` together.
    """

    given: Subset
    needed: Subset
    source: str
    """The option or rule that asked for it, for messages."""
    rule: int | None = None
    """The position in `rules` of the rule that asked for it; None for the formula and options."""
    together: bool = False
    """Whether it is one of those by which some candidates enter all at once or not at all."""
    margin: bool = False
    """Whether a rule makes `needed` margins of `given`, which go untested beside it."""

    @property
    def origin(self) -> Origin:
        return Origin(self.source, self.rule)


def exclusions(pairs: Iterable[tuple[int, int]], source: str) -> list[Clause]:
    return [Clause((int(a), int(b)), (), source) for a, b in pairs]


@dataclass(frozen=True)
class Structure:
    """Clauses over `count` candidates."""

    count: int
    clauses: tuple[Clause, ...] = ()

    def broken(self, subset: Subset) -> list[Clause]:
        chosen = set(subset)
        return [
            clause
            for first in (None, *subset)
            for clause in self._by_first.get(first, ())
            if chosen.issuperset(clause.given) and chosen.isdisjoint(clause.needed)
        ]

    @cached_property
    def _by_first(self) -> dict[int | None, list[Clause]]:
        index: dict[int | None, list[Clause]] = {}
        for clause in self.clauses:
            index.setdefault(clause.given[0] if clause.given else None, []).append(clause)
        return index

    @cached_property
    def inseparable(self) -> tuple[Subset, ...]:
        """The groups of candidates that enter together. Groups that overlap are one."""
        groups: dict[int, set[int]] = {}
        for clause in (clause for clause in self.clauses if clause.together):
            first, *others = (*clause.given, *clause.needed)
            group = groups.setdefault(first, {first})
            for j in others:
                if j not in group:
                    joining = groups.get(j, {j})
                    group |= joining
                    groups |= dict.fromkeys(joining, group)
        return tuple(tuple(sorted(group)) for j, group in sorted(groups.items()) if j == min(group))

    @cached_property
    def enemies(self) -> list[set[int]]:
        """For each candidate, those that it can never be selected with."""
        enemies: list[set[int]] = [set() for _ in range(self.count)]
        for clause in self.clauses:
            if len(clause.given) == 2 and not clause.needed:
                a, b = clause.given
                enemies[a].add(b)
                enemies[b].add(a)
        return enemies

    @cached_property
    def cliques(self) -> Ints:
        """A label for each candidate, such that a subset holds at most one of each label."""
        labels = np.arange(self.count)
        for first, enemies in enumerate(self.enemies):
            if labels[first] != first:
                continue
            shared = enemies
            for other in sorted(enemies):
                if other > first and other in shared and labels[other] == other:
                    labels[other] = first
                    shared = shared & self.enemies[other]
        return labels
