"""Criteria that hold rows out, and the random splits behind them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from holiform.errors import OptionError, literal
from holiform.families.family import Family
from holiform.families.response import read_response
from holiform.support.arguments import as_number, as_whole
from holiform.support.arrays import Ints

if TYPE_CHECKING:
    from holiform.matrix import Design

_LEAST_TRAINING_ROWS = 2


class Splitter(ABC):
    """Base of `CV` and `Holdout`."""

    @property
    @abstractmethod
    def _title(self) -> str:
        """The criterion's name in print."""

    @abstractmethod
    def _held_out(self, rows: Ints) -> list[Ints]:
        """The rows that each fold holds out, spaced evenly so that every stratum has its share."""


@dataclass(frozen=True)
class CV(Splitter):
    """Choose `k`, `l1` and `l2` by cross-validation, repeating the selection in each fold.

    The folds are drawn with the `seed` of `fit`, and a binary response is stratified.

    Parameters
    ----------
    folds : int
        From 2 to the number of rows, which leaves one row out at a time.

    Examples
    --------
    >>> import holiform as hf
    >>> from statsmodels.datasets import stackloss
    >>> hf.fit("STACKLOSS ~ .", stackloss.load_pandas().data, criterion=CV(folds=7)).formula
    'STACKLOSS ~ AIRFLOW + WATERTEMP'
    """

    folds: int = 5

    def __post_init__(self) -> None:
        object.__setattr__(self, "folds", as_whole(self.folds, "CV's folds", low=2))

    @property
    def _title(self) -> str:
        return f"{self.folds}-fold CV"

    def _held_out(self, rows: Ints) -> list[Ints]:
        if self.folds > len(rows):
            raise OptionError(
                f"{self!r} needs a row for each fold, and there are {len(rows)}. Use fewer folds."
            )
        return [rows[fold :: self.folds] for fold in range(self.folds)]


@dataclass(frozen=True)
class Holdout(Splitter):
    """Choose `k`, `l1` and `l2` on one random part of the rows, selecting on the rest.

    It costs less than `CV` and is noisier, so it suits data with many rows. The part is drawn
    with the `seed` of `fit`, and a binary response is stratified.

    Parameters
    ----------
    share : float
        The share of the rows that is held out.

    Examples
    --------
    >>> Holdout(0.2)
    Holdout(share=0.2)
    """

    share: float = 0.25

    def __post_init__(self) -> None:
        object.__setattr__(self, "share", as_share(self.share, "Holdout's share"))

    @property
    def _title(self) -> str:
        return f"{100 * self.share:.3g}% holdout"

    def _held_out(self, rows: Ints) -> list[Ints]:
        count = round(self.share * len(rows))
        if not count:
            raise OptionError(f"share={self.share:g} holds out none of {len(rows)} rows. Raise it.")
        return [rows[(2 * np.arange(count) + 1) * len(rows) // (2 * count)]]


def as_share(value: float, name: str) -> float:
    if not 0 < as_number(value, name, low=-np.inf) < 1:
        raise OptionError(f"{name} must lie between 0 and 1, such as 0.25, not {literal(value)}.")
    return float(value)


@dataclass(frozen=True, eq=False)
class Split:
    """Positions of a design's rows of positive weight, and of those that each fold holds out."""

    rows: Ints
    held_out: list[Ints]

    def parts(self, fold: int = 0) -> tuple[Ints, Ints]:
        """The rows to learn from and the rows held out, each in the data's order."""
        held = np.sort(self.held_out[fold])
        return np.setdiff1d(self.rows, held, assume_unique=True), held


def draw_split(
    splitter: Splitter, design: Design, family: Family, seed: int, repeat: int = 0
) -> Split:
    """Split at random. Each `repeat` has a stream of its own, so it can be drawn anywhere."""
    observed = read_response(design)
    rows = np.arange(len(observed.y))
    if observed.weights is not None:
        rows = rows[observed.weights > 0]
    generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(repeat,)))
    order = generator.permutation(rows)
    y = observed.y[order]
    if family.distribution.is_stratified(y):
        order = order[np.argsort(y, kind="stable")]
    held_out = splitter._held_out(order)
    if (left := len(rows) - max(map(len, held_out))) < _LEAST_TRAINING_ROWS:
        raise OptionError(
            f"Holding out {len(rows) - left} of {len(rows)} rows leaves too few to select on. "
            "Hold out fewer."
        )
    return Split(rows, held_out)
