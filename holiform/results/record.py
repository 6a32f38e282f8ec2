"""What a selection found, in names and plain numbers that need no design."""

from __future__ import annotations

from dataclasses import dataclass

from holiform.problem.conditions import Verdict
from holiform.selection.outcome import Proof, Setting, Status


@dataclass(frozen=True)
class ListedModel:
    """One model in a table. Where a size has no valid one, `terms` is None and numbers are NaN."""

    k: int
    terms: tuple[str, ...] | None
    status: Status
    gap: float
    deviance: float
    objective: float
    aic: float
    bic: float
    criterion: float


@dataclass(frozen=True)
class Record:
    call: str
    formula: str
    response: str
    terms: tuple[str, ...]
    assign: tuple[int, ...]
    """Each column's position in `terms`, or -1 for the intercept."""
    by: str
    candidates: int
    n_missing: int
    weighted: bool
    criterion: str
    compared_sizes: bool
    """Whether the criterion chose among sizes; false when one size is asked for."""
    best: ListedModel
    path: tuple[ListedModel, ...]
    runners_up: tuple[ListedModel, ...]
    verdicts: tuple[Verdict, ...]
    unchecked: ListedModel | None
    largest_valid: ListedModel | None
    l1: float
    l2: float
    penalised: tuple[float, ...] | None
    """In the order of the unpenalised coefficients."""
    tuning: tuple[Setting, ...]
    separated: bool
    held_out: bool
    """Whether the model was selected on other rows than it is fitted to."""
    caveat: str | None
    """Why the model is not proved best, when that is not for lack of time."""
    proof: Proof | None = None
    """None for a file of version 1."""
    nobs: int = 0
    n_fillable: int = 0
    """How many of the `n_missing` rows `missing="fill"` would have kept."""
    filled: tuple[tuple[str, int], ...] = ()
    """Each selected variable whose missing values were filled in, with their number."""
    response_levels: tuple[str, ...] = ()
    """For a response that is a factor: its classes, or failure and then success."""
    robust: bool = False
    """Whether `vcov` was given."""
    hints: tuple[str, ...] = ()
    """How the rules kept terms out in ways that the user may not have meant."""
    powers: int = 0
    """The degrees of freedom that the criterion counts for the powers of fractional polynomials."""
    forms: tuple[str, ...] = ()
    """The candidates, such as "fp(x)", of which a selected term is a form."""
