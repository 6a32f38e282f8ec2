"""Lay out a sample for Newton's method, and allocate one thread's state."""

from __future__ import annotations

import functools

import numpy as np

from holiform.engines.native.compiled.entry import Entry
from holiform.engines.native.compiled.jit import Bindings
from holiform.engines.native.compiled.lanes import aligned, integers, zeros
from holiform.engines.native.likelihood.arrangement import Arrangement
from holiform.engines.native.likelihood.head_start import head_start
from holiform.engines.native.likelihood.leaves import Leaves
from holiform.engines.native.likelihood.losses import CompiledLoss
from holiform.engines.native.likelihood.newton import Newton
from holiform.engines.native.likelihood.nodes import Nodes
from holiform.engines.native.likelihood.products import CHUNK
from holiform.engines.native.likelihood.relaxation import Likelihood
from holiform.engines.native.likelihood.warm_start import Start
from holiform.engines.native.linalg.gram import Gram
from holiform.engines.native.linalg.rank import new_rank
from holiform.engines.native.root import Quadratic, Root
from holiform.engines.native.tree.explore import explore
from holiform.engines.native.tree.screens import Screens
from holiform.engines.native.tree.state import Tree
from holiform.families.family import Family
from holiform.fitting.penalty import Penalty, fit_penalised
from holiform.fitting.sample import Sample
from holiform.fitting.subset import standard_basis
from holiform.support.arrays import Floats, Ints

_MOST_FITTED = 1500
_MOST_TILTED = 300
_AT_ONCE = 32
_NODE_PRECISION = 0.1
"""A node's bound may fall short by this much, in log-likelihood, where a closer one costs more."""
_INVERSE_CELLS = 2**23
_QUICK_STEP = 1e9
"""Rows × columns² up to which a node's fit takes a moment."""
_STEP_SPEED = 5e9
"""Rows × columns² that a node's fit gets through in a second."""


@functools.cache
def _entry(distribution: str, link: str, title: str) -> Entry:
    return Entry(
        explore,
        f"the search for the {distribution} family with the {title} link",
        *(Tree, Screens, Likelihood),
        variant=f"_{distribution}_{link}",
        bindings=CompiledLoss(distribution, link).bindings,
    )


def _names(family: Family) -> tuple[str, str]:
    return family.distribution.name, family.link.key


def loss_bindings(family: Family) -> tuple[str, Bindings]:
    """The variant and the bindings of any entry point that fits this family's loss."""
    return "_{}_{}".format(*_names(family)), CompiledLoss(*_names(family)).bindings


