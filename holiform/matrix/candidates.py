"""The plain values that a design is made of."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from holiform.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Response:
    """The left side of a formula.

    `values` is (n,), or (n, 2) for `cbind`. For a factor it holds positions in `levels`, which
    may be `ordered`. For `Surv` its columns are the time, or the start and the stop, and last
    the event as 0 or 1.
    """

    name: str
    values: Floats
    kind: Literal["numeric", "logical", "factor", "date", "pair", "survival"]
    levels: tuple[str, ...] = ()
    ordered: bool = False


@dataclass(frozen=True)
class Candidate:
    """Columns that enter a model together. Other candidates are named by position.

    Attributes
    ----------
    name
        R's spelling of the term or column. A term whose coding depends on the rest of the model
        is several adjacent candidates of one name, of which any set of terms admits one.
    columns
        Positions in the design's matrix.
    rivals
        Candidates that pairing keeps out when this one is in.
    margins
        Candidates that go untested when this one is in.
    needs
        When this one is in, so is at least one of each inner tuple.
    excludes
        Candidates that can never be in with this one.
    form
        For one of the forms of `fp(x)`, which all have that name, its terms in a formula.
    powers
        How many powers it estimates. A criterion counts them beside its coefficients.
    """

    name: str
    columns: tuple[int, ...]
    rivals: tuple[int, ...] = ()
    margins: tuple[int, ...] = ()
    needs: tuple[tuple[int, ...], ...] = ()
    excludes: tuple[int, ...] = ()
    form: str = ""
    powers: int = 0
