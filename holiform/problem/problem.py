"""The optimisation problem that an engine solves."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from holiform.fitting.penalty import Penalty, fit_penalised
from holiform.fitting.sample import Sample
from holiform.fitting.subset import estimate
from holiform.problem.clauses import Clause, Structure
from holiform.problem.conditions import Condition, Kind
from holiform.problem.trial import Labels, Member, Trial
from holiform.support.arrays import Ints, Subset


@dataclass(frozen=True, eq=False)
class Problem:
    """Among subsets that obey `structure` and meet `conditions`, find the least `objective`."""

    sample: Sample
    groups: tuple[Subset, ...]
    """The columns of each candidate: consecutive, and shared with no other."""
    structure: Structure
    labels: Labels
    conditions: tuple[Condition, ...] = ()
    penalty: Penalty = Penalty()  # noqa: RUF009
    exempt: frozenset[int] = frozenset()
    """Candidates that are never tested for significance."""
    margins: tuple[Subset, ...] = ()
    """For each candidate, those that it exempts when selected; empty if none has any."""

    def columns(self, subset: Subset) -> Ints:
        return np.array([column for j in subset for column in self.groups[j]], dtype=np.int64)

    @cached_property
    def widths(self) -> Ints:
        return np.array([len(group) for group in self.groups], dtype=np.int64)

    @property
    def most_columns(self) -> int:
        """The most columns that leave a residual degree of freedom."""
        return min(self.sample.p, self.sample.n - 1 - self.sample.intercept)

    def least_columns(self, size: int) -> int:
        """The fewest columns that a valid subset of this size can have."""
        return int(self._least_columns[size])

    @cached_property
    def _least_columns(self) -> Ints:
        return np.append(0, np.sort(self.widths).cumsum()).clip(max=self.sample.p)

    def trial(self, subset: Subset) -> Trial | None:
        """The subset with its fit; None if it lacks full rank or a residual degree of freedom."""
        fit = estimate(self.sample, self.columns(subset))
        if fit is None:
            return None
        exempt = self.exempt.union(*(self.margins[j] for j in subset if self.margins))
        members, start = [], 0
        for j in subset:
            place = slice(start, start := start + len(self.groups[j]))
            members.append(Member(j, self.labels.candidates[j], place, j not in exempt))
        return Trial(subset, tuple(members), fit, self.labels)

    def valid_trial(self, subset: Subset) -> Trial | None:
        """The subset with its fit, if it is valid."""
        if self.structure.broken(subset) or (trial := self.trial(subset)) is None:
            return None
        return trial if all(condition.holds(trial) for condition in self.conditions) else None

    def objective(self, trial: Trial) -> float:
        """The deviance, or with a penalty the least of deviance + 2·penalty."""
        if not self.penalty:
            return trial.fit.deviance
        return fit_penalised(self.sample, trial.fit.columns, self.penalty)[0]

    def keeping(self, *kinds: Kind) -> Problem:
        """The same problem with conditions of these kinds only."""
        return replace(self, conditions=tuple(c for c in self.conditions if c.kind in kinds))

    def requiring(self, *clauses: Clause) -> Problem:
        structure = Structure(self.structure.count, self.structure.clauses + clauses)
        return replace(self, structure=structure)

    def unchecked(self) -> Problem:
        """The same problem with no tests and no `rules`: only the formula and `include` bind."""
        clauses = tuple(c for c in self.structure.clauses if c.rule is None)
        return replace(self, structure=Structure(self.structure.count, clauses), conditions=())

    def without(self, sources: set[str]) -> Problem:
        """The same problem, less what these options and rules asked for."""
        clauses = tuple(c for c in self.structure.clauses if c.source not in sources)
        conditions = tuple(c for c in self.conditions if c.source not in sources)
        structure = Structure(self.structure.count, clauses)
        return replace(self, structure=structure, conditions=conditions)
