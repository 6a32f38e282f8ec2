"""Criteria that hold rows out, and the random splits behind them."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from holiform.criteria import given_folds
from holiform.criteria.partition import Part, Split
from holiform.data.reading import read_column
from holiform.data.tables import Table, check_alignment, is_vector
from holiform.errors import ArgumentTypeError, DataError, OptionError, literal
from holiform.families.family import Family
from holiform.families.response import read_response
from holiform.support.arguments import as_flag, as_number, as_whole, is_several
from holiform.support.arrays import Floats, Ints

if TYPE_CHECKING:
    from holiform.matrix import Design

_LEAST_TRAINING_ROWS = 2
_MOST_SHUFFLED = 2**20
"""Frequencies that add up to more than this are split by counts, with no position for each copy."""


@dataclass(frozen=True, eq=False, repr=False)
class Splitter(ABC):
    """Base of `CV` and `Holdout`."""

    _: KW_ONLY
    groups: Any = None
    repeats: int = 1
    one_se: bool = False

    def __post_init__(self) -> None:
        name, groups = type(self).__name__, self.groups
        if not isinstance(groups, str | None) and not is_vector(groups):
            raise ArgumentTypeError(
                f"{name}'s groups must be a column's name or one label for each row, not "
                f"{type(groups).__name__}."
            )
        object.__setattr__(self, "groups", copy.deepcopy(groups))
        object.__setattr__(self, "repeats", as_whole(self.repeats, f"{name}'s repeats", low=1))
        object.__setattr__(self, "one_se", as_flag(self.one_se, f"{name}'s one_se"))

    def __repr__(self) -> str:
        shown = [self._argument]
        if self.groups is not None:
            shown.append(f"groups={self.groups!r}" if self._columns else "groups=...")
        shown += [f"repeats={self.repeats}"] * (self.repeats > 1) + ["one_se=True"] * self.one_se
        return f"{type(self).__name__}({', '.join(shown)})"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Splitter) or type(other) is not type(self):
            return NotImplemented
        return all(_same(getattr(self, x.name), getattr(other, x.name)) for x in fields(self))

    def __hash__(self) -> int:
        return hash((type(self), self.repeats, self.one_se))

    @property
    def _columns(self) -> tuple[str, ...]:
        """The columns of the data that this reads, which the formula's dot leaves out."""
        return (self.groups,) if isinstance(self.groups, str) else ()

    @property
    def _title(self) -> str:
        """The criterion's name in print."""
        notes = ["grouped"] * (self.groups is not None)
        notes += [f"{self.repeats} repeats"] * (self.repeats > 1) + ["one-SE rule"] * self.one_se
        return self._name + f" ({', '.join(notes)})" * bool(notes)

    def _on(self, data: Any) -> Splitter:
        """The splitter checked against the data, with a number for each row's group (-1: none)."""
        if self.groups is None:
            return self
        return replace(self, groups=_read_groups(self.groups, Table(data)))

    def _given(
        self, design: Design, whole: Part, y: Floats, groups: Ints | None, seed: int
    ) -> Split | None:
        """The split, if it is not ours to draw."""
        return None

    @property
    @abstractmethod
    def _argument(self) -> str:
        """The first argument, as `repr` shows it."""

    @property
    @abstractmethod
    def _name(self) -> str:
        """The title, less the options."""

    @property
    @abstractmethod
    def _shares(self) -> list[float]:
        """The share that each fold holds out."""

    @abstractmethod
    def _held_out(self, units: Ints, unit: str) -> list[Ints]:
        """The units that each fold holds out, spaced evenly so that every stratum has its share."""


