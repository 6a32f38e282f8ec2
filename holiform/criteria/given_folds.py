"""Folds that the user supplies: pairs of row positions, or a scikit-learn splitter."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from holiform.criteria.partition import Part, Split
from holiform.errors import ArgumentTypeError, OptionError, advice
from holiform.support.arguments import is_several
from holiform.support.arrays import Floats, Ints

if TYPE_CHECKING:
    from holiform.matrix import Design

Pairs = tuple[tuple[Ints, Ints], ...]
_MOST_EXPANDED = 10**7


def is_splitter(value: Any) -> bool:
    """Whether this follows scikit-learn's protocol for cross-validation."""
    return not isinstance(value, str | bytes) and callable(getattr(value, "split", None))


def read_pairs(pairs: Iterable[Any]) -> Pairs:
    """Copies of the (training, held-out) pairs, each side as positions or as a mask."""
    read = []
    for number, pair in enumerate(pairs, 1):
        sides = list(pair) if is_several(pair) else []
        if len(sides) != 2 or not all(map(is_several, sides)):
            raise ArgumentTypeError(
                "Folds must be pairs of the rows to learn from and the rows to hold out, and "
                f"fold {number} is not. For a fold's label on each row, use CV(groups=)."
            )
        learning, held = (_read_side(side, number) for side in sides)
        if len(np.intersect1d(_positions(learning), _positions(held))):
            raise OptionError(f"Fold {number} holds out rows that it also learns from.")
        read.append((learning, held))
    if not read:
        raise OptionError("No folds were given. A generator of folds can be used only once.")
    return tuple(read)


def _read_side(side: Any, number: int) -> Ints:
    values = np.array(side if hasattr(side, "__array__") else list(side))
    if values.ndim != 1 or values.dtype.kind not in "biuf":
        raise ArgumentTypeError(f"Fold {number} must give its rows by position, or as a mask.")
    if values.dtype.kind != "b":
        if not (np.isfinite(values) & (values >= 0) & (values == np.floor(values))).all():
            raise OptionError(f"Fold {number} has a position that is negative or not whole.")
        if len(np.unique(values := values.astype(np.int64))) < len(values):
            raise OptionError(f"Fold {number} lists a row twice.")
    if not len(_positions(values)):
        raise OptionError(f"Fold {number} needs rows to learn from and rows to hold out.")
    values.flags.writeable = False
    return values


def _positions(side: Ints) -> Ints:
    return np.flatnonzero(side) if side.dtype.kind == "b" else side


def check_pairs(pairs: Pairs, n: int) -> None:
    """Raise unless the pairs suit data of `n` rows."""
    for number, pair in enumerate(pairs, 1):
        for side in pair:
            if side.dtype.kind == "b" and len(side) != n:
                raise OptionError(f"Fold {number} masks {len(side)} rows, and data has {n}.")
            if _positions(side).max() >= n:
                rule = advice(python=" Rows go by position from 0, not by label.", r="")
                raise OptionError(f"Fold {number} reaches past the {n} rows of data.{rule}")


def split_by_pairs(pairs: Pairs, design: Design, whole: Part, groups: Ints | None) -> Split:
    """Positions refer to the data, so rows that the design lacks drop out of their folds."""
    own = design.rows[whole.rows]
    sides = [[whole.where(np.isin(own, _positions(side))) for side in pair] for pair in pairs]
    return _split(whole, sides, groups)


def split_by_splitter(
    splitter: Any, design: Design, whole: Part, y: Floats, groups: Ints | None, seed: int
) -> Split:
    """The splitter sees the rows used: their labels as X, their responses and their groups."""
    if whole.size > max(_MOST_EXPANDED, len(whole.rows)):
        raise OptionError(
            f"The frequencies stand for {whole.size:,} rows, too many for {splitter!r}. Use "
            "CV(5), which splits the counts."
        )
    splitter, rows = copy.deepcopy(splitter), whole.expanded()
    if getattr(splitter, "random_state", 0) is None:
        splitter.random_state = seed % 2**32
    given = (
        pd.DataFrame(index=design.index[rows]),
        y[rows],
        groups if groups is None else groups[rows],
    )
    try:
        pairs = list(splitter.split(*given))
    except ValueError as error:
        hint = ""
        if groups is None and "groups" in str(error):
            hint = f' Name them, as in CV({type(splitter).__name__}(...), groups="firm").'
        raise OptionError(f"{splitter!r} cannot split the rows: {error}{hint}") from error
    check_pairs(read := read_pairs(pairs), len(rows))
    return _split(whole, [[whole.holding(rows[side]) for side in pair] for pair in read], groups)


def _split(whole: Part, sides: list[list[Part]], groups: Ints | None) -> Split:
    sides = [[learning, held] for learning, held in sides if learning.size > 1 and held.size]
    if not sides:
        raise OptionError("Among the rows used, no fold has two to learn from and one to hold out.")
    for learning, held in sides:
        if groups is not None and len(np.intersect1d(groups[learning.rows], groups[held.rows])):
            raise OptionError(
                "These folds put a group on both sides. Use folds that keep the groups whole, "
                "or leave out groups=."
            )
    return Split(whole, [held for _, held in sides], [learning for learning, _ in sides], groups)
