"""One thread's state for the screens that pass over the rows of a least-squares fit."""

from __future__ import annotations

import math
import weakref
from typing import Any, NamedTuple

import numpy as np

from holiform.engines.native.compiled.lanes import WIDTH, aligned, integers, zeros
from holiform.engines.native.linalg.factor import new_factor
from holiform.engines.native.linalg.products import correlations
from holiform.engines.native.linalg.rank import SMALL_PIVOT
from holiform.engines.native.root import Root
from holiform.engines.native.squares.row_statistics import Lagged, Residuals
from holiform.engines.native.tree.screens import Screens
from holiform.fitting.sample import Sample
from holiform.problem.problem import Problem
from holiform.support.arrays import Floats

_standard_rows: weakref.WeakKeyDictionary[Sample, Floats] = weakref.WeakKeyDictionary()


class Bench(NamedTuple):
    """What a worker has for its row screens."""

    problem: Problem
    root: Root
    screens: Screens
    relaxation: Any
    most: int
    """The columns of the widest find."""
    batch: int


def standard_rows(sample: Sample) -> Floats:
    """A row for each centred and scaled column, which all threads share."""
    if (x := _standard_rows.get(sample)) is None:
        x = zeros(sample.p, sample.n)
        for j, row in enumerate(x[:, : sample.n]):
            np.divide(sample.matrix.column(j) - sample.centre[j], sample.length[j], out=row)
        _standard_rows[sample] = x
    return x


def new_residuals(bench: Bench) -> Residuals:
    sample, gram, most = bench.problem.sample, bench.root.gram, bench.most
    n, p, length = sample.n, sample.p, math.sqrt(gram.scale)
    y = sample.target if sample.offset is None else sample.target + sample.offset
    plain = sample.intercept and sample.weights is None
    correlation = gram.products if plain else correlations(sample)
    return Residuals(
        rows=n,
        x=standard_rows(sample),
        target=aligned(sample.target / length),
        y=aligned(y / length),
        present=aligned(np.ones(n)),
        root_weight=aligned(np.sqrt(sample.w)),
        intercept=sample.intercept / sample.w.sum(),
        fit=gram.products.factor(zeros(p), aligned(gram.rhs), SMALL_PIVOT, most),
        correlation=correlation.factor(zeros(p), zeros(p), SMALL_PIVOT, most),
        unit=aligned(sample.length / sample.deviation / math.sqrt(n - 1)),
        errors=zeros(n),
        fitted=zeros(n),
        products=zeros(3, most),
        statistics=zeros(2, bench.batch),
    )


def new_lagged(order: int, bench: Bench) -> Lagged:
    residuals, places = new_residuals(bench), integers(order)
    places[:order] = range(order)
    return Lagged(
        residuals=residuals,
        order=order,
        series=zeros(residuals.rows + order + WIDTH),
        whitened=zeros(order, bench.most + 1),
        places=places,
        lags=new_factor(zeros(order, order), zeros(order), zeros(order), 0.0, order),
        statistics=residuals.statistics,
    )
