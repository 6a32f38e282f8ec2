"""What the stages ask of a design whose rows stay on disk. `holiform.streaming` answers."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, Protocol


class Disk(Protocol):
    """The passes behind a design that itself holds only a few example rows.

    Arguments and results belong to later stages, so they are named here and not typed.
    """

    def sample(self, design: Any, family: Any, threads: int) -> Any:
        """The `Sample` of all the rows."""

    def split(self, design: Any, splitter: Any, family: Any, seed: int) -> Any:
        """The `Split` of all the rows."""

    def held_out(self, design: Any, family: Any) -> Any:
        """For the design of a fold, a `Sample` that stands for the rows held out."""

    def rescore(self, folds: Any, scores: Any, /) -> None:
        """Enter in a `Grid`'s scores the sums that only the held-out rows themselves give."""

    def estimates(self, design: Any, model: Any, options: Any, deviance: float) -> Any:
        """The `Estimates` of a model that was selected under these `Options`."""

    def row_blocks(self, design: Any, model: Any) -> Iterator[Any]:
        """The `ModelRows` of a model, a batch at a time."""

    def rows(self, design: Any, model: Any) -> Any:
        """All those batches as one, if memory allows."""

    def columns(self, positions: Any) -> Any:
        """The `ModelRows` of any intercept and these columns, if memory allows."""

    def variables(self, names: Any) -> Any:
        """These columns of the data by name, in the same rows."""

    @property
    def can_load(self) -> bool:
        """Whether `allow_loading` would."""

    @property
    def mean_weight(self) -> float:
        """That of the rows whose prior weight is positive, if there are no frequencies."""

    def gaps(self, name: str) -> int:
        """In how many observations a variable was filled in."""

    def allow_loading(self, reason: str) -> None:
        """Warn that `reason` loads all the rows, or raise if they must stay on disk."""