class LikelihoodRoot(Root):
    def __init__(self, sample: Sample, gram: Gram, penalty: Penalty) -> None:
        super().__init__(sample, gram, penalty)
        self._loss, each = CompiledLoss(*_names(sample.family)), sample.loss.width
        self.arranged = self._loss.arrangement(self.sample)
        if self._loss.known is not None:
            self.arranged.precompute(self._loss.known)
        self._start, self._others = self._new_start(penalty), max(sample.loss.free, 1)
        n, p = sample.n, each * sample.p
        self._fitted = min(p + self._others, _MOST_FITTED, each * n * (4 if penalty else 1))
        """The most coefficients at which a node's fit is worth making."""
        self.bounded, self.slow_steps = self._fitted >= p + self._others, n * p**2 > _QUICK_STEP
        self.guess: Floats | None = None
        """Near the fit on every column, if the data are long."""
        if self.bounded and not penalty.l1:
            self.guess = head_start(sample, self.arranged, self.ridge)
        if self.guess is not None:
            self.step_seconds = n * p**2 / _STEP_SPEED

    @staticmethod
    def entry(family: Family) -> Entry:
        return _entry(*_names(family), family.link.name)

    @staticmethod
    def cells(sample: Sample, threads: int) -> int:
        each = CompiledLoss(*_names(sample.family)).arrangement.cells(sample)
        return sample.n * sample.p + each * threads

    def _new_start(self, penalty: Penalty) -> Start:
        sample, loss, p = self.sample, self.sample.loss, self.sample.p
        lasso, ridge = map(loss.per_coefficient, (self.lasso, self.ridge))
        tilt = np.zeros(len(lasso))
        if penalty.l1 and p * loss.width <= _MOST_TILTED:
            coef = fit_penalised(sample, np.arange(p), penalty)[1]
            gradient = loss.derivatives(standard_basis(sample, np.arange(p)), coef)[1]
            tilt = np.clip(-gradient - ridge * coef, -lasso, lasso)
        return Start(
            columns=p * loss.width,
            per_column=loss.width,
            free=loss.free,
            null_coef=aligned(self.arranged.null_coef),
            null_value=sample.null_fit[0] / 2,
            ridge=aligned(ridge),
            lasso=aligned(lasso),
            tilt=aligned(tilt),
            marginal=aligned(self._null_scores()),
        )

    def _null_scores(self) -> Floats:
        """Each column's score statistic at the null model."""
        sample, loss, arranged = self.sample, self.sample.loss, self.arranged
        null = arranged.reference_coef(arranged.null_coef)
        if sample.family.is_glm:
            _, slope, curvature = loss.curves(standard_basis(sample, np.arange(0)), null)
            slopes = arranged.x[: sample.p, : sample.n] @ (sample.w * slope)
            return slopes**2 / max(curvature.mean(), 1e-300)
        scores = np.zeros(sample.p)
        for begin in range(0, sample.p, _AT_ONCE):
            columns = np.arange(begin, min(begin + _AT_ONCE, sample.p))
            size = len(columns) * loss.width
            coef = np.r_[np.zeros(size), null]
            _, gradient, hessian = loss.derivatives(standard_basis(sample, columns), coef)
            each = gradient[:size] ** 2 / np.maximum(hessian.diagonal()[:size], 1e-12)
            scores[columns] = each.reshape(len(columns), -1).sum(axis=1)
        return scores

    def new_relaxation(self, screens: Screens, levels: int, most: int) -> Likelihood:
        sample, each = self.sample, self.arranged.per_column
        places, screens.extra = each * most + self._others, each - 1
        leaves = Leaves(
            newton=self.new_newton(places),
            start=self._start,
            df=0 if sample.family.fixed_dispersion else sample.nobs - sample.intercept,
            canonical=self._loss.canonical,
            lasso=zeros(places),
            recent=zeros(each * sample.p + self._others),
            recent_columns=integers(places + 1),
        )
        nodes = _new_nodes(self.arranged, self._fitted, levels, len(screens.exempt))
        if self.guess is not None:
            nodes.size[0] = size = len(self.guess)
            nodes.active[0, :size], nodes.coef[0, :size] = np.arange(size), self.guess
        return Likelihood(
            reach=1,
            scans_wide=True,
            newton=self.arranged.new_newton(max(self._fitted, places), _NODE_PRECISION),
            start=self._start,
            nodes=nodes,
            leaves=leaves,
            rank=new_rank(self.gram, sample, most),
            screens=screens,
            penalised=bool(self.ridge.any() or self.lasso.any()),
            has_lasso=self.lasso.any(),
        )

    def new_newton(self, most: int) -> Newton:
        """One thread's state for fits of up to so many coefficients."""
        return self.arranged.new_newton(most)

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
        arranged, slopes = self.arranged, relaxation.leaves.newton.rows.slope
        x = arranged.x[: self.sample.p, : arranged.count]
        if arranged.per_column == 1:
            return x @ slopes[: arranged.count]
        by_class = slopes.reshape(arranged.per_column, -1)[:, : arranged.count]
        return np.linalg.norm(x @ by_class.T, axis=1)

    def quadratic(self, relaxation: Likelihood, columns: Ints) -> Quadratic:
        if not self.sample.family.is_glm:
            return self._joint_quadratic(relaxation.leaves.newton, columns)
        curvature, response = self._working_rows(relaxation)
        count, n = len(columns), self.sample.n
        listed = np.append(columns, self.sample.p)
        products, rhs = np.zeros((count + 1, count + 1)), np.zeros(count + 1)
        for begin in range(0, n, 4 * CHUNK):
            part = slice(begin, min(begin + 4 * CHUNK, n))
            x = self.arranged.x[listed, part]
            rhs += x @ response[part]
            x *= np.sqrt(curvature[part])
            products += x @ x.T
        matrix, link = products[:-1, :-1], products[-1, :-1]
        if not self.sample.intercept:
            return Quadratic(matrix, rhs[:-1])
        shares = link / max(products[-1, -1], 1e-300)
        return Quadratic(matrix - np.outer(shares, link), rhs[:-1] - shares * rhs[-1])

    def _joint_quadratic(self, newton: Newton, columns: Ints) -> Quadratic:
        """From the reference loss's derivatives, with the free coefficients eliminated."""
        sample, each, free = self.sample, self.arranged.per_column, self.arranged.free
        fitted, size = np.zeros(each * sample.p + free), newton.columns.size
        fitted[newton.columns.active[:size]] = newton.coef[:size]
        listed = (each * columns[:, None] + np.arange(each)).ravel()
        coef = self.arranged.reference_coef(np.r_[fitted[listed], fitted[each * sample.p :]])
        basis = sample.loss.identified(standard_basis(sample, columns))
        _, gradient, hessian = sample.loss.derivatives(basis, coef)
        rhs, count = hessian @ coef - gradient, len(listed)
        link = hessian[count:, :count]
        shares = np.linalg.lstsq(hessian[count:, count:], link, rcond=None)[0].T
        return Quadratic(
            hessian[:count, :count] - shares @ link, rhs[:count] - shares @ rhs[count:]
        )


def _new_nodes(arranged: Arrangement, most: int, levels: int, candidates: int) -> Nodes:
    slots = levels + 2
    buffers = max(min(slots, _INVERSE_CELLS // most**2), 2)
    by_slot = ("tenant", "slot", "synced", "size", "alive", "informative", "stale")
    nodes = Nodes(
        most=most,
        per_column=arranged.per_column,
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
        move=zeros(arranged.span),
    )
    nodes.tenant[:], nodes.stale[0] = -1, True
    return nodes
