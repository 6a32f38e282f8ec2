"""The terms that a baseline chooses from, and what it answers."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from holiform.fitting.penalty import Penalty
from holiform.matrix import Design
from holiform.support.arrays import Subset

_MOST_CODINGS_TRIED = 10_000


@dataclass(frozen=True)
class Pick:
    """What one method selected. `subset` is None if it failed, and `note` then says why."""

    subset: Subset | None
    seconds: float = math.nan
    note: str = ""
    penalty: Penalty = Penalty()  # noqa: RUF009
    """What its predictions are shrunk by."""
    constrained: bool = False
    """Whether its fit keeps within `Bounds` and `Constraint`."""


class Menu:
    """A design's terms, each listed once, though the design has a candidate for every coding."""

    def __init__(self, design: Design, include: Sequence[str]) -> None:
        self.design = design
        codings: dict[str | int, list[int]] = {}
        for j, candidate in enumerate(design.candidates):
            if candidate.columns:
                codings.setdefault(candidate.name if design.by == "term" else j, []).append(j)
        term_of = {j: t for t, own in enumerate(codings.values()) for j in own}
        self.has_forms = any(candidate.form for candidate in design.candidates)
        self.codings = [x[:1] if design.candidates[x[0]].form else x for x in codings.values()]
        """Each term's candidates. The first is its coding in the full model. Of `fp`'s forms there
        is only the simplest, since the baselines have no way to choose one."""
        named = [j for name in include for j in design.lookup(name) if j in term_of]
        margins = [m for j in named for m in design.candidates[j].margins if m in term_of]
        self.forced = sorted({term_of[j] for j in named + margins})

    def subset(self, terms: Iterable[int]) -> Subset:
        """The candidates that code these terms as R would in a formula of just them."""
        choices = [self.codings[t] for t in sorted(terms)]
        tried = itertools.islice(itertools.product(*choices), _MOST_CODINGS_TRIED)
        return min(tried, key=self._clashes)

    def _clashes(self, subset: Subset) -> int:
        chosen, count = set(subset), 0
        for j in subset:
            candidate = self.design.candidates[j]
            count += not chosen.isdisjoint(candidate.excludes)
            count += sum(chosen.isdisjoint(needed) for needed in candidate.needs)
        return count
