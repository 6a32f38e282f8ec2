"""The compiled loss of each family, in a file named `<distribution>_<link>.py`.

A GLM's file defines the four kernels that `rows.py` declares, or else the two simpler ones, for one
row at a time, that `scalar.py` declares. `known(y, power)` gives what its kernels read as
`Rows.known`, and `CANONICAL = False` says that the curvature is not its own expectation.

Any other loss replaces whole passes over the rows, such as `rows.evaluate`, by defining kernels of
the same names, and has a subclass of `Arrangement` named `Arranged`. A file may take some of these
from the module that it names as `SHARED`.
"""

from __future__ import annotations

import importlib
from collections.abc import Callable
from typing import Any

from holiform.engines.native.compiled.jit import Bindings, kernel
from holiform.engines.native.likelihood import newton, rows, scalar, thresholds
from holiform.engines.native.likelihood.arrangement import Arrangement
from holiform.errors import EngineError

_DECLARED: tuple[Callable[..., Any], ...] = (
    *(rows.curves, rows.gaps, rows.strains, rows.information, scalar.row_curves, scalar.row_mean),
    *(rows.evaluate, rows.duality_gap, rows.strain, rows.expect),
    *(newton.predict, newton.add_derivatives, newton.profiled),
    *(thresholds.interval_curves, thresholds.interval_gaps, thresholds.interval_strains),
)


class CompiledLoss:
    def __init__(self, distribution: str, link: str) -> None:
        name = f"{__name__}.{distribution}_{link}"
        try:
            own = vars(importlib.import_module(name))
        except ModuleNotFoundError as error:
            if error.name != name:
                raise
            raise EngineError(
                f"The native engine has no loss for the {distribution} family with the {link} link."
            ) from error
        fallback = vars(scalar) if "row_curves" in own else {}
        self._members = fallback | (vars(own["SHARED"]) if "SHARED" in own else {}) | own
        self.arrangement: type[Arrangement] = self._members.get("Arranged", Arrangement)
        self.canonical: bool = self._members.get("CANONICAL", True)
        self.known: Callable[..., Any] | None = self._members.get("known")

    @property
    def bindings(self) -> Bindings:
        """The loss's own kernels. Its struct is listed too, for the fingerprint of the code."""
        bound = {f: self._members[f.__name__] for f in _DECLARED if f.__name__ in self._members}
        if "information" not in self._members:
            bound[rows.expect] = _as_observed
        return bound | ({state: state} if (state := self.arrangement.state) else {})


@kernel
def _as_observed(rows: rows.Rows) -> float:
    """A loss that is no GLM's keeps its Hessian for its tests, and has no Pearson's χ²."""
    return 0.0