@dataclass(frozen=True, eq=False, repr=False)
class CV(Splitter):
    """Choose `k`, `l1` and `l2` by cross-validation, repeating the selection in each fold.

    The folds are drawn with the `seed` of `fit`, and a binary response is stratified.

    Parameters
    ----------
    folds : int, scikit-learn splitter or list of pairs
        From 2 to the number of rows, which leaves one row out at a time. Or the folds themselves:
        a splitter such as ``TimeSeriesSplit()``, or pairs of the positions in the data of the
        rows to learn from and the rows to hold out.
    groups : str or array, optional
        A column's name, or a label for each row. Rows of one label stay on the same side of
        every fold. The formula's dot leaves the column out.
    repeats : int
        How many times the folds are drawn. Losses are averaged over all of them.
    one_se : bool
        Take the smallest size whose loss is within one standard error of the least.

    Examples
    --------
    >>> import holiform as hf
    >>> from statsmodels.datasets import stackloss
    >>> hf.fit("STACKLOSS ~ .", stackloss.load_pandas().data, criterion=CV(folds=7)).formula
    'STACKLOSS ~ AIRFLOW + WATERTEMP'
    >>> CV(10, groups="firm", one_se=True)
    CV(folds=10, groups='firm', one_se=True)
    """

    folds: Any = 5

    def __post_init__(self) -> None:
        super().__post_init__()
        folds = self.folds
        if given_folds.is_splitter(folds):
            if isinstance(folds, type):
                raise ArgumentTypeError(f"CV's folds must be an object, as in {folds.__name__}().")
            if hasattr(folds, "test_fold"):  # PredefinedSplit, whose positions are the data's
                folds = given_folds.read_pairs(folds.split())
        elif is_several(folds):
            folds = given_folds.read_pairs(folds)
        else:
            folds = as_whole(folds, "CV's folds", low=2)
        if self.repeats > 1 and not isinstance(folds, int):
            raise OptionError("repeats draws new folds, so CV's folds must then be a number.")
        object.__setattr__(self, "folds", folds)

    @property
    def _argument(self) -> str:
        listed = isinstance(self.folds, tuple)
        return f"folds=<{len(self.folds)} pairs>" if listed else f"folds={self.folds!r}"

    @property
    def _name(self) -> str:
        if given_folds.is_splitter(self.folds):
            return f"{type(self.folds).__name__} CV"
        return f"{self.folds if isinstance(self.folds, int) else len(self.folds)}-fold CV"

    @property
    def _shares(self) -> list[float]:
        return [1 / self.folds] * int(self.folds)

    def _on(self, data: Any) -> Splitter:
        if isinstance(self.folds, tuple):
            given_folds.check_pairs(self.folds, Table(data).n)
        return super()._on(data)

    def _given(
        self, design: Design, whole: Part, y: Floats, groups: Ints | None, seed: int
    ) -> Split | None:
        if isinstance(self.folds, int):
            return None
        if isinstance(self.folds, tuple):
            return given_folds.split_by_pairs(self.folds, design, whole, groups)
        return given_folds.split_by_splitter(self.folds, design, whole, y, groups, seed)

    def _held_out(self, units: Ints, unit: str) -> list[Ints]:
        if self.folds > len(units):
            raise OptionError(
                f"{CV(self.folds)!r} needs a {unit} for each fold, and there are {len(units)}. "
                "Use fewer folds."
            )
        return [units[fold :: self.folds] for fold in range(self.folds)]


