"""Prepare a sample for a least-squares search, and allocate one thread's state."""

from __future__ import annotations

import math

import numpy as np

from holiform.engines.native.compiled.entry import Entry
from holiform.engines.native.compiled.lanes import aligned, integers, zeros
from holiform.engines.native.linalg.factor import new_factor
from holiform.engines.native.linalg.gram import Gram, rounding
from holiform.engines.native.linalg.rank import SMALL_PIVOT, new_rank
from holiform.engines.native.root import Quadratic, Root
from holiform.engines.native.squares.backward import Backward
from holiform.engines.native.squares.batch import BATCH, Batch
from holiform.engines.native.squares.dual import MOST_FREE, Dual
from holiform.engines.native.squares.forward import Forward
from holiform.engines.native.squares.full_fit import MOST_BOUNDED, FullFit, fit_all
from holiform.engines.native.squares.relaxation import Squares
from holiform.engines.native.squares.scan import Scan
from holiform.engines.native.tree.explore import explore
from holiform.engines.native.tree.screens import Screens
from holiform.engines.native.tree.state import Tree
from holiform.families.family import Family
from holiform.fitting.penalty import Penalty
from holiform.fitting.sample import Sample
from holiform.support.arrays import Floats, Ints

_ENTRY = Entry(explore, "the least-squares search", Tree, Screens, Squares)


class SquaresRoot(Root):
    is_quadratic = True

    def __init__(self, sample: Sample, gram: Gram, penalty: Penalty) -> None:
        super().__init__(sample, gram, penalty)
        self.scale, self.lasso = gram.scale, self.lasso / math.sqrt(gram.scale)
        self.diagonal = gram.products.diagonal()
        self.full, self.tilt = fit_all(sample, gram, self.ridge, self.lasso)
        self.bounded = self.full is not None
        if self.full is not None:
            self.keep, self.slack = self.full.keep, self.full.slack
            self.has_shares = bool(self.full.curvature.any())

    @staticmethod
    def entry(family: Family) -> Entry:
        return _ENTRY

    @staticmethod
    def cells(sample: Sample, threads: int) -> int:
        if sample.is_wide:
            return 0
        inverted = sample.p <= max(MOST_BOUNDED, sample.n)
        return sample.p**2 * (threads + inverted * (5 + threads))

    def new_relaxation(self, screens: Screens, levels: int, most: int) -> Squares:
        return _new_squares(self, screens, levels, most)

    def slopes(self, relaxation: Squares, columns: Ints) -> Floats:
        products, rhs = self.gram.products, self.gram.rhs
        block = products.block(columns) + np.diag(self.ridge[columns] + SMALL_PIVOT)
        coef = np.asarray(np.linalg.solve(block, rhs[columns]), float)
        return products.times(columns, coef) - rhs

    def quadratic(self, relaxation: Squares, columns: Ints) -> Quadratic:
        return Quadratic(self.gram.products.block(columns), self.gram.rhs[columns])


def _new_squares(root: SquaresRoot, screens: Screens, levels: int, most: int) -> Squares:
    sample = root.sample
    p, full, products = sample.p, root.full, root.gram.products
    rank, ridge = new_rank(root.gram, sample, most), aligned(root.ridge)
    cost, share, priority = zeros(3, p)
    ridged = rank.plain
    if ridge.any():
        ridged = products.factor(ridge, rank.plain.rhs, SMALL_PIVOT, most)
    return Squares(
        reach=1 if products.length else 2,  # a scan of pairs reads the whole Gram matrix
        forward=_forward(root, most),
        batch=Batch(
            vectors=products.values,
            length=products.length,
            rows=zeros(BATCH, p),
            columns=integers(BATCH),
            urgency=zeros(BATCH),
        ),
        backward=_backward(full, levels),
        pairs=_scan(0 if products.length else p, most),
        dual=_dual(p if full and full.curvature.any() else 0),
        screens=screens,
        bounded=full is not None,
        keep=full.keep if full else 1.0,
        slack=full.slack if full else 0.0,
        rounding=rounding(most),
        column_cost=cost,
        column_share=share,
        column_priority=priority,
        rank=rank,
        df=sample.nobs - sample.intercept,
        penalised=ridge.any() or root.lasso.any(),
        ridged=ridged,
        has_lasso=root.lasso.any(),
        lasso=aligned(root.lasso),
        tilt=zeros(most + 1),
        coef=zeros(most + 1),
    )


def _forward(root: SquaresRoot, most: int) -> Forward:
    gram, p = root.gram.products.values, len(root.ridge)
    rows, diagonal, rhs = zeros(3, most + 1, p)
    rss = zeros(most + 1)
    diagonal[0, :p] = root.diagonal + root.ridge - rounding(most) * (1 + root.ridge)
    rhs[0, :p], rss[0] = root.gram.rhs - root.tilt, 1 - rounding(most)
    return Forward(columns=p, gram=gram, rows=rows, diagonal=diagonal, rhs=rhs, rss=rss)


def _backward(full: FullFit | None, levels: int) -> Backward:
    p, weak = (len(full.coef), len(full.weak_gains)) if full else (0, 0)
    slots = levels + 2
    coef, variance = zeros(2, slots, p)
    weak_rows, weak_gains, rss = zeros(slots * weak + 1, p), zeros(slots, weak), zeros(slots)
    if full:
        coef[0, :p], variance[0, :p], rss[0] = full.coef, np.diagonal(full.inverse), full.rss
        weak_rows[:weak, :p], weak_gains[0, :weak] = full.weak_rows, full.weak_gains
    slot, dropped, synced = integers(3, slots)
    return Backward(
        columns=p,
        inverse=full.inverse if full else zeros(1, 1),
        rows=zeros(p + 1, p),
        weak=weak,
        coef=coef,
        variance=variance,
        weak_rows=weak_rows,
        weak_gains=weak_gains,
        rss=rss,
        slot=slot,
        dropped=dropped,
        synced=synced,
        lead=zeros(p),
        curvature=aligned(full.curvature) if full else zeros(1),
    )


def _dual(p: int) -> Dual:
    most = min(p, MOST_FREE)
    names = ("q", "spread", "weight", "root", "v", "pull", "share")
    return Dual(
        members=integers(p + 1),
        scaled_rows=zeros(p + 1, most),
        negated=new_factor(zeros(most + 1, most), zeros(most), zeros(most), 1e-4, most),
        **dict(zip(names, zeros(len(names), most), strict=True)),
    )


def _scan(p: int, most: int) -> Scan:
    names = ("near", "far", "diagonal", "rhs", "pull", "slack", "tested")
    members, sources = integers(2, p + 1)
    return Scan(
        base=zeros(p + 1, p),
        members=members,
        sources=sources,
        packed_rows=zeros(most + 1, p),
        **dict(zip(names, zeros(len(names), p), strict=True)),
    )
