"""Fit several GLMs at once, with one pass over the rows for each of their Newton steps."""

from __future__ import annotations

import functools
import threading
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from holiform.data.observations import Observations
from holiform.families.family import Family
from holiform.fitting.loss import loss_of
from holiform.fitting.losses.descent import MOST_STEPS, STILL_MOVING
from holiform.fitting.sample import Sample
from holiform.fitting.subset import SubsetFit, estimate
from holiform.streaming.passes import Tick
from holiform.streaming.source import Source
from holiform.support.arrays import Floats, Ints

_CONVERGED = 1e-12
"""A last step that promises less than this share of the loss is taken without a further pass."""
_LEAST_SHARE = 2.0**-40
_CANONICAL = {("binomial", "logit"), ("poisson", "log")}


class Frame(NamedTuple):
    """Maps a model's columns to a basis that is orthonormal under the weights of all the rows.

    In it the Hessian is as well conditioned as the curvatures allow, whatever the columns.
    """

    centre: Floats
    change: Floats
    """A row for each centred column, and then one for any constant."""

    @classmethod
    def of(cls, linear: SubsetFit) -> Frame:
        sample, columns = linear.sample, linear.columns
        scale = np.r_[sample.length[columns], [np.sqrt(sample.w.sum())] * sample.intercept]
        return cls(sample.centre[columns], linear.root / scale[:, None])

    def basis(self, X: Floats) -> Floats:
        count = len(self.centre)
        basis = (self.change[:count].T @ (X - self.centre).T).T
        basis += self.change[count:].sum(axis=0)
        return np.asarray(basis)


class Point(NamedTuple):
    """Sums over the rows at some coefficients on a `Frame`, and then three maxima."""

    value: float
    """Half the deviance."""
    gradient: Floats
    hessian: Floats
    information: Floats
    pearson: float
    reach: float
    """The length of a row of the basis."""
    eta: float
    """The size of the linear predictor."""
    move: float
    """The size of the change that the last step made in it."""

    def merged(self, other: Point) -> Point:
        sums = (a + b for a, b in zip(self[:5], other[:5], strict=True))  # type: ignore[operator]
        return Point(*sums, *map(max, self[5:], other[5:]))


@dataclass
class Iteration:
    """One model's way to its optimum, with step halving."""

    linear: SubsetFit
    """The least-squares fit of its columns on the stand-in rows."""
    frame: Frame
    coef: Floats
    """Where `point` was taken."""
    step: Floats
    share: float = 1.0
    point: Point | None = None
    decrement: float = np.inf
    """The fall in deviance that `step` promises."""
    passes: int = 0
    done: bool = False
    separated: bool = False

    @property
    def deviance(self) -> float:
        assert self.point is not None
        return max(2 * self.point.value - self.decrement, 0.0)

    def advance(self, point: Point, negligible: float, can_separate: bool) -> None:
        """Take in the sums at `coef + share * step`."""
        self.passes += 1
        if self.point is not None and not point.value <= self.point.value + 1e-3 * negligible:
            self.share /= 2
            if self.share < _LEAST_SHARE or self.passes > MOST_STEPS:
                self.done, self.step, self.decrement = True, 0 * self.step, 0.0
            return
        small = _CONVERGED * point.value + 1e-3 * negligible
        was_last = self.decrement <= small or self.passes > MOST_STEPS
        self.coef, self.share, self.point = self.coef + self.share * self.step, 1.0, point
        root = inverse_root(point.hessian)
        self.step = -root @ (point.gradient @ root)
        self.decrement = float(-point.gradient @ self.step)
        # Under separation the deviance converges while the linear predictor keeps moving.
        still = not can_separate or point.reach * np.linalg.norm(self.step) <= STILL_MOVING
        self.done = was_last or bool(self.decrement <= small and still)
        self.separated = was_last and can_separate and point.move > STILL_MOVING


def inverse_root(matrix: Floats) -> Floats:
    """A matrix whose product with its transpose is the inverse, for all that rounding leaves."""
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors / np.sqrt(np.maximum(values, 1e-15 * values.max(initial=1e-280))))


