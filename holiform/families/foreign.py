"""statsmodels' family objects, as the arguments that `fit` takes."""

from __future__ import annotations

from typing import Any

from holiform.errors import OptionError, literal
from holiform.families.family import FAMILIES
from holiform.families.negbin import NegativeBinomial

_SHARED = [f for f in FAMILIES if f.is_glm and not isinstance(f.distribution, NegativeBinomial)]


def family_arguments(family: Any, link: Any, power: Any) -> tuple[Any, Any, Any]:
    """The three arguments, with a statsmodels family or its class spelled out in them."""
    kind = family if isinstance(family, type) else type(family)
    if not kind.__module__.startswith("statsmodels.genmod.families.family"):
        return family, link, power
    if kind.__name__ == NegativeBinomial.statsmodels_name:
        raise OptionError(
            "statsmodels' NegativeBinomial family holds its dispersion fixed, which is not "
            'offered. Use family="negbin", which estimates it for each model.'
        )
    same = [f for f in _SHARED if f.distribution.statsmodels_name == kind.__name__]
    if not same:
        offered = ", ".join(dict.fromkeys(f.distribution.statsmodels_name for f in _SHARED))
        raise OptionError(f"The {kind.__name__} family is not offered. Use one of {offered}.")
    family, name = family() if isinstance(family, type) else family, same[0].name
    spelled = type(family.link).__name__
    links = {f.link.statsmodels_name.lower(): f.link.name for f in same}
    if (own := links.get(spelled.lower())) is None:
        raise OptionError(
            f"This {kind.__name__} family has the {spelled} link, which is not offered. Use "
            f'family="{name}" for the {same[0].link.name} link.'
        )
    own_power = getattr(family, "var_power", power)
    for option, given, held in (("link", link, own), ("power", power, own_power)):
        if given is not None and given != held:
            raise OptionError(
                f"{option}={literal(given)} contradicts the family object, whose {option} is "
                f"{literal(held)}. Give one or the other."
            )
    return name, link if own == same[0].link.name else own, own_power
