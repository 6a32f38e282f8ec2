"""The outcome of a selection, as plain values."""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass

from holiform.problem.conditions import Verdict
from holiform.support.arrays import Subset


class Status(str, enum.Enum):
    """What is known of a model. Users get the plain string."""

    OPTIMAL = "optimal"
    """Valid, and proved best."""
    FEASIBLE = "feasible"
    """Valid, but not proved best."""
    INFEASIBLE = "infeasible"
    """It is proved that no model is valid."""
    UNKNOWN = "unknown"
    """No valid model was found, but one may exist."""

    def __str__(self) -> str:
        return self.value

    @staticmethod
    def of(valid: bool, proved: bool) -> Status:
        if valid:
            return Status.OPTIMAL if proved else Status.FEASIBLE
        return Status.INFEASIBLE if proved else Status.UNKNOWN


@dataclass(frozen=True)
class Choice:
    """The model of one row in a result's tables."""

    size: int
    subset: Subset | None
    """None where no valid model of this size was found; the numbers are then NaN."""
    status: Status
    gap: float = 0.0
    columns: int = 0
    """Not counting the intercept."""
    deviance: float = math.nan
    objective: float = math.nan
    """Half the deviance plus the penalty, at the penalised coefficients."""
    aic: float = math.nan
    bic: float = math.nan
    criterion: float = math.nan
    """The value of the selection's criterion, in its customary sign."""


@dataclass(frozen=True)
class Setting:
    """One point of a cross-validation grid, with its mean held-out deviance per row."""

    k: int
    l1: float
    l2: float
    loss: float
    standard_error: float


@dataclass(frozen=True)
class Proof:
    """What is proved of the winner, among the sizes that were searched."""

    size: int
    """No valid model of up to so many terms beats it."""
    bound: float
    """No valid model has a better criterion than this; NaN if there is no such value."""
    gave_up: bool = False
    """The search stopped before its time, since a proof was out of reach."""
    column_cap: int | None = None
    """The most columns that models could have, if there were too few rows for all."""


@dataclass(frozen=True)
class Selection:
    best: Choice
    """Always has a subset. Its status and gap are those of the whole call."""
    path: tuple[Choice, ...]
    """One for each size asked for; just the winner when an information criterion chose freely."""
    runners_up: tuple[Choice, ...]
    """The `nbest`, winner first."""
    verdicts: tuple[Verdict, ...]
    """The winner's checks, imposed or only reported."""
    criterion: str
    """The criterion's name in print: "BIC", "QAIC", "5-fold CV"."""
    null_deviance: float
    proof: Proof
    unchecked: Choice | None = None
    """The best model with no tests and no `rules`; None if there were none, or no time."""
    largest_valid: Choice | None = None
    """When `best` is only the closest: the best valid model of the largest smaller size."""
    l1: float = 0.0
    l2: float = 0.0
    penalised: tuple[float, ...] | None = None
    """Penalised coefficients on the data's scale: in the order of `Loss.names`."""
    tuning: tuple[Setting, ...] = ()
    perfect: bool = False
    """Whether `best` fits to within the precision of the data."""
    separated: bool = False
    poisson_limit: bool = False
    """Whether `best` is a negative binomial model whose θ is infinite."""
    pearson: float = math.nan
    """Pearson's χ² of `best`, for a GLM."""
    candidates: int = 0
    nodes: int = 0
    seconds: float = 0.0
    caveat: str | None = None
    """Why `best` is not proved, when that is not for lack of time."""
