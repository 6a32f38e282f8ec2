"""What cannot be done in passes, and what happens then."""

from __future__ import annotations

from holiform.data.lazy import ArrowDataset, Lazy
from holiform.errors import HoliformWarning, OptionError, warn
from holiform.support import memory


class NeedsRows(OptionError):
    """Something that was asked for needs all rows in memory."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason

    def __str__(self) -> str:
        return (
            f"{self.reason} needs all rows in memory, and these data are read from disk in "
            "batches. Do without it, or load the data first, as with data.to_table()."
        )


def can_load(lazy: Lazy) -> bool:
    """Whether `allow_loading` would."""
    return not isinstance(lazy, ArrowDataset) and lazy.loaded_bytes <= memory.available()


def allow_loading(lazy: Lazy, reason: str) -> None:
    """A lazy frame is collected if it fits, with a warning. A dataset is left to its owner."""
    if isinstance(lazy, ArrowDataset):
        raise OptionError(str(NeedsRows(reason))) from None
    memory.require(
        lazy.loaded_bytes,
        f"{reason} needs all rows in memory. Loading the {lazy.n:,} rows",
        "Do without it, or use a sample of the rows.",
    )
    warn(
        f"{reason} needs all rows in memory, so the {lazy.n:,} rows are loaded. Collect the "
        "frame first if that is meant.",
        HoliformWarning,
    )
