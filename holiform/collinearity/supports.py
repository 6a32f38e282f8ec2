"""Find minimal relations with no solver: small ones by enumeration, others from the eigenspace."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np
from scipy import linalg

from holiform.collinearity.spectrum import Dependency, Spectrum, independent
from holiform.support.arrays import Floats, Ints, Subset

_MOST_SETS = 5_000_000
_MOST_BRANCHES = 6000
_MOST_KEPT = 200_000
_NEIGHBOURS = 40
_WIDE_SEEDS = 4
_BATCH = 4096


def find_relations(spectrum: Spectrum) -> list[Dependency]:
    """Bertsimas and Li's Algorithm 1, with a search of our own in place of their problem (11)."""
    found: dict[Subset, Dependency] = {}
    chosen: list[Dependency] = []
    p = spectrum.p
    for size in range(2, min(p, spectrum.n - 1) + 1):
        if len(chosen) == spectrum.dimension:
            return chosen
        if size > 2 and (
            math.comb(p, size) > _MOST_SETS or math.comb(p, size - 2) > _MOST_BRANCHES
        ):
            break
        sets = _related_sets(spectrum.shifted(np.arange(p)), np.arange(p), (), size)
        found |= confirmed(spectrum, itertools.islice(sets, _MOST_KEPT))
        chosen = independent(spectrum, found.values())
    # Relations that are known hide others, so each round but the first leaves out a column of each.
    rest, before = np.arange(p), -1
    while before < len(chosen) < spectrum.dimension:
        before = len(chosen) if len(rest) < p or not chosen else -1
        supports = {spectrum.minimal_within(order) for order in _proposals(spectrum, rest)}
        found |= confirmed(spectrum, filter(None, supports))
        chosen = independent(spectrum, found.values())
        rest = np.setdiff1d(np.arange(p), _pivots(chosen, p))
    return chosen


def confirmed(spectrum: Spectrum, supports: Iterable[Subset]) -> dict[Subset, Dependency]:
    found: list[Dependency] = []
    for size, group in itertools.groupby(sorted(supports, key=len), key=len):
        while batch := list(itertools.islice(group, max(_BATCH // size, 1))):
            found += spectrum.confirm(np.array(batch))
    return {dependency.support: dependency for dependency in found}


def completions(spectrum: Spectrum, taken: Subset) -> Iterator[Subset]:
    """The related sets that two more columns make of these unrelated ones."""
    matrix, free = spectrum.shifted(np.arange(spectrum.p)), np.delete(np.arange(spectrum.p), taken)
    rows = np.array(taken)
    cross = matrix[np.ix_(rows, free)]
    schur = matrix[free][:, free] - cross.T @ np.linalg.solve(spectrum.shifted(rows), cross)
    return (tuple(sorted(found)) for found in _related_sets(schur, free, taken, len(taken) + 2))


def _related_sets(schur: Floats, free: Ints, taken: Subset, size: int) -> Iterator[Subset]:
    """Related sets of `size` that extend `taken`, among them all that are minimal.

    `schur` is the shifted matrix's Schur complement given `taken`. It stays positive definite
    exactly as long as there is no relation.
    """
    apart = np.diagonal(schur) > 0
    schur, free = schur[apart][:, apart], free[apart]
    left = np.diagonal(schur)
    if len(taken) + 2 == size:
        first, second = np.nonzero(schur**2 > np.outer(left, left))
        for pair in zip(free[first].tolist(), free[second].tolist(), strict=True):
            if pair[0] < pair[1]:
                yield taken + pair
        return
    for i in range(len(free) - (size - len(taken)) + 1):
        row = schur[i, i + 1 :]
        given = schur[i + 1 :, i + 1 :] - np.outer(row, row / left[i])
        yield from _related_sets(given, free[i + 1 :], (*taken, int(free[i])), size)


def _proposals(spectrum: Spectrum, columns: Ints) -> Iterator[Ints]:
    """Orders of columns in which a relation is likely to come early."""
    root = spectrum.root[:, columns]
    if not len(columns):
        return
    for softness in (spectrum.eps, max(spectrum.eps * 1e-4, 1e-11)):
        # Near the projector on the small eigenspace, with each eigenvector weighed by
        # softness / (λ + softness): so close relations stand out from chance ones.
        factor = linalg.cholesky(root @ root.T + softness * np.eye(len(root)), lower=True)
        half = linalg.solve_triangular(factor, root, lower=True)
        projector = np.eye(len(columns)) - half.T @ half
        reach = np.maximum(np.diagonal(projector), 1e-16)
        affinity = np.abs(projector) / np.sqrt(reach)
        for place, seed in enumerate(np.argsort(-reach, kind="stable")):
            count = spectrum.n // 2 if place < _WIDE_SEEDS else 0
            yield columns[np.argsort(-affinity[seed], kind="stable")[: max(count, _NEIGHBOURS)]]
    correlation = spectrum.correlation[np.ix_(columns, columns)]
    for seed in range(len(columns)):
        yield columns[_forward(correlation, seed, spectrum)]


def _forward(correlation: Floats, seed: int, spectrum: Spectrum) -> list[int]:
    """Forward regression of one column. With p > n the eigenspace is too wide to point the way."""
    most = min(_NEIGHBOURS, spectrum.n // 2)
    steps = np.empty((most, len(correlation)))
    shared, left = correlation[seed].copy(), np.ones(len(correlation))
    chosen, idle = [seed], 0
    chance = 3 * math.log(spectrum.p) / spectrum.n
    for step in range(most):
        gains = np.where(left > 1e-9, shared**2 / np.maximum(left, 1e-9), 0)
        gains[chosen] = 0
        j = int(gains.argmax())
        idle = idle + 1 if gains[j] < chance * left[seed] else 0
        if idle > 2 or gains[j] == 0 or left[seed] < spectrum.eps:
            break
        steps[step] = (correlation[j] - steps[:step, j] @ steps[:step]) / math.sqrt(left[j])
        shared -= steps[step] * steps[step, seed]
        left -= steps[step] ** 2
        chosen.append(j)
    return chosen


def _pivots(chosen: list[Dependency], p: int) -> Ints:
    """As many columns as relations, which the other columns determine best."""
    if not chosen:
        return np.arange(0)
    vectors = np.zeros((len(chosen), p))
    for row, found in zip(vectors, chosen, strict=True):
        row[list(found.support)] = found.vector
    return linalg.qr(vectors, mode="r", pivoting=True)[1][: len(chosen)]
