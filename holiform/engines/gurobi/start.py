"""Forward selection, for a first cutoff and for an answer when there is no time to solve."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from holiform.problem.problem import Problem
from holiform.support.arrays import Floats, Subset

_DEPENDENT = 1e-10


def forward_path(problem: Problem, gram: Floats, pull: Floats, most: int) -> Iterator[Subset]:
    """Ever larger subsets, by the gain of a quadratic model. They need not be valid."""
    gram, pull, structure = gram.copy(), pull.copy(), problem.structure
    chosen: Subset = ()
    while len(chosen) < most:
        left = np.diagonal(gram)
        gains = np.where(left > _DEPENDENT, pull**2 / np.maximum(left, _DEPENDENT), -np.inf)
        owed = structure.broken(chosen)
        options = []
        for j in owed[0].needed if owed else range(structure.count):
            grown, group = tuple(sorted((*chosen, j))), list(problem.groups[j])
            broken = structure.broken(grown)
            if group and j not in chosen and all(clause.needed for clause in broken):
                affordable = len(broken) <= most - len(grown)
                options.append((affordable, gains[group].sum(), grown, group))
        if not (options := [option for option in options if option[1] > -np.inf]):
            return
        _, _, chosen, group = max(options, key=lambda option: option[:2])
        for column in group:
            if gram[column, column] > _DEPENDENT:
                share = gram[column] / gram[column, column]
                pull -= share * pull[column]
                gram -= np.outer(share, gram[column])
        yield chosen