class Fits:
    """Every fit of one sample that has been begun. None is ever made twice."""

    def __init__(self, source: Source, linear: Sample, family: Family) -> None:
        self.source, self.linear, self.family = source, linear, family
        self.negligible = 1e-11 * source.compressed.unit + 1e-300
        self._begun: dict[bytes, Iteration | None] = {}
        self._lock = threading.RLock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Fits, (self.source, self.linear, self.family)

    def begun(self, columns: Ints) -> Iteration | None:
        """The iteration as far as it has come; None if the columns are dependent."""
        columns = np.asarray(columns, np.int64)
        with self._lock:
            if (key := columns.tobytes()) not in self._begun:
                linear = estimate(self.linear, columns)
                self._begun[key] = None if linear is None else self._begin(linear)
            return self._begun[key]

    def fitted(self, columns: Ints) -> Iteration | None:
        self.finish([columns])
        return self.begun(columns)

    def finish(self, models: Iterable[Ints], tick: Tick | None = None) -> None:
        """Bring these models to their optima. If `tick` raises, the passes that ended are kept."""
        with self._lock:
            every = list({id(x): x for x in map(self.begun, models) if x}.values())
            while going := [x for x in every if not x.done]:
                self.one_pass(going, tick)

    def one_pass(self, going: Sequence[Iteration], tick: Tick | None = None) -> None:
        columns = np.unique(np.concatenate([x.linear.columns for x in going]))
        trials = [
            (np.searchsorted(columns, x.linear.columns), x.frame, x.coef + x.share * x.step, x.step)
            for x in going
        ]
        scan = functools.partial(_points, self.family, trials)
        purpose = f"fitting {len(going)} model{'s' * (len(going) > 1)}"
        points = self.source.passes.total(self.source.job(purpose, columns, scan, _merged), tick)
        for iteration, point in zip(going, points, strict=True):
            iteration.advance(point, self.negligible, bool(self.family.distribution.edges))

    def _begin(self, linear: SubsetFit) -> Iteration:
        """Start at the fit on a share of the rows, or failing that at the mean response."""
        frame, compressed = Frame.of(linear), self.source.compressed
        assert compressed.drawn is not None
        basis, coef = frame.basis(compressed.drawn.X[:, linear.columns]), None
        if len(basis) > 10 * basis.shape[1] > 0:
            loss = loss_of(compressed.drawn.observed, self.family, False)
            with np.errstate(all="ignore"):
                optimum = loss.fit(basis, np.full(basis.shape[1], 1e-5))
            coef = None if optimum is None or optimum.separated else optimum.coef
        if coef is None or not np.isfinite(coef).all():
            mean, weight = compressed.factor.mean[-1], compressed.factor.weight
            level = self.family.predictor(np.asarray(mean)) - compressed.offset / weight
            coef = np.nan_to_num(level) * self.linear.w @ linear.basis @ linear.root
        return Iteration(linear, frame, coef, np.zeros(len(coef)))


def _points(
    family: Family,
    trials: Sequence[tuple[Ints, Frame, Floats, Floats]],
    X: Floats,
    observed: Observations,
) -> list[Point]:
    points, w = [], observed.w
    canonical = (family.distribution.name, family.link.name) in _CANONICAL
    for places, frame, coef, step in trials:
        basis = frame.basis(X[:, places])
        eta = observed.plus_offset(basis @ coef)
        loss, slope, curvature = family.curves(eta, observed.y)
        expected = np.maximum(curvature if canonical else family.information(eta), 1e-300)
        hessian = products(basis, w * curvature)
        points.append(
            Point(
                value=float(w @ loss),
                gradient=(w * slope) @ basis,
                hessian=hessian,
                information=hessian if canonical else products(basis, w * expected),
                pearson=float(w @ (slope**2 / expected)),
                reach=float(np.einsum("ij,ij->i", basis, basis).max(initial=0)) ** 0.5,
                eta=float(np.abs(eta).max(initial=0)),
                move=float(np.abs(basis @ step).max(initial=0)),
            )
        )
    return points


def products(basis: Floats, weights: Floats) -> Floats:
    scaled = basis * np.sqrt(np.maximum(weights, 0))[:, None]
    return scaled.T @ scaled


def _merged(first: list[Point], second: list[Point]) -> list[Point]:
    return list(map(Point.merged, first, second))
