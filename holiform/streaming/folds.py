"""Cross-validation of least squares in a fixed number of passes, with a factor for each fold."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from holiform.criteria.partition import Part, Split
from holiform.criteria.splits import Splitter, draw_split
from holiform.families.family import Family
from holiform.fitting.subset import to_raw_scale
from holiform.matrix import Design, Response, as_matrix
from holiform.matrix.blueprint import learn_again, match_columns
from holiform.matrix.design import keep_parts, learns
from holiform.matrix.encoders import Encoder
from holiform.streaming.compressed import Compressed, Compressor, scrambled
from holiform.streaming.examples import Chooser
from holiform.streaming.learning import learn_in_passes, with_fillers
from holiform.streaming.reader import Batch, Coder
from holiform.streaming.source import Source
from holiform.support import memory
from holiform.support.arrays import Floats

MOST_DEALT = 2**24
"""Up to so many rows times folds, the folds are those that data in memory get."""


@dataclass(frozen=True, eq=False)
class Dealer:
    """Says how many copies of each row each fold holds out."""

    shares: Sequence[float]
    repeats: int
    seed: int
    dealt: NDArray[Any] | None = None
    """A row for each fold. Without it, each row of the data falls in a fold by itself."""

    def held(self, batch: Batch) -> Floats:
        positions, copies = batch.rows.index.to_numpy(), _copies(batch)
        if self.dealt is not None:
            return self.dealt[:, positions].astype(float)
        ends = np.r_[0, np.cumsum(self.shares)][:, None]
        ends[-1] = 1 if len(self.shares) > 1 else ends[-1]
        draws = (
            scrambled(positions, self.seed * self.repeats + k + 1) for k in range(self.repeats)
        )
        return np.vstack([np.diff(np.floor(copies * ends + draw), axis=0) for draw in draws])

    def training(self, batch: Batch) -> list[Batch]:
        return [batch.counted(_copies(batch) - held) for held in self.held(batch)]


def _copies(batch: Batch) -> Floats:
    return np.ones(len(batch.rows)) if batch.rows.frequencies is None else batch.rows.frequencies


def _dealer(
    source: Source, design: Design, splitter: Splitter, family: Family, seed: int
) -> Dealer:
    dealer = Dealer(splitter._shares, splitter.repeats, seed)
    n, count = source.passes.lazy.n, len(dealer.shares) * dealer.repeats
    if n * count > MOST_DEALT:
        return dealer
    job = source.reader.job("drawing the folds", (), _positions, operator.add)
    rows, copies = map(np.concatenate, zip(*source.passes.essential(job), strict=True))
    bare = replace(
        design,
        response=Response("", np.zeros(len(rows)), "numeric"),
        weights=None,
        offset=None,
        rows=rows,
        index=pd.Index(rows),
        frequencies=None if design.frequencies is None else copies,
        disk=None,
    )
    dealt = np.zeros((count, n), np.min_scalar_type(int(copies.max())))
    for own, part in zip(dealt, draw_split(splitter, bare, family, seed).held, strict=False):
        own[rows[part.rows]] = part.copies
    return replace(dealer, dealt=dealt)


def _positions(batch: Batch) -> list[tuple[NDArray[Any], Floats]]:
    batch = batch.counted()
    return [(batch.rows.index.to_numpy(), _copies(batch))]


@dataclass(frozen=True, eq=False)
class _Training:
    """Takes the place of a `Part`."""

    design: Design

    def of(self, _: Design) -> Design:
        return self.design


@dataclass(frozen=True, eq=False)
class DiskSplit(Split):
    """Each of `held` is the stand-in rows of a fold, with their frequencies."""

    parts_: Sequence[Design] = ()
    dealer: Dealer | None = None
    repeats: int = 1
    touched: int = 0
    """How many observations are held out at all."""

    def sides(self, fold: int = 0) -> tuple[Any, Part]:
        return _Training(self.parts_[fold]), self.held[fold]

    def reuse(self, folds: Sequence[int]) -> float:
        """Exact for all the folds. Some of them are taken to overlap as random ones do."""
        total, nobs = sum(self.held[fold].size for fold in folds), self.whole.size
        if len(folds) == len(self.held):
            return total / self.touched
        each = len(self.held) // self.repeats
        repeats = itertools.groupby(sorted(folds), lambda fold: fold // each)
        missed = np.prod([1 - sum(self.held[f].size for f in own) / nobs for _, own in repeats])
        return float(total / nobs / (1 - missed))


def split_on_disk(design: Design, splitter: Splitter, family: Family, seed: int) -> Split:
    disk: Any = design.disk
    source: Source = disk.source
    count, each = len(splitter._shares) * splitter.repeats, len(splitter._shares)
    memory.require(
        8.0 * 16 * count * (source.coder.width + 2) ** 2,
        f"Validating {source.coder.width:,} columns on {count:,} folds",
        "Use fewer folds or candidates.",
    )
    dealer, n = _dealer(source, design, splitter, family, seed), source.passes.lazy.n
    layouts = [(x, *match_columns(design.layout, x)) for x in _relearned(source, design, dealer)]
    coders = [replace(source.coder, encoders=own, blocks=blocks) for own, blocks, _ in layouts]
    # Folds that code as the whole does get their training rows from each other's factors.
    shared = [each > 1 and _codes_alike(coder.encoders, source.coder.encoders) for coder in coders]
    common = Compressor.of(source.coder, family, source.examples, n)
    own = [
        None if x else Compressor.of(c, family, source.examples, n)
        for x, c in zip(shared, coders, strict=True)
    ]
    cells = _Cells(dealer, common if any(shared) else None, own)
    job = source.reader.job(
        "reading the folds", source.coder.names, cells.scan, cells.merge, source.coder.width
    )
    touched, found = source.passes.essential(job)

    designs, held = [], []
    for fold, (encoders, blocks, kept) in enumerate(layouts):
        if shared[fold]:
            others = (f for f in range(count) if f // each == fold // each and f != fold)
            training = functools.reduce(common.merge, (found["common", f] for f in others))
        else:
            training = found["training", fold]
        testing = found["common" if shared[fold] else "held", fold].factor
        usable = ~training.factor.flat(design.intercept)
        places, blocks = np.flatnonzero(usable).tolist(), keep_parts(blocks, usable.tolist())
        coder = replace(coders[fold], blocks=blocks)
        part = replace(source, coder=coder, compressed=training.among(places))
        kept = [kept[j] for j in places]
        designs.append(
            design.narrowed(
                replace(design.layout, encoders=encoders, blocks=blocks),
                kept,
                matrix=as_matrix(design.matrix.columns(kept)),
                disk=replace(disk, source=part, held=testing.among(places)),
            )
        )
        counts = testing.among(places).stand_in(False)[1].counts
        held.append(Part(np.arange(len(counts)), counts))
    whole = Part(np.zeros(1, np.int64), np.array([float(source.compressed.factor.nobs)]))
    return DiskSplit(whole, held, None, None, designs, dealer, splitter.repeats, touched)


def _relearned(source: Source, design: Design, dealer: Dealer) -> list[dict[int, Encoder]]:
    """Each fold's encoders, with nothing learned from the rows that it holds out."""
    layout, passes, reader = design.layout, source.passes, source.reader
    count = len(dealer.shares) * dealer.repeats
    fixed = {i: encoder for i, encoder in layout.encoders.items() if not learns(encoder)}
    variables = {i: layout.variables[i] for i in layout.encoders if i not in fixed}
    if not variables:
        return [fixed] * count
    asked, fill = list(variables.values()), reader.shape.fill
    known = learn_in_passes(passes, reader, asked, source.examples.rows, dealer.training, count)
    choosers = [Chooser(asked, own, fill) for own in known]
    names = {name for variable in asked for name in variable.sources}
    scan, merge = (functools.partial(f, dealer, choosers) for f in (_choose, _merge_choices))
    chosen = passes.essential(reader.job("finding the folds' levels", names, scan, merge))
    found = []
    for batch, own in zip(chosen, known, strict=True):
        rows = dataclasses.replace(batch.rows, mode="refit", known=own)
        found.append(learn_again(replace(layout, variables=variables), rows, batch.informative)[0])
    if fill:
        found = with_fillers(passes, reader, found, dealer.training)[0]
    return [fixed | own for own in found]


