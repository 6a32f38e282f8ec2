"""Lay out a sample for Newton's method, and allocate one thread's state."""

from __future__ import annotations

import functools
import math

import numpy as np

from holiform.engines.native.compiled.entry import Entry
from holiform.engines.native.compiled.lanes import WIDTH, aligned, integers, padded, zeros
from holiform.engines.native.likelihood.leaves import Leaves
from holiform.engines.native.likelihood.losses import bindings, find_loss
from holiform.engines.native.likelihood.newton import Newton
from holiform.engines.native.likelihood.nodes import Nodes
from holiform.engines.native.likelihood.products import CHUNK, Columns
from holiform.engines.native.likelihood.relaxation import Likelihood
from holiform.engines.native.likelihood.rows import FARTHEST, Rows
from holiform.engines.native.likelihood.warm_start import Start
from holiform.engines.native.linalg.factor import new_factor
from holiform.engines.native.linalg.gram import Gram
from holiform.engines.native.linalg.rank import new_rank
from holiform.engines.native.root import Quadratic, Root
from holiform.engines.native.tree.explore import explore
from holiform.engines.native.tree.screens import Screens
from holiform.engines.native.tree.state import Tree
from holiform.fitting.penalty import Penalty, fit_penalised
from holiform.fitting.sample import Sample
from holiform.fitting.subset import standard_basis
from holiform.support.arrays import Floats, Ints

_MOST_FITTED = 1500
_MOST_TILTED = 300
_INVERSE_CELLS = 2**23
_QUICK_STEP = 1e9
"""Rows × columns² up to which a node's fit takes a moment."""


@functools.cache
def _entry(distribution: str, link: str) -> Entry:
    return Entry(
        explore,
        f"the search for the {distribution} family with the {link} link",
        *(Tree, Screens, Likelihood),
        variant=f"_{distribution}_{link}",
        bindings=bindings(find_loss(distribution, link)),
    )


def _names(sample: Sample) -> tuple[str, str]:
    return sample.family.distribution.name, sample.family.link.name


