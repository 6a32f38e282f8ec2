"""The compiled loss of each family, in a file named `<distribution>_<link>.py`.

A file defines the four kernels that `rows.py` declares, or else the two simpler ones, for one row
at a time, that `scalar.py` declares. `known(y, power)` gives what its kernels read as
`Rows.known`, and `CANONICAL` says that the curvature is its own expectation.
"""

from __future__ import annotations

import importlib
from collections.abc import Callable
from types import ModuleType
from typing import Any

from holiform.engines.native.compiled.jit import Bindings
from holiform.engines.native.likelihood import rows, scalar
from holiform.errors import EngineError


def find_loss(distribution: str, link: str) -> ModuleType:
    name = f"{__name__}.{distribution}_{link}"
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if error.name != name:
            raise
        raise EngineError(
            f"The native engine has no loss for the {distribution} family with the {link} link."
        ) from error


def bindings(loss: ModuleType) -> Bindings:
    """The loss's own kernels, and for the rest those that `scalar` derives from `row_curves`."""
    declared: list[Callable[..., Any]] = [rows.curves, rows.gaps, rows.strains, rows.information]
    declared += [scalar.row_curves, scalar.row_mean]
    return {f: getattr(loss, f.__name__, None) or getattr(scalar, f.__name__) for f in declared}