def _choose(dealer: Dealer, choosers: Sequence[Chooser], batch: Batch) -> list[Batch]:
    return list(map(Chooser.choose, choosers, dealer.training(batch)))


def _merge_choices(
    _: Dealer, choosers: Sequence[Chooser], first: list[Batch], second: list[Batch]
) -> list[Batch]:
    return list(map(Chooser.merge, choosers, first, second))


def _codes_alike(own: Mapping[int, Encoder], whole: Mapping[int, Encoder]) -> bool:
    """A logarithm's floor matters only through its shift, which is part of its node."""
    return own.keys() == whole.keys() and all(
        encoder._replace(floor=None, node=None) == whole[i]._replace(floor=None, node=None)  # type: ignore[arg-type]
        for i, encoder in own.items()
    )


_Found = tuple[int, dict[tuple[str, int], Compressed]]


@dataclass(frozen=True, eq=False)
class _Cells:
    """The factors of each fold's rows: under the whole's coding, and under any of its own."""

    dealer: Dealer
    common: Compressor | None
    own: Sequence[Compressor | None]

    def scan(self, batch: Batch) -> _Found:
        batch, found = batch.counted(), {}
        dealt, copies = self.dealer.held(batch), _copies(batch)
        for fold, (held, own) in enumerate(zip(dealt, self.own, strict=True)):
            if self.common:
                found["common", fold] = self.common.compress(batch.counted(held))
            if own:
                found["held", fold] = own.compress(batch.counted(held))
                found["training", fold] = own.compress(batch.counted(copies - held))
        return int(np.minimum(dealt.sum(axis=0), copies).sum()), found

    def merge(self, first: _Found, second: _Found) -> _Found:
        any_ = next(filter(None, [self.common, *self.own]))
        return first[0] + second[0], {k: any_.merge(x, second[1][k]) for k, x in first[1].items()}


