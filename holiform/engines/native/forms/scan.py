"""Least-squares bounds for thousands of partial choices at once, in a fixed order of slots.

A fit's rise, as a function of the open slots' coefficients, is ‖E·u - target‖². With E lower
triangular, its first rows are the rise when only the first slots are held to their forms and the
later ones stay free. So each partial choice is a small regression on the leading rows.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from holiform.support.arrays import Floats, Ints

_ROUNDING = 1e-12
_CLEAR_PIVOT = 1e-5


class Level(NamedTuple):
    """One open slot: a basis for each option, and the root of a penalty to add on that basis."""

    options: Ints
    forms: Floats
    refund: Floats


class Scan:
    def __init__(
        self,
        whitening: Floats,
        target: Floats,
        levels: Sequence[Level],
        lowered: Callable[[Floats], Floats],
        raised: Callable[[Floats], Floats],
    ) -> None:
        """`lowered` turns a rise into a bound from below, and `raised` into one from above."""
        self._raised = raised
        self.options, self._lowered = [level.options for level in levels], lowered
        heights, widths = np.array([level.forms.shape[1:] for level in levels]).T
        self._ends = np.cumsum(heights + 2 * widths)
        tops = self._ends - heights - 2 * widths
        fitted = np.concatenate([top + np.arange(k) for top, k in zip(tops, heights, strict=True)])
        self._target, self._columns = np.zeros(self._ends[-1]), list[Floats]()
        self._target[fitted] = target
        parts = np.split(whitening, heights.cumsum()[:-1], axis=1)
        for level, part, end, width in zip(levels, parts, self._ends, widths, strict=True):
            columns = np.zeros((len(level.options), self._ends[-1], width))
            columns[:, fitted] = part @ level.forms
            columns[:, end - 2 * width : end - width] = level.refund
            # A column that only pads its form gets a row of its own, where it can explain nothing.
            columns[:, end - width : end] = np.eye(width) * (level.forms == 0).all(1, keepdims=True)
            self._columns.append(columns)

    def floors(self, chosen: Ints) -> tuple[Floats, Floats]:
        """For each row of places in the first slots' `options`, a bound with each of the next's.

        If that slot is the last, the second result bounds the fit without it from above.
        """
        count, depth = chosen.shape
        rows, rest = self._ends[depth], self._target[None, : self._ends[depth]]
        own = np.linalg.qr(self._columns[depth][:, :rows])[0].transpose(2, 1, 0)
        known, clear = np.zeros((count, 0, rows)), np.ones(count, bool)
        if depth:
            parts = [self._columns[d][chosen[:, d], :rows] for d in range(depth)]
            frames, factors = np.linalg.qr(np.concatenate(parts, axis=2))
            known, pivots = frames.transpose(0, 2, 1), np.diagonal(factors, axis1=1, axis2=2)
            clear = (np.abs(pivots) > _CLEAR_PIVOT).all(axis=1)
            rest = rest - np.einsum("bk,bkr->br", known @ rest[0], known)
        flat = known.reshape(-1, rows)
        cross = [(flat @ x).reshape(count, known.shape[1], x.shape[1]) for x in own]
        # The Gram matrix of each option's columns and the residual, given the chosen columns. Its
        # diagonal is lowered by more than rounding can err, so elimination gives a lower bound.
        gram = [
            [
                (1 - _ROUNDING) * (i == j) - np.einsum("bko,bko->bo", a, cross[j])
                for j in range(i + 1)
            ]
            for i, a in enumerate(cross)
        ]
        squares = np.einsum("br,br->b", rest, rest)[:, None] * (1 - _ROUNDING)
        gram.append([*(rest @ x for x in own), squares])
        trusted = np.ones((count, own.shape[2]), bool)
        for j in range(len(own)):
            trusted &= gram[j][j] > _ROUNDING
            pivot = np.where(trusted, gram[j][j], 1.0)
            for i in range(j + 1, len(gram)):
                ratio = gram[i][j] / pivot
                for k in range(j + 1, i + 1):
                    gram[i][k] = gram[i][k] - ratio * gram[k][j]
        rises = np.where(trusted, np.maximum(gram[-1][-1], 0.0), 0.0)
        return self._lowered(rises), np.where(clear[:, None], self._raised(squares), np.inf)
