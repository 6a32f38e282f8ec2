"""A design whose rows stay on disk, and what the later stages get from it."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from holiform.criteria.partition import Split
from holiform.criteria.splits import Splitter
from holiform.data.columns import Column
from holiform.data.observations import Observations
from holiform.families.family import Family
from holiform.fitting.loss import loss_of
from holiform.fitting.sample import Sample
from holiform.matrix import Design, Model
from holiform.options import Options
from holiform.results.constrained import restrictions_of
from holiform.results.estimates import Estimates
from holiform.results.rows import ModelRows
from holiform.streaming import estimates, folds, limits
from holiform.streaming.factor import Factor
from holiform.streaming.likelihood import DiskSample
from holiform.streaming.reader import Batch, Coder
from holiform.streaming.source import Source
from holiform.streaming.squares import stand_in
from holiform.support import memory
from holiform.support.arrays import Floats, Ints

_COPIES = 6
"""Of a model's columns, in what is computed from all of them at once."""


class DiskDesign(Design):
    """Its rows are examples of the data's, but it counts all of those."""

    @cached_property
    def observations(self) -> Observations:
        observed = super().observations
        if isinstance(self.disk, OnDisk):
            vars(observed)["nobs"] = self.disk.source.compressed.factor.nobs
        return observed

    def take(self, positions: Any, frequencies: Floats | None = None) -> Design:
        raise limits.NeedsRows("Resampling")


@dataclass(frozen=True, eq=False)
class OnDisk:
    """The `Disk` of a design, for the one family that its rows were compressed for."""

    source: Source
    family: Family
    intercept: bool
    filled: Mapping[str, int]
    held: Factor | None = None
    """For a fold, that of the rows held out."""

    @cached_property
    def _sample(self) -> Sample:
        source, threads = self.source, self.source.passes.threads
        if not self.family.is_gaussian:
            return DiskSample.of(source, self.family, self.intercept, threads)
        factor, plain = source.compressed.factor, source.compressed.plain
        return stand_in(factor, plain, self.intercept, threads, source)

    def sample(self, design: Design, family: Family, threads: int) -> Sample:
        assert family == self.family
        return self._sample

    def split(self, design: Design, splitter: Splitter, family: Family, seed: int) -> Split:
        return folds.split_on_disk(design, splitter, family, seed)

    def held_out(self, design: Design, family: Family) -> Sample:
        """With one copy of each row, since the split has their frequencies."""
        assert self.held is not None
        X, observed = self.held.stand_in(self.source.compressed.plain is not None)
        return Sample(
            X, loss_of(Observations(observed.y, observed.weights), family, self.intercept)
        )

    def rescore(self, all_folds: Any, scores: Any, /) -> None:
        folds.rescore(all_folds, scores)

    def estimates(
        self, design: Design, model: Model, options: Options, deviance: float
    ) -> Estimates:
        if isinstance(sample := self._sample, DiskSample):
            return estimates.of_likelihood(sample, model)
        restrictions = restrictions_of(design, options, model)
        return estimates.of_least_squares(self.source, sample, model, deviance, restrictions)

    def row_blocks(self, design: Design, model: Model) -> Iterator[ModelRows]:
        return self._blocks(model.positions)

    def rows(self, design: Design, model: Model) -> ModelRows:
        return self.columns(model.positions)

    def _blocks(self, positions: Sequence[int]) -> Iterator[ModelRows]:
        source = self.source
        coder, order = source.coding(np.array(positions, np.int64))
        deciding = self._deciding(coder)
        scan = functools.partial(_model_rows, deciding, coder, order, self.intercept)
        job = source.reader.job("reading the rows", deciding.names, scan, None, coder.width)
        return (rows for rows in source.passes.each(job) if len(rows.X))

    def _deciding(self, coder: Coder) -> Coder:
        """A row of no weight is shown only if every candidate can be coded in it."""
        reader = self.source.reader
        return self.source.coder if reader.shape.weights or reader.pair else coder

    def variables(self, names: Sequence[str]) -> dict[str, Column]:
        reader, deciding = (
            self.source.reader,
            self._deciding(self.source.coding(np.empty(0, np.int64))[0]),
        )
        scan = functools.partial(_values, deciding, names)
        job = reader.job("reading the rows", {*deciding.names, *names}, scan, None)
        parts = zip(*self.source.passes.each(job), strict=True)
        return {
            name: reader.types[name]._replace(values=np.concatenate(own))
            for name, own in zip(names, parts, strict=True)
        }

    def columns(self, positions: Sequence[int]) -> ModelRows:
        n, width = self.source.passes.lazy.n, len(positions) + self.intercept
        memory.require(
            8.0 * _COPIES * n * (width + 1),
            f"This needs the model's {width} columns in memory, which for {n:,} rows",
            "Fitted values and unscaled residuals do not.",
        )
        blocks = list(self._blocks(positions))

        def whole(name: str) -> Any:
            parts = [getattr(rows.observed, name) for rows in blocks]
            return None if parts[0] is None else np.concatenate(parts)

        observed = Observations(*map(whole, ("y", "weights", "offset", "trials", "frequencies")))
        index = blocks[0].index.append([rows.index for rows in blocks[1:]])
        return ModelRows(np.vstack([rows.X for rows in blocks]), observed, index)

    @property
    def can_load(self) -> bool:
        return limits.can_load(self.source.passes.lazy)

    @property
    def mean_weight(self) -> float:
        return self.source.compressed.prior / self.source.compressed.factor.nobs

    def gaps(self, name: str) -> int:
        return self.filled[name]

    def allow_loading(self, reason: str) -> None:
        limits.allow_loading(self.source.passes.lazy, reason)


def _values(deciding: Coder, names: Sequence[str], batch: Batch) -> list[Any]:
    columns = deciding.shown(batch).rows.columns
    return [columns[name].values.copy() for name in names]


def _model_rows(
    deciding: Coder, coder: Coder, order: Ints | None, intercept: bool, batch: Batch
) -> ModelRows:
    batch = deciding.shown(batch)
    X, observed = coder.code(batch, intercept)
    if order is not None:
        X = X[:, np.r_[np.arange(int(intercept)), order + intercept]]
    return ModelRows(X, observed, batch.rows.index)
