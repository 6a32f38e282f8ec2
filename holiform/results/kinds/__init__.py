"""The kinds of model, one for each class of R's. A kind decides all that a fit shows."""

from __future__ import annotations

from holiform.families.family import Family
from holiform.results.kinds.base import Kind
from holiform.results.kinds.glm import Generalised, Linear

__all__ = ["Kind", "kind_of"]

_BY_DISTRIBUTION: dict[str, type[Kind]] = {}


def kind_of(family: Family) -> type[Kind]:
    if family.is_gaussian:
        return Linear
    return _BY_DISTRIBUTION.get(family.distribution.name, Generalised)
