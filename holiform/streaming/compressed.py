"""The pass that turns a design's columns into their triangular factor."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from holiform.data.observations import Observations
from holiform.families.family import Family
from holiform.streaming.factor import Factor
from holiform.streaming.passes import BATCH_CELLS
from holiform.streaming.reader import Batch, Coder
from holiform.support.arrays import Floats

_LEAST_STRIDE = 8


class Held(NamedTuple):
    """Some real rows: their columns, and the response, weight and offset side by side."""

    X: Floats
    rest: Floats

    @classmethod
    def of(cls, X: Floats, observed: Observations) -> Held:
        offset = observed.plus_offset(np.zeros(len(X)))
        return cls(X, np.column_stack([observed.y, observed.w, offset]))

    @property
    def observed(self) -> Observations:
        y, w, offset = map(np.ascontiguousarray, self.rest.T)
        return Observations(y, w, offset)

    def take(self, rows: Any) -> Held:
        return Held(self.X[rows], self.rest[rows])

    def joined(self, other: Held) -> Held:
        return Held(np.vstack([self.X, other.X]), np.vstack([self.rest, other.rest]))

    def outermost(self, edges: tuple[float, ...]) -> Held:
        """For each edge of the response's range, and inside it, the extremes of each column."""
        side = sum((self.rest[:, 0] == edge) * (k + 1) for k, edge in enumerate(edges))
        chosen = [np.empty(0, int)]
        for rows in (np.flatnonzero(side == k) for k in range(3 if edges else 0)):
            for column in self.X.T if len(rows) else ():
                values = column[rows]
                chosen.append(rows[[values.argmin(), values.argmax()]])
        return self.take(np.unique(np.concatenate(chosen)))


@dataclass(frozen=True, eq=False)
class Compressed:
    """All that the fits need of some rows, short of a further pass."""

    factor: Factor
    """Of the columns and the response: for least squares, less its offset."""
    plain: Factor | None
    """The same without prior weights, if there are any."""
    constant: float
    """The part of the log-likelihood that no coefficient changes."""
    unit: float
    """The sum of the rows' units of deviance."""
    offset: float
    """The weighted sum of the offsets."""
    prior: float
    """The sum of the rows' prior weights, without their trials."""
    shown: int
    """The number of observations with a fitted value, which those of no weight have too."""
    drawn: Held | None = None
    """For a GLM: a random share of the rows, whose fit is a start."""
    outermost: Held | None = None
    """For a GLM: the rows that settle whether one column separates the data."""

    def among(self, kept: list[int]) -> Compressed:
        """Of a least-squares fit with only some of the columns."""
        plain = self.plain and self.plain.among(kept)
        return replace(self, factor=self.factor.among(kept), plain=plain)


@dataclass(frozen=True, eq=False)
class Compressor:
    coder: Coder
    family: Family
    origin: Floats
    weighted: bool
    stride: int = 1

    @classmethod
    def of(cls, coder: Coder, family: Family, examples: Batch, n: int) -> Compressor:
        X, observed = coder.code(examples)
        middle = np.argsort(rows := np.column_stack([X, observed.y_less_offset]), axis=0)
        origin = np.nan_to_num(np.take_along_axis(rows, middle[[len(rows) // 2]], axis=0)[0])
        stride = max(math.ceil(n * len(origin) / BATCH_CELLS), _LEAST_STRIDE)
        return cls(coder, family, origin, observed.weights is not None, stride)

    def scan(self, batch: Batch) -> Compressed:
        """Of all rows that the encoders were learned from."""
        shown = self.coder.shown(batch).rows
        count = len(shown) if shown.frequencies is None else int(shown.frequencies.sum())
        return replace(self.compress(batch.counted(), strict=True), shown=count)

    def compress(self, batch: Batch, strict: bool = False) -> Compressed:
        family, (X, observed) = self.family, self.coder.code(batch, strict=strict)
        last = observed.y_less_offset if family.is_gaussian else observed.y
        unweighted = Observations(last, frequencies=observed.frequencies)
        known = family.has_likelihood and len(X)
        found = Compressed(
            factor=Factor.of(self.origin, X, last, observed),
            plain=Factor.of(self.origin, X, last, unweighted) if self.weighted else None,
            constant=family.distribution.likelihood_constant(observed) if known else 0.0,
            unit=float(np.sum(observed.w * family.distribution.deviance_unit(observed.y))),
            offset=0.0 if observed.offset is None else float(observed.w @ observed.offset),
            prior=float(len(X) if batch.prior is None else batch.prior.sum()),
            shown=observed.nobs,
        )
        if family.is_gaussian:
            return found
        held = Held.of(X, observed)
        drawn = held.take(scrambled(batch.rows.index.to_numpy(), 0) * self.stride < 1)
        return replace(found, drawn=drawn, outermost=held.outermost(family.distribution.edges))

    def merge(self, first: Compressed, second: Compressed) -> Compressed:
        drawn = outermost = None
        if first.drawn and first.outermost and second.drawn and second.outermost:
            drawn, both = first.drawn.joined(second.drawn), first.outermost.joined(second.outermost)
            outermost = both.outermost(self.family.distribution.edges)
        return Compressed(
            first.factor.merged(second.factor),
            first.plain and second.plain and first.plain.merged(second.plain),
            first.constant + second.constant,
            first.unit + second.unit,
            first.offset + second.offset,
            first.prior + second.prior,
            first.shown + second.shown,
            drawn,
            outermost,
        )


def scrambled(positions: Floats, seed: int) -> Floats:
    """A uniform number for each row that depends on its position alone, by SplitMix64."""
    key = np.random.SeedSequence(seed).generate_state(1, np.uint64)
    state = key + positions.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
    return (state >> np.uint64(11)) * 2.0**-53
