"""Fill the cache of machine code ahead of the first fit."""

from __future__ import annotations

from collections.abc import Iterable

from holiform.errors import ArgumentTypeError, literal
from holiform.families.family import FAMILIES, families_named


def precompile(families: str | Iterable[str] | None = None) -> None:
    """Compile the searches now, so that no later process on this machine waits for them.

    Call it when you build an image or start a cluster's workers. The code is kept beside the
    package, or in `NUMBA_CACHE_DIR` if that is set, and serves processors of the same kind.
    Constraints on coefficients, and robust errors in a GLM, still compile at their first use.

    Parameters
    ----------
    families
        A name such as `"binomial"`, or several. Each is compiled with all its links. The default
        is every family, which takes some minutes.

    Raises
    ------
    EngineError
        If no folder of the cache can be written.
    """
    # Importing holiform must not need numba, which is slow to load and may be disabled.
    from holiform.engines.native.runtime.plan import usual_entries

    wanted = FAMILIES
    if families is not None:
        if not isinstance(families, Iterable):
            raise ArgumentTypeError(
                f'families must be names, such as ["gaussian", "cox"], not {literal(families)}.'
            )
        names = [families] if isinstance(families, str) else families
        wanted = tuple(family for name in names for family in families_named(name))
    for entry in dict.fromkeys(entry for family in wanted for entry in usual_entries(family)):
        entry.store()
