"""A family is a distribution with a link. Distributions are registered here."""

from __future__ import annotations

import functools
from dataclasses import MISSING, dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from holiform.errors import ArgumentTypeError, OptionError, literal
from holiform.families.binomial import Binomial
from holiform.families.cox import Cox
from holiform.families.distribution import Distribution, HalfDeviance
from holiform.families.gamma import Gamma
from holiform.families.gaussian import Gaussian
from holiform.families.inverse_gaussian import InverseGaussian
from holiform.families.links import Curves, Identity, Link
from holiform.families.multinomial import Multinomial
from holiform.families.negbin import NegativeBinomial
from holiform.families.ordinal import Ordinal
from holiform.families.poisson import Poisson
from holiform.families.tweedie import Tweedie
from holiform.support.arrays import Floats

_BLOCK = 8192
DISTRIBUTIONS: tuple[type[Distribution], ...] = (
    Gaussian,
    Poisson,
    Binomial,
    Gamma,
    Tweedie,
    InverseGaussian,
    NegativeBinomial,
    Ordinal,
    Multinomial,
    Cox,
)


@dataclass(frozen=True)
class Family:
    """A distribution and one of the links that it offers."""

    distribution: Distribution
    link: Link
    is_quasi: bool = False
    """Whether the dispersion is estimated although the distribution fixes it."""

    def __post_init__(self) -> None:
        if self.link not in self.distribution.links():
            raise OptionError(f"The {self.name} family has no loss for the {self.link.name} link.")

    @property
    def name(self) -> str:
        return "quasi" * self.is_quasi + self.distribution.name

    @property
    def r_name(self) -> str:
        return "quasi" * self.is_quasi + self.distribution.r_name

    @property
    def parameters(self) -> dict[str, Any]:
        """The options of `fit` that the distribution takes, such as `power`."""
        return {key: getattr(self.distribution, key) for key in self.distribution.typical}

    @property
    def estimates_theta(self) -> bool:
        """Whether each fit has a θ of its own."""
        return self.distribution == NegativeBinomial()

    def at(self, theta: float) -> Family:
        """The negative binomial family with θ held at this value, which makes it a plain GLM."""
        assert isinstance(self.distribution, NegativeBinomial)
        return replace(self, distribution=NegativeBinomial(theta))

    @property
    def is_glm(self) -> bool:
        """Whether a row has a mean, a variance and `curves`."""
        return self.distribution.is_glm

    def require_glm(self, what: str, remedy: str = "") -> None:
        """Refuse something that rests on the means, residuals or leverages of rows."""
        if not self.is_glm:
            raise OptionError(
                f"{what} makes no sense for the {self.name} family, in which a row has no mean "
                f"and variance of its own. {remedy}".rstrip()
            )

    @cached_property
    def is_gaussian(self) -> bool:
        """Whether this is least squares, which takes the identity link too."""
        return self.distribution == Gaussian() and self.link == Identity()

    @property
    def fixed_dispersion(self) -> bool:
        return self.distribution.fixed_dispersion and not self.is_quasi

    @property
    def has_likelihood(self) -> bool:
        return self.distribution.has_likelihood and not self.is_quasi

    @cached_property
    def curves(self) -> HalfDeviance:
        """From η and y: half the unit deviance of each row, and its two derivatives in η."""
        return functools.partial(_in_blocks, self.distribution.half_deviances()[self.link])

    def mean(self, eta: Floats) -> Floats:
        return self.link.mean(eta)

    def predictor(self, mu: Floats) -> Floats:
        return self.link.predictor(mu)

    def information(self, eta: Floats) -> Floats:
        """Expected curvature of each row: the curvature is linear in y, so put the mean for y."""
        return self.curves(eta, self.mean(eta))[2]


def _in_blocks(curves: HalfDeviance, eta: Floats, y: Floats) -> Curves:
    """Long arrays a block at a time, so that the temporaries stay in the cache."""
    if np.shape(eta) != np.shape(y) or np.ndim(eta) != 1 or len(eta) <= 2 * _BLOCK:
        return curves(eta, y)
    whole = np.empty((3, len(eta)))
    for at in range(0, len(eta), _BLOCK):
        rows = slice(at, at + _BLOCK)
        whole[0, rows], whole[1, rows], whole[2, rows] = curves(eta[rows], y[rows])
    return whole[0], whole[1], whole[2]


FAMILIES = tuple(
    Family(distribution, link, quasi)
    for quasi in (False, True)
    for distribution in (kind(**kind.typical) for kind in DISTRIBUTIONS)
    if distribution.has_quasi or not quasi
    for link in distribution.links()
)
"""Every family with every link, at typical values of any parameters."""


def families_named(name: str) -> list[Family]:
    """The family of that name with each of its links."""
    if not isinstance(name, str):
        raise ArgumentTypeError(f'family must be a name such as "poisson", not {literal(name)}.')
    named = [
        family for family in FAMILIES if name.lower() in (family.name, *family.distribution.aliases)
    ]
    if not named:
        names = ", ".join(dict.fromkeys(f'"{family.name}"' for family in FAMILIES))
        raise OptionError(f"family={literal(name)} is not known. Use one of {names}.")
    return named


def find_family(name: str, link: str | None = None, **parameters: Any) -> Family:
    """The family of that name, with its first link unless another is named.

    Parameters that are None count as not given.
    """
    named = families_named(name)
    for family in named:
        if link is None or link == family.link.name:
            given = {key: value for key, value in parameters.items() if value is not None}
            return Family(_distribution(family, given), family.link, family.is_quasi)
    offered = " or ".join(f'"{family.link.name}"' for family in named)
    raise OptionError(f"link={literal(link)} is not offered for the {name} family. Use {offered}.")


def _distribution(typical: Family, given: dict[str, Any]) -> Distribution:
    needed = {field.name for field in fields(typical.distribution) if field.default is MISSING}
    for key in given.keys() - typical.parameters.keys():
        takers = " or ".join(f'family="{k.name}"' for k in DISTRIBUTIONS if key in k.typical)
        hint = f" It is for {takers}." if takers else ""
        raise OptionError(f"The {typical.name} family takes no {key}.{hint}")
    for key in needed - given.keys():
        example = f"{key}={typical.parameters[key]:g}"
        raise OptionError(f"The {typical.name} family needs {key}, as in {example}.")
    return type(typical.distribution)(**given)
