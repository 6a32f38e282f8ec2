"""The `vcov` option: which covariance the tests and the summary use."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from holiform.data.tables import Table
from holiform.errors import ArgumentTypeError, DataError, OptionError, literal
from holiform.fitting.sandwich import Clustered, Heteroskedastic, NeweyWest, Sandwich
from holiform.support.arguments import as_names, as_whole
from holiform.support.arrays import Ints

if TYPE_CHECKING:
    from holiform.matrix import Design

_ORDERS = ("HC0", "HC1", "HC2", "HC3")


@dataclass(frozen=True, init=False, repr=False)
class Cluster:
    """Standard errors for rows that are dependent within clusters, as R's `sandwich::vcovCL`.

    The formula's dot leaves the columns out. Folds and resamples keep the clusters of the first
    column whole.

    Parameters
    ----------
    columns : str or list
        The column that labels the clusters, or two for clustering both ways.
    *more : str
        The second column may also be given by itself.

    Examples
    --------
    >>> Cluster("firm", "year")
    Cluster('firm', 'year')
    """

    columns: tuple[str, ...]
    more: ClassVar[tuple[()]] = ()
    """Empty, as `columns` holds both. A pickle keeps each argument under its own name."""

    def __init__(self, columns: str | Sequence[str], *more: str) -> None:
        names = (*as_names(columns, "Cluster"), *as_names(more, "Cluster"))
        if not 0 < len(names) == len(set(names)) <= 2:
            raise OptionError(
                f"Cluster takes one or two distinct columns, not {literal(list(names))}."
            )
        object.__setattr__(self, "columns", names)

    def __repr__(self) -> str:
        return f"Cluster({', '.join(map(literal, self.columns))})"


@dataclass(frozen=True)
class HAC:
    """Newey and West's standard errors, for rows in order of time whose errors are correlated.

    They are those of R's `sandwich::NeweyWest(model, lag=lags, prewhite=FALSE)`.

    Parameters
    ----------
    lags : int
        The greatest distance, among the rows used, at which errors may be correlated.

    Examples
    --------
    >>> HAC(4)
    HAC(lags=4)
    """

    lags: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "lags", as_whole(self.lags, "HAC's lags"))


def cluster_columns(vcov: Any) -> tuple[str, ...]:
    """The columns of the data that the option reads, which the formula's dot leaves out."""
    return vcov.columns if isinstance(vcov, Cluster) else ()


def read_vcov(vcov: Any, data: Any) -> Sandwich | None:
    """The covariance asked for, on every row of the data; None for the classical one."""
    if isinstance(vcov, Cluster):
        table = Table(data)
        return Clustered(vcov.columns, np.column_stack([_codes(x, table) for x in vcov.columns]))
    if isinstance(vcov, HAC):
        return NeweyWest(vcov.lags)
    if isinstance(vcov, str) and vcov.upper() in _ORDERS:
        return Heteroskedastic(_ORDERS.index(vcov.upper()))
    if vcov is None:
        return None
    raise (OptionError if isinstance(vcov, str) else ArgumentTypeError)(
        f'vcov must be {literal(None)}, one of "HC0" to "HC3", Cluster("column") or HAC(lags), '
        f"not {literal(vcov)}."
    )


def _codes(name: str, table: Table) -> Ints:
    if name not in table:
        raise OptionError(f"Cluster's column cannot be found: {table.absence(name)}")
    if (column := table[name]).values.ndim > 1:
        raise DataError(
            f"{name} has {column.values.shape[1]} columns, so it cannot label clusters."
        )
    return np.where(column.missing(), -1, np.unique(column.values, return_inverse=True)[1])


def sandwich_on(design: Design, sandwich: Sandwich | None) -> Sandwich | None:
    """The covariance on a design's rows of positive weight. Raises if it does not suit them."""
    if sandwich is None:
        return None
    used = np.flatnonzero(design.observations.w)
    sandwich = sandwich.take(design.rows[used])
    if isinstance(sandwich, NeweyWest):
        if design.frequencies is not None:
            raise OptionError("HAC needs a row for each time, so it cannot go with frequencies.")
        if sandwich.lags >= len(used):
            raise OptionError(f"HAC's lags must be fewer than the {len(used):,} rows used.")
    if isinstance(sandwich, Clustered):
        for name, codes in zip(sandwich.names, sandwich.labels.T, strict=True):
            if len(lacking := used[codes < 0]):
                raise DataError(
                    f"The cluster {name} is missing in {len(lacking):,} of the rows used, first in "
                    f"row {design.index[lacking[0]]}. Give those rows a label, or drop them."
                )
            if codes.min() == codes.max():
                raise DataError(f"{name} has one value in the rows used, so it makes no clusters.")
    return sandwich
