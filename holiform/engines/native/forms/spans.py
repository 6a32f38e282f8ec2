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
_TEST_RIDGE = 1e-3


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
        """The least singular value of each option's columns, over their tolerance."""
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
            if 0 < len(own) == len(values):
                self._least[option] = values[-1] / sample.tolerance[own].max()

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

        Any candidate but a redundant one adds one. Those of slots that are independent, whichever
        forms they take, add all their columns.
        """
        problem, slots = self._problem, self._slots
        least = slots.present.astype(np.int64)
        fractional = [slot for slot, own in enumerate(slots.members) if own in problem.forms]
        for among in (list(range(len(slots))), fractional):
            if (spread := self._independence(among)) > 1e-5:
                whole = np.isin(slots.slot, among) & (self._least * spread > 2)
                least[whole] = problem.widths[slots.candidate[whole]]
                break
        least[slots.option[list(problem.redundant)]] = 0
        return least

    def _independence(self, among: list[int]) -> float:
        """A bound on the least singular value of any one form's basis from each of these slots.

        The penalty that is added to their Gram matrix is never positive within a form.
        """
        unions = [self.union(self._slots.option[list(self._slots.members[s])]) for s in among]
        if not 0 < sum(len(union.reach) for union in unions) <= MOST_DIMENSIONS:
            return 0.0
        axes = np.hstack([self.frames[s] @ x.axes for s, x in zip(among, unions, strict=True)])
        reach = np.concatenate([union.reach for union in unions])
        penalty = np.minimum(_TEST_RIDGE * (reach**-2 - 1), 1.0)
        least = np.linalg.eigvalsh(axes.T @ axes + np.diag(penalty))[0]
        return float(np.sqrt(max(least - 1e-12, 0.0)))