class LikelihoodRoot(Root):
    def __init__(self, sample: Sample, gram: Gram, penalty: Penalty) -> None:
        super().__init__(sample, gram, penalty)
        n, p, self._loss = sample.n, sample.p, find_loss(*_names(sample))
        # Columns a multiple of 4 KiB apart would evict each other from the cache.
        self._x = zeros(p + 1, n + WIDTH * (padded(n) % 512 == 0))
        for j, column in enumerate(self._x[:p, :n]):
            np.subtract(sample.matrix.column(j), sample.centre[j], out=column)
            column /= sample.length[j]
        self._x[p, :n] = 1 / math.sqrt(sample.w.sum())
        self._power = getattr(sample.family.distribution, "power", 0.0)
        self._y, self._w = aligned(sample.y), aligned(sample.w)
        self._known = aligned(self._loss.known(sample.y, self._power))
        self._offset = zeros(n) if sample.offset is None else aligned(sample.offset)
        self._start = self._new_start(penalty)
        self._fitted = min(p + 1, _MOST_FITTED, n * (4 if penalty else 1))
        """The most columns, intercept included, at which a node's fit is worth making."""
        self.bounded, self.slow_steps = self._fitted > p, n * p**2 > _QUICK_STEP

    @staticmethod
    def entry(sample: Sample) -> Entry:
        return _entry(*_names(sample))

    @staticmethod
    def cells(sample: Sample, threads: int) -> int:
        return sample.n * (sample.p + 32 * threads)

    def _new_start(self, penalty: Penalty) -> Start:
        sample, x = self.sample, self._x[:, : self.sample.n]
        p, (null_deviance, null_coef) = sample.p, sample.null_fit
        lasso, ridge, tilt, marginal = zeros(4, p + 1)
        lasso[:p], ridge[:p] = self.lasso, self.ridge
        if penalty.l1 and p <= _MOST_TILTED:
            basis = standard_basis(sample, np.arange(p))
            coef = fit_penalised(sample, np.arange(p), penalty)[1]
            slope = sample.loss.curves(basis, coef)[1]
            gradient = (sample.w * slope) @ basis[:, :p] + ridge[:p] * coef[:p]
            tilt[:p] = np.clip(-gradient, -lasso[:p], lasso[:p])
        eta = null_coef * x[p] + self._offset[: sample.n]
        _, slope, curvature = sample.family.curves(eta, sample.y)
        marginal[:p] = (x[:p] @ (sample.w * slope)) ** 2 / max(curvature.mean(), 1e-300)
        return Start(
            columns=p,
            intercept=sample.intercept,
            null_coef=null_coef,
            null_value=null_deviance / 2,
            ridge=ridge,
            lasso=lasso,
            tilt=tilt,
            marginal=marginal,
        )

    def new_relaxation(self, screens: Screens, levels: int, most: int) -> Likelihood:
        sample = self.sample
        leaves = Leaves(
            newton=self._new_newton(most + 1),
            start=self._start,
            df=0 if sample.family.fixed_dispersion else sample.nobs - sample.intercept,
            canonical=self._loss.CANONICAL,
            lasso=zeros(most + 1),
            recent=zeros(sample.p + 1),
            recent_columns=integers(most + 2),
        )
        return Likelihood(
            reach=1,
            scans_wide=True,
            newton=self._new_newton(max(self._fitted, most + 1)),
            start=self._start,
            nodes=_new_nodes(sample, self._fitted, levels, len(screens.exempt)),
            leaves=leaves,
            rank=new_rank(self.gram, sample, most),
            screens=screens,
            penalised=bool(self.ridge.any() or self.lasso.any()),
            has_lasso=self.lasso.any(),
        )

    def _new_newton(self, most: int) -> Newton:
        sample = self.sample
        eta, slope, curvature, live, first, second, move = zeros(7, sample.n)
        rows = Rows(
            count=sample.n,
            power=self._power,
            y=self._y,
            known=self._known,
            w=self._w,
            offset=self._offset,
            eta=eta,
            slope=slope,
            curvature=curvature,
            live=live,
            settled_below=1e3 * sample.negligible / sample.w.sum(),
            first=first,
            second=second,
            scratch=zeros(WIDTH),
        )
        coef, ridge, tilt, rhs = zeros(4, sample.p + 8)
        active, weighted = integers(sample.p + 8), zeros(3, CHUNK + WIDTH)
        return Newton(
            rows=rows,
            columns=Columns(rows=sample.n, x=self._x, active=active, weighted=weighted),
            farthest=FARTHEST * math.sqrt(sample.w.sum()),
            noise=0.002 * sample.negligible,
            coef=coef,
            ridge=ridge,
            tilt=tilt,
            hessian=new_factor(zeros(most + 3, most + 4), ridge, rhs, 0.0, most),
            move=move,
        )

    def _working_rows(self, relaxation: Likelihood) -> tuple[Floats, Floats]:
        """Fisher scoring's weights, and those times its working response, at the last leaf.

        A settled row has no curvature, and would make the term that separates it look free to
        drop. It gets that of the parabola through its loss at the average predictor.
        """
        rows, n = relaxation.leaves.newton.rows, self.sample.n
        eta, w, curvature = rows.eta[:n] - rows.offset[:n], rows.w[:n], rows.curvature[:n]
        if (settled := rows.live[:n] == 0).any():
            mean, level = curvature.sum() / w.sum(), curvature @ eta / (curvature.sum() + 1e-300)
            curvature = np.where(settled, 2 * mean * w / (1 + (eta - level) ** 2), curvature)
        return curvature, curvature * eta - rows.slope[:n]

    def slopes(self, relaxation: Likelihood, columns: Ints) -> Floats:
        n = self.sample.n
        return self._x[:-1, :n] @ relaxation.leaves.newton.rows.slope[:n]

    def quadratic(self, relaxation: Likelihood, columns: Ints) -> Quadratic:
        curvature, response = self._working_rows(relaxation)
        count, n = len(columns), self.sample.n
        listed = np.append(columns, self.sample.p)
        products, rhs = np.zeros((count + 1, count + 1)), np.zeros(count + 1)
        for begin in range(0, n, 4 * CHUNK):
            part = slice(begin, min(begin + 4 * CHUNK, n))
            x = self._x[listed, part]
            rhs += x @ response[part]
            x *= np.sqrt(curvature[part])
            products += x @ x.T
        matrix, link = products[:-1, :-1], products[-1, :-1]
        if not self.sample.intercept:
            return Quadratic(matrix, rhs[:-1])
        shares = link / max(products[-1, -1], 1e-300)
        return Quadratic(matrix - np.outer(shares, link), rhs[:-1] - shares * rhs[-1])


def _new_nodes(sample: Sample, most: int, levels: int, candidates: int) -> Nodes:
    slots = levels + 2
    buffers = max(min(slots, _INVERSE_CELLS // most**2), 2)
    by_slot = ("tenant", "slot", "synced", "size", "alive", "informative", "stale")
    nodes = Nodes(
        most=most,
        buffers=buffers,
        inverse=zeros(buffers * most, most),
        held=-1,
        **dict(zip(by_slot, integers(len(by_slot), slots), strict=True)),
        active=integers(slots, most),
        coef=zeros(slots, most),
        predicted=zeros(slots),
        base=zeros(slots),
        place=integers(slots, candidates),
        estimate=zeros(slots, candidates),
        without=zeros(slots, candidates),
        tried=integers(slots, candidates),
        pivot_rows=zeros(most + 1, most),
        direction=zeros(most + 1),
        move=zeros(sample.n),
    )
    nodes.tenant[:], nodes.stale[0] = -1, True
    return nodes