@dataclass(frozen=True, eq=False, repr=False)
class Holdout(Splitter):
    """Choose `k`, `l1` and `l2` on one random part of the rows, selecting on the rest.

    It costs less than `CV` and is noisier, so it suits data with many rows. The part is drawn
    with the `seed` of `fit`, and a binary response is stratified.

    Parameters
    ----------
    share : float
        The share of the rows that is held out, or of the groups if there are any.
    groups, repeats, one_se
        As for `CV`.

    Examples
    --------
    >>> Holdout(0.2)
    Holdout(share=0.2)
    """

    share: float = 0.25

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "share", as_share(self.share, "Holdout's share"))

    @property
    def _argument(self) -> str:
        return f"share={self.share!r}"

    @property
    def _name(self) -> str:
        return f"{100 * self.share:.3g}% holdout"

    @property
    def _shares(self) -> list[float]:
        return [self.share]

    def _held_out(self, units: Ints, unit: str) -> list[Ints]:
        count = round(self.share * len(units))
        if not count:
            raise OptionError(
                f"share={self.share:g} holds out none of {len(units)} {unit}s. Raise it."
            )
        return [units[(2 * np.arange(count) + 1) * len(units) // (2 * count)]]


def as_share(value: float, name: str) -> float:
    if not 0 < as_number(value, name, low=-np.inf) < 1:
        raise OptionError(f"{name} must lie between 0 and 1, such as 0.25, not {literal(value)}.")
    return float(value)


def as_criterion(value: Any) -> Any:
    """A scikit-learn splitter or a list of pairs as a `CV`, and anything else as it is."""
    if is_several(value):
        value = list(value)
        return value if any(isinstance(item, str) for item in value) else CV(value)
    return CV(value) if given_folds.is_splitter(value) else value


def columns_read(criterion: Any) -> tuple[str, ...]:
    """The columns of the data that a criterion reads, which the formula's dot leaves out."""
    return criterion._columns if isinstance(criterion, Splitter) else ()


def holding_out(share: float, criterion: str | Splitter) -> Holdout:
    """One split that keeps whole any groups that the criterion keeps whole."""
    return Holdout(share, groups=criterion.groups if isinstance(criterion, Splitter) else None)


def _same(a: Any, b: Any) -> bool:
    if is_vector(a) and is_vector(b):
        return len(a) == len(b) and all(map(_same, a, b))
    if given_folds.is_splitter(a):
        return type(a) is type(b) and repr(a) == repr(b)
    if is_vector(a) or is_vector(b):
        return False
    return bool(pd.isna(a) and pd.isna(b) if pd.isna(a) or pd.isna(b) else a == b)


def _read_groups(groups: Any, table: Table) -> Ints:
    if isinstance(groups, str):
        if groups not in table:
            raise OptionError(f"groups cannot be found: {table.absence(groups)}")
        column = table[groups]
    else:
        if len(groups) != table.n:
            raise OptionError(f"groups has {len(groups)} values, and data has {table.n} rows.")
        check_alignment("groups", groups, table.index)
        column = read_column("groups", groups)
    if column.values.ndim > 1:
        raise DataError(f"groups must be one column, and has {column.values.shape[1]}.")
    return np.where(column.missing(), -1, np.unique(column.values, return_inverse=True)[1])


def draw_split(
    splitter: Splitter, design: Design, family: Family, seed: int, repeat: int = 0
) -> Split:
    """Split at random. Each `repeat` has a stream of its own, so it can be drawn anywhere.

    A splitter with groups must have been put `_on` the data that the design was built from.
    """
    if design.disk is not None:
        split: Split | None = design.disk.split(design, splitter, family, seed)
        assert split is not None
        return split
    observed = read_response(design)
    whole = Part(np.arange(len(observed.y)), design.frequencies).where(observed.w > 0)
    groups = None if splitter.groups is None else splitter.groups[design.rows]
    if groups is not None and len(lacking := whole.rows[groups[whole.rows] < 0]):
        raise DataError(
            f"groups is missing in {len(lacking)} of the rows used, first in row "
            f"{design.index[lacking[0]]}. Give those rows a label, or drop them."
        )
    if split := splitter._given(design, whole, observed.y, groups, seed):
        return split
    strata = observed.y if family.distribution.is_stratified(observed.y[whole.rows]) else None
    held: list[Part] = []
    for again in range(splitter.repeats):
        stream = (repeat, again) if again else (repeat,)
        generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=stream))
        if groups is not None:
            held += _deal_groups(splitter, whole, groups, strata, generator)
        elif whole.size > max(_MOST_SHUFFLED, len(whole.rows)):
            held += _deal_counts(splitter, whole, generator)
        else:
            held += _deal_rows(splitter, whole, strata, generator)
    if (left := whole.size - max(part.size for part in held)) < _LEAST_TRAINING_ROWS:
        raise OptionError(
            f"Holding out {whole.size - left} of {whole.size} rows leaves too few to select on. "
            "Hold out fewer."
        )
    return Split(whole, held, groups=groups)


def _deal_rows(
    splitter: Splitter, whole: Part, strata: Floats | None, generator: np.random.Generator
) -> list[Part]:
    order = generator.permutation(whole.expanded())
    if strata is not None:
        order = order[np.argsort(strata[order], kind="stable")]
    return [whole.holding(rows) for rows in splitter._held_out(order, "row")]


def _deal_counts(splitter: Splitter, whole: Part, generator: np.random.Generator) -> list[Part]:
    """Each copy falls in a fold by itself. Among so many, that makes the folds all but equal."""
    shares = splitter._shares
    chances = shares if len(shares) > 1 else [shares[0], 1 - shares[0]]
    drawn = generator.multinomial(whole.copies.astype(np.int64), chances).T[: len(shares)]
    return [Part(whole.rows, x.astype(float)).where(x > 0) for x in drawn if x.any()]


def _deal_groups(
    splitter: Splitter,
    whole: Part,
    groups: Ints,
    strata: Floats | None,
    generator: np.random.Generator,
) -> list[Part]:
    """For a binary response, the groups with more than their share of events are a stratum."""
    group = np.unique(groups[whole.rows], return_inverse=True)[1]
    order = generator.permutation(int(group.max()) + 1)
    if strata is not None:
        events, sizes = (np.bincount(group, whole.copies * x) for x in (strata[whole.rows], 1))
        above = events * sizes.sum() > sizes * events.sum()
        order = order[np.argsort(above[order], kind="stable")]
    return [whole.where(np.isin(group, held)) for held in splitter._held_out(order, "group")]
