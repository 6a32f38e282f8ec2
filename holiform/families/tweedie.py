"""Tweedie's compound Poisson-gamma distribution, for amounts that can be exactly zero."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from holiform.data.observations import Observations
from holiform.errors import OptionError, literal
from holiform.families.distribution import Distribution, Fault, HalfDeviance
from holiform.families.links import (
    LARGEST_EXPONENT,
    Curves,
    Link,
    Log,
    safe_exp,
)
from holiform.support.arguments import as_number
from holiform.support.arrays import Floats


@dataclass(frozen=True)
class Tweedie(Distribution):
    """The variance is μ to the `power`, as in R's `statmod::tweedie(power, link.power = 0)`."""

    power: float

    name, r_name, statsmodels_name = "tweedie", "Tweedie", "Tweedie"
    has_likelihood = False  # its density is an infinite series, and R's AIC is NA
    edges = (0.0,)
    typical: ClassVar[Mapping[str, float]] = {"power": 1.5}

    def __post_init__(self) -> None:
        if not 1 < (power := as_number(self.power, "power", low=-np.inf)) < 2:
            raise OptionError(
                f"power must lie strictly between 1 and 2, not {literal(self.power)}. For 1 use "
                'family="quasipoisson", and for 2 family="gamma".'
            )
        object.__setattr__(self, "power", power)

    def half_deviances(self) -> Mapping[Link, HalfDeviance]:
        return {Log(): self._on_log_scale}

    def variance(self, mu: Floats) -> Floats:
        return mu**self.power

    def faults(self, values: Floats, quasi: bool) -> Iterable[Fault]:
        yield Fault(values < 0, "negative values", 'Mend the data, or use family="gaussian".')

    def starting_mean(self, observed: Observations) -> Floats:
        return observed.y + 0.1 * (observed.y == 0)

    def deviance_unit(self, y: Floats) -> Floats:
        return y ** (2 - self.power)

    def r_link_name(self, link: Link) -> str:
        return "mu^0"

    def statsmodels_options(self) -> dict[str, Any]:
        return {"var_power": self.power, "eql": True}

    def _on_log_scale(self, eta: Floats, y: Floats) -> Curves:
        """With a = 2 - power and b = 1 - power, the loss is μᵃ/a - y·μᵇ/b, less its value at μ = y.

        Written in log(μ/y), it keeps its digits as the power nears 1 or 2.
        """
        a, b = 2 - self.power, 1 - self.power
        rising, falling = safe_exp(a * eta), y * safe_exp(b * eta)
        excess = eta - np.log(np.where(y == 0, 1.0, y))
        up, down = (np.expm1(np.minimum(c * excess, LARGEST_EXPONENT)) / c for c in (a, b))
        loss = np.where(y == 0, rising / a, y**a * (up - down))
        return loss, rising - falling, a * rising - b * falling
