"""The spaces that forms span, in orthonormal coordinates taken from the unsquared columns."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from holiform.engines.native.forms.slots import Slots
from holiform.fitting.subset import standard_basis
from holiform.problem.problem import Problem
from holiform.support import memory
from holiform.support.arrays import Floats, Ints

MOST_DIMENSIONS = 800
"""Beyond these, a bound costs more than it could prune."""
_ROUNDING = 1e-13
_TEST_PENALTIES = (1e-3, 1e-5, 1e-7)
_SMALL_PIVOT = 1e-8


class Union(NamedTuple):
    """The span of some forms, with an ellipsoid that says how little of it they reach.

    A function that has one of the forms, with coordinates u on `axes`, has Σ (u/reach)² ≤ Σ u².
    `reach` falls geometrically, since forms differ little.
    """

    axes: Floats
    reach: Floats
    forms: Floats
    """An orthonormal basis of each form, on the axes. Zeros pad the narrower ones."""


class Spans:
    """Columns are centred, and their rows are scaled by the roots of the weights."""

    def __init__(self, problem: Problem, slots: Slots) -> None:
        self._problem, self._slots, sample = problem, slots, problem.sample
        what = f"A search among forms on {sample.n:,} rows"
        most = sum(min(problem.widths[list(own)].sum(), 34) for own in problem.forms)
        most += sample.p - sum(problem.widths[list(own)].sum() for own in problem.forms)
        memory.require(24.0 * sample.n * most, what, "Offer fewer candidates.")
        self.frames: list[Floats] = []
        """For each slot, an orthonormal basis of all its columns."""
        self._bases: dict[int, Floats] = {}
        self.ridges: dict[int, Floats] = {}
        """For each option, a ridge on its basis that is at most the problem's on its columns."""
        self._ridge = problem.penalty.per_column(sample)[1]
        self._least = np.zeros(len(slots.candidate))
        """The least singular value of each option's columns on its basis, over their tolerance."""
        for own in slots.members:
            self._add_slot(own)

    def _add_slot(self, candidates: tuple[int, ...]) -> None:
        problem, sample = self._problem, self._problem.sample
        distinct: dict[bytes, int] = {}
        copy_of = {
            j: distinct.setdefault(sample.matrix.column(j).tobytes(), j)
            for j in problem.columns(candidates).tolist()
        }
        columns = np.array(list(distinct.values()), np.int64)
        basis = sample.loss.identified(standard_basis(sample, columns)[:, : len(columns)])
        frame, factor = np.linalg.qr(basis * np.sqrt(sample.w)[:, None])
        self.frames.append(frame)
        for j in candidates:
            option, own = self._slots.option.item(j), list(problem.groups[j])
            places = np.searchsorted(columns, [copy_of[column] for column in own])
            left, values, _ = np.linalg.svd(factor[:, places], full_matrices=False)
            self._bases[option] = left[:, values > _ROUNDING]
            ridge = self._ridge[own].min() if own else 0.0
            self.ridges[option] = ridge / values[values > _ROUNDING] ** 2
            if width := self._bases[option].shape[1]:
                self._least[option] = values[width - 1] / sample.tolerance[own].max()

    def union(self, options: Ints) -> Union:
        """Of some candidates of one slot. `axes` are in the coordinates of the slot's frame."""
        bases = [self._bases[option] for option in options.tolist()]
        if len(bases) == 1:
            width = bases[0].shape[1]
            return Union(bases[0], np.ones(width), np.eye(width)[None])
        left, values, _ = np.linalg.svd(np.hstack(bases), full_matrices=False)
        axes, reach = left[:, values > _ROUNDING], values[values > _ROUNDING]
        forms = np.zeros((len(bases), len(reach), max(basis.shape[1] for basis in bases)))
        for form, basis in zip(forms, bases, strict=True):
            form[:, : basis.shape[1]] = axes.T @ basis
        if not len(reach):
            return Union(axes, reach, forms)
        farthest = np.linalg.svd(forms / reach[:, None], compute_uv=False).max()
        return Union(axes, reach * farthest * (1 + 1e-9), forms)

    def least_columns(self) -> Ints:
        """For each option, the rank that it is sure to add to a valid subset.

        Any candidate adds one, unless it is redundant or a margin. Beyond that, axes count if they
        are independent of the others that count, whichever forms are taken.
        """
        problem, slots = self._problem, self._slots
        order = sorted(range(len(slots)), key=lambda slot: len(slots.members[slot]) == 1)
        unions = [self.union(slots.option[list(slots.members[slot])]) for slot in order]
        within = np.cumsum([len(union.reach) for union in unions]) <= MOST_DIMENSIONS
        least = slots.present.astype(np.int64)
        least[slots.option[[j for margins in problem.margins for j in margins]]] = 0
        if count := int(within.sum()):
            counted = dict(zip(order[:count], unions, strict=False))
            axes = np.hstack([self.frames[slot] @ x.axes for slot, x in counted.items()])
            gram = axes.T @ axes
            ranks = max((self._ranks(gram, counted, mu) for mu in _TEST_PENALTIES), key=np.sum)
            least = np.maximum(least, ranks)
        least[slots.option[list(problem.redundant)]] = 0
        return least

    def _ranks(self, gram: Floats, unions: dict[int, Union], mu: float) -> Ints:
        """The penalty is never positive within a form, so what is positive definite with it is too.

        A lone candidate may lose some of its axes. The forms of a variable need all of theirs.
        """
        slots, reach = self._slots, np.concatenate([union.reach for union in unions.values()])
        owners = np.repeat(list(unions), [len(union.reach) for union in unions.values()])
        matrix = gram + np.diag(np.minimum(mu * (reach**-2 - 1), 1.0))
        kept, rows = np.zeros(len(reach), bool), np.zeros_like(matrix)
        for j in range(len(reach)):
            rest = matrix[j] - rows[:j, j] @ rows[:j]
            if rest[j] > _SMALL_PIVOT:
                kept[j], rows[j] = True, rest / np.sqrt(rest[j])
        lowest = np.linalg.eigvalsh(matrix[np.ix_(kept, kept)]).min(initial=1.0)
        ranks = np.zeros(len(slots.slot), np.int64)
        for slot in unions:
            own, options = kept[owners == slot], slots.option[list(slots.members[slot])].tolist()
            if own.all() or len(options) == 1:
                ranks[options] = [self._bases[x].shape[1] - np.sum(~own) for x in options]
        return ranks * (self._least * np.sqrt(max(lowest - 1e-12, 0.0)) > 2)
