"""The optimisation problem that an engine solves."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from holiform.fitting.aliasing import Aliasing
from holiform.fitting.constrained import Restriction, constrain, fit_constrained
from holiform.fitting.penalty import Penalty, fit_penalised
from holiform.fitting.sample import Sample
from holiform.fitting.subset import estimate, estimate_aliased, estimate_kept, find_aliasing
from holiform.problem.clauses import Clause, Origin, Structure
from holiform.problem.conditions import Condition, Kind, WithinLimits
from holiform.problem.trial import Labels, Member, Trial
from holiform.support.arrays import Floats, Ints, Subset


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
    forced: Subset = ()
    """The candidates that `include` names. Of all forms of a variable, the first stands in."""
    column_cap: int | None = None
    """A rank, intercept aside, above which no subset is valid."""
    forms: tuple[Subset, ...] = ()
    """The candidates of each `fp` term."""
    powers: tuple[int, ...] = ()
    """How many powers each candidate estimates; empty if none does."""

    def powers_of(self, subset: Iterable[int]) -> int:
        """The degrees of freedom that a criterion counts beside those of the coefficients."""
        return sum(self.powers[j] for j in subset) if self.powers else 0

    def columns(self, subset: Iterable[int]) -> Ints:
        """All of their columns. A fit keeps those in `Trial.fit.columns`."""
        return np.array([column for j in subset for column in self.groups[j]], dtype=np.int64)

    @cached_property
    def widths(self) -> Ints:
        return np.array([len(group) for group in self.groups], dtype=np.int64)

    @property
    def most_columns(self) -> int:
        """The greatest rank of a valid subset, intercept aside."""
        most = min(self.sample.p, self.sample.most_columns)
        return most if self.column_cap is None else min(most, self.column_cap)

    def _margins(self, j: int) -> Subset:
        return self.margins[j] if self.margins else ()

    def _peers(self, j: int, subset: Iterable[int]) -> list[int]:
        """The other terms, less those that contain this one as a margin."""
        names = self.labels.candidates
        return [i for i in subset if names[i] != names[j] and j not in self._margins(i)]

    @cached_property
    def _redundant_groups(self) -> dict[int, Subset]:
        groups: dict[int, Subset] = {}
        for group in self.structure.inseparable:
            aliasing = find_aliasing(self.sample, self.columns(group))
            if not aliasing.kept.all() and not all(self._adds(j, group, aliasing) for j in group):
                groups |= dict.fromkeys(group, group)
        return groups

    @cached_property
    def redundant(self) -> frozenset[int]:
        """The candidates of each `Together` group in which some add no rank to the others.

        They are the only ones that may add no rank to a subset, as long as their group does.
        """
        return frozenset(self._redundant_groups)

    def _adds(self, j: int, subset: Subset, aliasing: Aliasing) -> bool:
        return aliasing.rank_added(self.columns((j,)), self.columns(self._peers(j, subset))) > 0

    def separates(self, j: int) -> bool:
        """Whether a candidate separates rows that its margins and the forced terms do not."""
        if not self.sample.can_separate:
            return False
        base = self.columns(sorted({*self.forced, *self._margins(j)}))
        return self.sample.separates(self.groups[j], tuple(base.tolist()))

    def least_columns(self, size: int) -> int:
        """A bound on the rank of a valid subset of this size."""
        return min(max(size - len(self.redundant), 0), self.sample.p)

    @cached_property
    def restrictions(self) -> tuple[Restriction, ...]:
        """The limits on coefficients. With any, the plain fit of a subset is only a bound."""
        limits = (c for c in self.conditions if isinstance(c, WithinLimits))
        return tuple(restriction for c in limits for restriction in c.restrictions)

    def trial(self, subset: Subset) -> Trial | None:
        """The subset with its fit; None if a term adds no rank, or the rank is too great."""
        trial = self._unrestricted(subset)
        return trial.within(self.restrictions) if trial and self.restrictions else trial

    def _unrestricted(self, subset: Subset) -> Trial | None:
        columns = self.columns(subset)
        fit = estimate(self.sample, columns) if len(columns) <= self.most_columns else None
        if fit is None:
            narrow = all(len(self.groups[j]) == 1 for j in subset)
            return None if narrow and self.redundant.isdisjoint(subset) else self._aliased(subset)
        members = self._members(subset, [len(self.groups[j]) for j in subset])
        return Trial(subset, members, fit, self.labels, self.separates)

    def _members(self, subset: Subset, widths: Iterable[int]) -> tuple[Member, ...]:
        exempt = self.exempt.union(*map(self._margins, subset))
        members, start, each = [], 0, self.sample.loss.width
        for j, width in zip(subset, widths, strict=True):
            place = slice(start, start := start + width)
            members.append(Member(j, self.labels.term(j), place, j not in exempt, width=each))
        return tuple(members)

    def _aliased(self, subset: Subset) -> Trial | None:
        """The trial of a subset whose columns are dependent."""
        aliasing = find_aliasing(self.sample, self.columns(subset))
        kept = aliasing.columns[aliasing.kept]
        if aliasing.kept.all() or len(kept) > self.most_columns:
            return None
        members = []
        widths = [int(np.isin(kept, self.groups[j]).sum()) for j in subset]
        for member in self._members(subset, widths):
            j = member.index
            contrasts = aliasing.contrasts(dropped := self.columns((j,)))
            is_margin = any(j in self._margins(i) for i in subset)
            if not len(contrasts) and not (is_margin and self._adds(j, subset, aliasing)):
                group = [i for i in self._redundant_groups.get(j, ()) if i in subset]
                rest = set(subset).intersection(*(self._peers(i, subset) for i in group))
                dropped = self.columns(group)
                if not aliasing.rank_added(dropped, self.columns(rest)):
                    return None
                contrasts = aliasing.contrasts(dropped)
            if member.tested and not len(contrasts):
                return None  # its group adds rank only as a margin, so there is nothing to test
            contrasts = self.sample.loss.on_coefficients(contrasts)
            members.append(replace(member, dropped=dropped, contrasts=contrasts))
        fit = estimate_aliased(self.sample, aliasing)
        if fit is None:
            return None
        return Trial(subset, tuple(members), fit, self.labels, self.separates)

    def valid_trial(self, subset: Subset) -> Trial | None:
        """The subset with its fit, if it is valid."""
        if self.structure.broken(subset) or (trial := self.trial(subset)) is None:
            return None
        return trial if all(condition.holds(trial) for condition in self.conditions) else None

    def objective(self, trial: Trial) -> float:
        """The deviance, or with a penalty the least of deviance + 2·penalty."""
        if not self.penalty:
            return trial.fit.deviance
        return self.penalised(trial.fit.columns)[0]

    def penalised(self, columns: Ints) -> tuple[float, Floats]:
        """The least objective of independent columns, and its coefficients on `standard_basis`.

        Both are within the restrictions, unless these columns cannot meet them.
        """
        sample, limits = self.sample, self.restrictions
        found = fit_constrained(sample, columns, self.penalty, limits) if limits else None
        return found or fit_penalised(sample, columns, self.penalty)

    def coefficients(self, subset: Subset) -> tuple[Ints, Floats]:
        """The columns that a subset keeps, and the coefficients with which it predicts."""
        columns = self.columns(subset)
        if self.penalty and subset:
            columns = columns[find_aliasing(self.sample, columns).kept]
            return columns, self.penalised(columns)[1]
        fit = estimate_kept(self.sample, columns)
        assert fit is not None
        if self.restrictions:
            fit, _ = constrain(fit, self.restrictions) or (fit, None)
        return fit.columns, fit.coef

    def untested(self) -> Problem:
        """The same problem with no conditions but those that change the fits."""
        limits = tuple(c for c in self.conditions if isinstance(c, WithinLimits))
        return replace(self, conditions=limits)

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

    def without(self, origins: Collection[Origin]) -> Problem:
        """The same problem, less what these options and rules asked for."""
        clauses = tuple(c for c in self.structure.clauses if c.origin not in origins)
        conditions = tuple(c for c in self.conditions if c.origin not in origins)
        structure = Structure(self.structure.count, clauses)
        return replace(self, structure=structure, conditions=conditions)
