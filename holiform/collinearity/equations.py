"""`relations`: the near-dependencies among the columns of a data set, as equations."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from holiform import errors
from holiform.collinearity.programme import solve_relations
from holiform.collinearity.spectrum import Dependency, Spectrum, independent
from holiform.collinearity.supports import find_relations
from holiform.data.tables import Table
from holiform.engines.base import Budget
from holiform.engines.gurobi import Gurobi
from holiform.matrix import build_design
from holiform.support import memory
from holiform.support.arguments import as_number, one_of
from holiform.support.arrays import Floats
from holiform.support.spelling import spell_name

_LEAST_EPS = 1e-10


@dataclass(frozen=True, eq=False, repr=False)
class Relation:
    """Columns that nearly determine each other. It prints as an equation.

    Attributes
    ----------
    columns : list of str
        In the data's order. No column can be left out.
    coefficients : pandas.Series
        On the data's own scale, such that the columns' weighted sum is nearly `constant`. The
        column on the left of the printed equation has the coefficient 1.
    constant : float
    eigenvalue : float
        The smallest eigenvalue of the columns' correlation matrix: zero for an exact relation.
    """

    columns: list[str]
    coefficients: pd.Series
    constant: float
    eigenvalue: float
    _subject: int

    def __repr__(self) -> str:
        terms = [(-value, f" * {name}") for name, value in self.coefficients.items()]
        del terms[self._subject]
        right = ""
        for value, name in terms + [(self.constant, "")] * (self.constant != 0):
            term = f"{abs(value):.4g}{name}"
            right += f" {'-' if value < 0 else '+'} {term.removeprefix('1 * ')}"
        return f"{self.columns[self._subject]} = {'-' * (right[1] == '-')}{right[3:]}"


def relations(
    data: Any,
    eps: float = 0.01,
    engine: str | Gurobi = "native",
    *,
    time_limit: float | None = 60.0,
) -> list[Relation]:
    """Find the linearly independent near-dependencies among columns, smallest first.

    This is Bertsimas and Li's Algorithm 1. Each relation is minimal, holds in the data, and is
    closer than unrelated columns would come by chance.

    Parameters
    ----------
    data : data frame
        Read as the dot of a formula reads it: factors become dummy columns, and rows with a
        missing value are dropped.
    eps : float
        Columns are related if their correlation matrix has an eigenvalue under this.
    engine : {"native", "gurobi"} or Gurobi
        The native search needs no licence and takes thousands of columns. Gurobi solves the paper's
        problem (11), which proves that no smaller relation was passed over.
    time_limit : float or None
        Seconds for Gurobi. When they run out it warns, and the native search finds the rest.

    Returns
    -------
    list of Relation

    Examples
    --------
    >>> parts = np.random.default_rng(0).normal(size=(3, 50))
    >>> data = dict(zip(["rent", "food", "age"], parts))
    >>> data["spent"] = data["rent"] + 2 * data["food"] + 10
    >>> (found,) = relations(data)
    >>> found
    spent = rent + 2 * food + 10
    >>> found.columns
    ['rent', 'food', 'spent']
    """
    eps = as_number(eps, "eps", low=_LEAST_EPS, high=0.99)
    if (
        not isinstance(engine, Gurobi)
        and one_of(engine, "engine", ("native", "gurobi")) != "native"
    ):
        engine = Gurobi()
    unlimited = time_limit is None or time_limit == math.inf
    budget = Budget(math.inf if unlimited else as_number(time_limit, "time_limit", above=True))
    names, X = _read(data)
    if len(names) < 2:
        return []
    count = len(names)
    memory.require(
        8 * count * (8 * count + 2 * len(X)), f"Relating {count:,} columns", "Use fewer."
    )
    size = np.abs(X).max(axis=0)  # so that squares can neither overflow nor vanish
    X = X / size
    centre = X.mean(axis=0)
    X -= centre
    X -= X.mean(axis=0)  # what rounding left of a large mean
    length = np.linalg.norm(X, axis=0)
    X /= length
    spectrum = Spectrum(X, eps)
    if isinstance(engine, Gurobi):
        found = _with_gurobi(spectrum, engine, budget)
    else:
        found = find_relations(spectrum)
    return [_equation(item, names, centre * size, length * size) for item in found]


def _read(data: Any) -> tuple[Sequence[str], Floats]:
    table = Table(data)
    if table.n < 3:
        raise errors.DataError(f"data has {table.n} rows, and a relation needs at least 3.")
    stand_in = "y" * (1 + max(map(len, table.names), default=0))  # longer than any column's name
    env = {stand_in: np.arange(table.n, dtype=float)}
    design = build_design(f"{stand_in} ~ .", data, by="column", env=env, pairing=False)
    plain = {spell_name(name): name for name in table.names}
    return [plain.get(label, label) for label in design.columns], design.X


def _with_gurobi(spectrum: Spectrum, engine: Gurobi, budget: Budget) -> list[Dependency]:
    found, stopped_at = solve_relations(spectrum, engine, budget)
    if stopped_at is not None:
        late = budget.remaining() < 0.01 * budget.limit < math.inf
        errors.warn(
            f"{'The time limit' if late else 'One of its parameters'} stopped Gurobi among "
            f"relations of {stopped_at} columns, and the native search found the rest. All hold in "
            "the data, but those with more columns are not proved to be the smallest.",
            errors.TimeLimitWarning if late else errors.HoliformWarning,
        )
        found += find_relations(spectrum)
    return independent(spectrum, found)


def _equation(found: Dependency, names: Sequence[str], centre: Floats, length: Floats) -> Relation:
    support, weight = list(found.support), np.abs(found.vector)
    subject = int(np.flatnonzero(weight > 0.6 * weight.max())[-1])  # derived columns come late
    raw = found.vector / length[support]
    raw /= raw[subject]
    parts = raw * centre[support]
    constant = float(parts.sum()) if abs(parts.sum()) > 1e-12 * np.abs(parts).sum() else 0.0
    columns = [names[j] for j in support]
    return Relation(columns, pd.Series(raw, index=columns), constant, found.eigenvalue, subject)
