"""A sample laid out for Newton's method."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from holiform.engines.native.compiled.lanes import WIDTH, aligned, integers, padded, zeros
from holiform.engines.native.compiled.structs import Struct
from holiform.engines.native.likelihood.newton import Newton
from holiform.engines.native.likelihood.products import CHUNK, Columns
from holiform.engines.native.likelihood.rows import FARTHEST, Rows
from holiform.engines.native.linalg.factor import new_factor
from holiform.fitting.sample import Sample
from holiform.fitting.subset import standard_basis
from holiform.support.arrays import Floats, Ints


class Arrangement:
    """The arrays that all threads share. This one is a GLM's, and other losses extend it.

    `sample` must be a weak proxy, as in `Root`.
    """

    state: ClassVar[type[Struct] | None] = None
    """The struct that `Rows.own` points to."""

    def __init__(self, sample: Sample, order: Ints | None = None) -> None:
        """The kernels get the rows that are in `order`, or all of them."""
        self.sample, loss, p = sample, sample.loss, sample.p
        self._rows = rows = slice(None) if order is None else order
        self.count = n = sample.n if order is None else len(order)
        self.per_column, self.free = loss.width, loss.free
        self.span = n if self.per_column == 1 else self.per_column * padded(n)
        self.unit = 1 / math.sqrt(sample.w.sum())
        """The entries of the intercept's column."""
        # Columns a multiple of 4 KiB apart would evict each other from the cache.
        self.x = zeros(p + max(self.free, 1), n + WIDTH * (padded(n) % 512 == 0))
        for j, column in enumerate(self.x[:p, :n]):
            centred = loss.identified((sample.matrix.column(j) - sample.centre[j])[:, None])
            np.divide(centred[rows, 0], sample.length[j], out=column)
        self.x[p, :n] = self.unit * sample.intercept
        self.power = getattr(sample.family.distribution, "power", 0.0)
        self.y, self.w = aligned(self.response()[rows]), aligned(sample.w[rows])
        self.offset = zeros(n) if sample.offset is None else aligned(sample.offset[rows])
        self.known = self.y
        self.null_coef = self._null_coef()

    def _null_coef(self) -> Floats:
        loss, nothing = self.sample.loss, np.empty(0, np.int64)
        if self.sample.family.is_glm:
            return np.full(self.free, loss.null_fit[1])
        fit = loss.fit(standard_basis(self.sample, nothing), np.empty(0))
        assert fit is not None
        return fit.coef

    @staticmethod
    def cells(sample: Sample) -> int:
        """How many numbers a thread holds."""
        return sample.n * (16 + 16 * sample.loss.width + 32 * (not sample.family.is_glm))

    def response(self) -> Floats:
        return self.sample.y

    def precompute(self, known: Callable[[Floats, float], Floats]) -> None:
        self.known = aligned(known(self.y[: self.count], self.power))

    def reference_coef(self, coef: Floats) -> Floats:
        """Coefficients, of some columns and then the free ones, on the scale of `Loss`."""
        return coef

    def new_state(self, newton: Newton, most: int) -> Struct | None:
        """One thread's `state`, for fits of up to so many coefficients."""
        return None

    def new_newton(self, most: int, precision: float = 1e-3) -> Newton:
        newton = self.plain_newton(most)
        newton.precision = precision * self.sample.w.sum() / self.sample.nobs
        if (state := self.new_state(newton, most)) is not None:
            newton.rows.own = state.address
            vars(newton.rows)["state"] = state  # an address keeps nothing alive
        return newton

    def plain_newton(self, most: int) -> Newton:
        sample, total = self.sample, self.sample.w.sum()
        eta, slope, curvature, move = zeros(4, self.span)
        live, first, second = zeros(3, self.count)
        positive = sample.family.link.is_positive  # its predictor has the response's scale
        size = max(abs(self.null_coef[0]) * self.unit, 1e-300) if positive else 1.0
        rows = Rows(
            count=self.count,
            span=self.span,
            power=self.power,
            y=self.y,
            known=self.known,
            w=self.w,
            offset=self.offset,
            eta=eta,
            slope=slope,
            curvature=curvature,
            live=live,
            settled_below=0.0 if positive else 1e3 * sample.negligible / total,
            first=first,
            second=second,
            scratch=zeros(WIDTH),
        )
        places = self.per_column * sample.p + self.free + 8
        coef, ridge, tilt, rhs = zeros(4, places)
        return Newton(
            rows=rows,
            columns=self.new_columns(self.x, self.count, integers(places)),
            farthest=FARTHEST * size / self.unit,
            noise=0.002 * sample.negligible,
            coef=coef,
            ridge=ridge,
            tilt=tilt,
            hessian=new_factor(zeros(most + 3, most + 4), ridge, rhs, 0.0, most),
            move=move,
        )

    @staticmethod
    def new_columns(x: Floats, rows: int, active: Ints) -> Columns:
        return Columns(rows=rows, x=x, active=active, weighted=zeros(3, CHUNK + WIDTH))
