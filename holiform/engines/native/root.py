"""What the engine needs of a loss: the part that every search of one sample starts from."""

from __future__ import annotations

import weakref
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from holiform.engines.native.compiled.entry import Entry
from holiform.engines.native.linalg.gram import Gram
from holiform.engines.native.tree.screens import Screens
from holiform.families.family import Family
from holiform.fitting.penalty import Penalty
from holiform.fitting.sample import Sample
from holiform.support.arrays import Floats, Ints


class Quadratic(NamedTuple):
    """A deviance as b'·matrix·b - 2·rhs'b and a constant, with any intercept at its best."""

    matrix: Floats
    rhs: Floats


class Root(ABC):
    """Shared by all threads. Objectives, here and in kernels, are in units of `scale`."""

    scale = 1.0
    keep, slack = 1.0, 0.0
    """A node's computed objective, times `keep` and less `slack`, is its bound."""
    bounded: bool
    """Whether the fit on F ∪ U is followed from the top of the tree."""
    is_quadratic = False
    """Whether `quadratic` gives the deviance itself, with a constant of one, at every fit."""
    has_shares = False
    step_seconds = 0.0
    """Roughly what the fit of a node takes, where that is not negligible. It sets only the pace."""
    slow_steps = False
    """Whether one step of the tree can take so long that it must be interruptible."""

    def __init__(self, sample: Sample, gram: Gram, penalty: Penalty) -> None:
        # A root is remembered for as long as its sample lives, so it must not keep that alive.
        self.sample: Sample = weakref.proxy(sample)
        self.gram = gram
        self.lasso, self.ridge = penalty.per_column(sample)

    @staticmethod
    @abstractmethod
    def entry(family: Family) -> Entry:
        """The compiled search for this loss."""

    @staticmethod
    @abstractmethod
    def cells(sample: Sample, threads: int) -> int:
        """How many numbers a search holds, besides those of the Gram matrix."""

    @abstractmethod
    def new_relaxation(self, screens: Screens, levels: int, most: int) -> Any:
        """One thread's `Relaxation`, for up to `levels` candidates and `most` columns."""

    @abstractmethod
    def slopes(self, relaxation: Any, columns: Ints) -> Floats:
        """The gradient over all columns, at the leaf with these that the relaxation last judged.

        A column of several coefficients gets the length of its part.
        """

    @abstractmethod
    def quadratic(self, relaxation: Any, columns: Ints) -> Quadratic:
        """The deviance as a function of these columns' coefficients, near the leaf last judged."""
