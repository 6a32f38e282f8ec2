"""The kinds of model, one for each class of R's. A kind decides all that a fit shows."""

from __future__ import annotations

from typing import Any

from holiform.families.family import Family
from holiform.results.kinds.absorbed import Absorbed, AbsorbedLinear
from holiform.results.kinds.base import Kind
from holiform.results.kinds.classes import Multinomial, Ordinal
from holiform.results.kinds.cox import Cox
from holiform.results.kinds.glm import Generalised, Linear
from holiform.results.kinds.negbin import NegativeBinomial

__all__ = ["Kind", "kind_of"]

_BY_DISTRIBUTION: dict[str, type[Kind[Any]]] = {
    "negbin": NegativeBinomial,
    "ordinal": Ordinal,
    "multinomial": Multinomial,
    "cox": Cox,
}


def kind_of(family: Family, absorbed: bool = False) -> type[Kind[Any]]:
    if absorbed:
        return AbsorbedLinear if family.is_gaussian else Absorbed
    if family.is_gaussian:
        return Linear
    return _BY_DISTRIBUTION.get(family.distribution.name, Generalised)
