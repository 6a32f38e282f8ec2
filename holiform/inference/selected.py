"""Find a fit's own model among the candidates of its design."""

from __future__ import annotations

import itertools

from holiform.problem.problem import Problem
from holiform.results.sources import Restored, Searched
from holiform.support.arrays import Subset


def selected_subset(source: Searched | Restored, problem: Problem) -> Subset:
    """A restored fit knows only its terms, and the clauses allow them one choice of codings."""
    codings: dict[str, list[int]] = {}
    for j in source.subset:
        codings.setdefault(problem.labels.candidates[j], []).append(j)
    subsets = (tuple(sorted(choice)) for choice in itertools.product(*codings.values()))
    return min(subsets, key=lambda subset: len(problem.structure.broken(subset)))