def rescore(folds: Any, scores: Mapping[int, dict[Any, Any]]) -> None:
    """A standard error needs the square of each held-out row's loss. One pass serves all models."""
    split: DiskSplit = folds.split
    assert split.dealer is not None
    models: list[dict[Any, Floats]] = [{} for _ in split.held]
    centres: dict[int, Floats] = {}
    entries = [(own, key) for own in scores.values() for key in own]
    for own, (fold, penalty) in sorted(entries, key=lambda entry: entry[1][0]):
        problem = replace(folds[fold].problem, penalty=penalty)
        sample, subset = problem.sample, own[fold, penalty].subset
        columns, coef = problem.coefficients(subset)
        line, centres[fold] = np.zeros(sample.p + 1), sample.centre
        line[columns] = to_raw_scale(sample, columns, coef)[1][int(sample.intercept) :]
        line[-1] = coef[-1] / np.sqrt(sample.w.sum()) if sample.intercept else 0.0
        models[fold][penalty, subset] = line
    lines = {
        fold: (split.parts_[fold].disk.source.coder, centre, np.array([*models[fold].values()]))  # type: ignore[union-attr]
        for fold, centre in centres.items()
    }
    source: Source = folds.design.disk.source
    scan = functools.partial(_squared_losses, split.dealer, lines)
    width = source.coder.width + max(map(len, models))
    job = source.reader.job("scoring the folds", source.coder.names, scan, operator.add, width)
    sums = iter(source.passes.total(job).tolist())
    squares = {(fold, *key): next(sums) for fold in lines for key in models[fold]}
    for own, key in entries:
        own[key] = own[key]._replace(squares=squares[(*key, own[key].subset)])


def _squared_losses(
    dealer: Dealer, lines: Mapping[int, tuple[Coder, Floats, Floats]], batch: Batch
) -> Floats:
    batch, sums = batch.counted(), []
    dealt = dealer.held(batch)
    for fold, (coder, centre, coef) in lines.items():
        X, observed = coder.code(batch.counted(dealt[fold]))
        errors = (X - centre) @ coef[:, :-1].T + coef[:, -1] - observed.y_less_offset[:, None]
        sums.append((observed.counts * observed.prior**2) @ np.square(np.square(errors)))
    return np.concatenate(sums)
