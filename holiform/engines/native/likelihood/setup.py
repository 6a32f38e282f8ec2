"""Lay out a sample for Newton's method, and allocate one thread's state."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from holiform.engines.native.compiled.lanes import WIDTH, aligned, integers, padded, zeros
from holiform.engines.native.likelihood.losses import CODES, Rows
from holiform.engines.native.likelihood.newton import Newton
from holiform.engines.native.likelihood.nodes import Nodes
from holiform.engines.native.likelihood.relaxation import Likelihood
from holiform.engines.native.likelihood.warm_start import Start
from holiform.engines.native.linalg.factor import new_factor
from holiform.engines.native.linalg.gram import Gram
from holiform.engines.native.linalg.rank import new_rank
from holiform.engines.native.tree.screens import Screens
from holiform.fitting.penalty import Penalty, fit_penalised
from holiform.fitting.sample import Sample
from holiform.fitting.subset import standard_basis
from holiform.support.arrays import Floats

_MOST_FITTED = 1500
_MOST_TILTED = 300
_INVERSE_CELLS = 2**24


@dataclass(frozen=True, eq=False)
class Root:
    """What all threads share."""

    gram: Gram
    x: Floats
    y: Floats
    known: Floats
    w: Floats
    offset: Floats
    start: Start


def prepare(sample: Sample, gram: Gram, penalty: Penalty) -> Root:
    p, y, blocks = sample.p, sample.y, padded(sample.n) // WIDTH
    x, column = zeros(blocks, (p + 1) * WIDTH), zeros(sample.n)
    for j in range(p + 1):
        values = (sample.X[:, j] - sample.centre[j]) / sample.length[j] if j < p else None
        column[: sample.n] = 1 / math.sqrt(sample.w.sum()) if values is None else values
        x[:, j * WIDTH : (j + 1) * WIDTH] = column.reshape(blocks, WIDTH)
    if sample.family.distribution.name == "binomial":
        known = special.xlogy(y, y) + special.xlogy(1 - y, 1 - y)
    else:
        known = np.log(np.where(y > 0, y, 1.0))
    offset = zeros(sample.n) if sample.offset is None else aligned(sample.offset)
    start = _start(sample, penalty)
    return Root(gram, x, aligned(y), aligned(known), aligned(sample.w), offset, start)


def _start(sample: Sample, penalty: Penalty) -> Start:
    p, (null_deviance, null_coef) = sample.p, sample.null_fit
    lasso, ridge, tilt = zeros(3, p + 1)
    lasso[:p], ridge[:p] = penalty.per_column(sample)
    if penalty.l1 and p <= _MOST_TILTED:
        basis = standard_basis(sample, np.arange(p))
        coef = fit_penalised(sample, np.arange(p), penalty)[1]
        slope = sample.loss.curves(basis, coef)[1]
        gradient = (sample.w * slope) @ basis[:, :p] + ridge[:p] * coef[:p]
        tilt[:p] = np.clip(-gradient, -lasso[:p], lasso[:p])
    return Start(
        columns=p,
        intercept=sample.intercept,
        null_coef=null_coef,
        null_value=null_deviance / 2,
        ridge=ridge,
        lasso=lasso,
        tilt=tilt,
    )


def fitted_columns(sample: Sample, penalised: bool) -> int:
    """The most columns, intercept included, at which a node's fit is worth making."""
    return min(sample.p + 1, _MOST_FITTED, sample.n * (4 if penalised else 1))


def new_likelihood(
    root: Root, sample: Sample, screens: Screens, levels: int, most: int
) -> Likelihood:
    """State for subsets of up to `levels` candidates and `most` columns."""
    penalised = bool(root.start.ridge.any() or root.start.lasso.any())
    fitted = fitted_columns(sample, penalised)
    return Likelihood(
        reach=1,
        newton=_newton(root, sample, max(fitted, most + 1)),
        start=root.start,
        nodes=_nodes(sample, fitted, levels, len(screens.kind)),
        rank=new_rank(root.gram, sample, most),
        screens=screens,
        df=0 if sample.family.fixed_dispersion else sample.n - sample.intercept,
        penalised=penalised,
        has_lasso=root.start.lasso.any(),
        lasso=zeros(most + 1),
        recent=zeros(sample.p + 1),
        recent_columns=integers(most + 2),
    )


def _newton(root: Root, sample: Sample, most: int) -> Newton:
    eta, slope, bend, mean, rest, move = zeros(6, sample.n)
    rows = Rows(
        family=CODES[sample.family.distribution.name, sample.family.link.name],
        count=sample.n,
        y=root.y,
        known=root.known,
        w=root.w,
        offset=root.offset,
        eta=eta,
        slope=slope,
        bend=bend,
        mean=mean,
        rest=rest,
    )
    coef, ridge, tilt, rhs = zeros(4, sample.p + 8)
    return Newton(
        rows=rows,
        blocks=len(root.x),
        x=root.x,
        total_weight=sample.w.sum(),
        noise=0.002 * sample.negligible,
        active=integers(sample.p + 8),
        coef=coef,
        ridge=ridge,
        tilt=tilt,
        hessian=new_factor(zeros(most + 2, most + 4), ridge, rhs, 0.0, most),
        move=move,
    )


def _nodes(sample: Sample, most: int, levels: int, candidates: int) -> Nodes:
    slots = levels + 2
    stored = min(slots, _INVERSE_CELLS // most**2)
    slot, synced, size, informative = integers(4, slots)
    cost, priority = zeros(2, slots, candidates)
    return Nodes(
        most=most,
        stored=stored,
        slot=slot,
        synced=synced,
        size=size,
        active=integers(slots, most),
        coef=zeros(slots, most),
        inverse=zeros(stored * most, most),
        base=zeros(slots),
        cost=cost,
        priority=priority,
        informative=informative,
        pivot_rows=zeros(most + 1, most),
        direction=zeros(most + 1),
        move=zeros(sample.n),
    )
