"""What a response distribution must say about itself."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from holiform.data.observations import Observations
from holiform.families.links import Curves, Link
from holiform.matrix import Design
from holiform.support.arrays import Floats

HalfDeviance = Callable[[Floats, Floats], Curves]
"""From η and y: half the unit deviance of each row, and its two derivatives in η."""


class Fault(NamedTuple):
    """Values of a response that a distribution cannot model."""

    where: np.ndarray
    description: str
    remedy: str


@dataclass(frozen=True)
class Distribution(ABC):
    """A model of a response. Those of its fields that are in `typical` are options of `fit`."""

    name: ClassVar[str]
    """As `fit` spells it. The native engine picks its kernel by this and the link's name."""
    r_name: ClassVar[str]
    statsmodels_name: ClassVar[str]
    aliases: ClassVar[tuple[str, ...]] = ()
    """Other spellings of `name`."""
    is_glm: ClassVar[bool] = True
    """Whether a row has a mean, a variance and a loss that depend on one linear predictor alone."""
    absorbs_intercept: ClassVar[bool] = False
    """Whether thresholds or a baseline hazard take the intercept's place."""
    fixed_dispersion: ClassVar[bool] = False
    """Whether the dispersion is 1."""
    has_quasi: ClassVar[bool] = False
    """Whether there is also a quasi family, which estimates the dispersion."""
    has_likelihood: ClassVar[bool] = True
    """Without one, models are compared by their deviance over the full model's dispersion."""
    counts_weights: ClassVar[bool] = False
    """Whether R's `logLik` takes weights for frequencies, although the dispersion absorbs their
    scale. Criteria then rescale them to a mean of one."""
    takes_categories: ClassVar[bool] = False
    """Whether the response may be a factor of two levels, or successes and failures."""
    takes_classes: ClassVar[bool] = False
    """Whether the response must be a factor, of any number of levels."""
    takes_times: ClassVar[bool] = False
    """Whether the response must be `Surv(...)`."""
    edges: ClassVar[tuple[float, ...]] = ()
    """Responses that a mean can only approach, lowest first. They make separation possible."""
    sign_of_separation: ClassVar[str] = (
        "some fitted means are numerically on the edge of their range"
    )
    """How a warning describes a fit that has no maximum."""
    typical: ClassVar[Mapping[str, Any]] = {}
    """A usual value for each option, for messages and for the tests of every family."""

    def links(self) -> tuple[Link, ...]:
        """The links on offer, default first."""
        return tuple(self.half_deviances())

    @abstractmethod
    def half_deviances(self) -> Mapping[Link, HalfDeviance]:
        """The links on offer, default first, each with its loss, which must be convex in η."""

    @abstractmethod
    def variance(self, mu: Floats) -> Floats:
        """The variance at a mean, for a dispersion of one."""

    def faults(self, values: Floats, quasi: bool) -> Iterable[Fault]:
        """The response's support, as the ways to fall outside it."""
        return ()

    def check(self, design: Design) -> None:
        """Raise an error for anything else about the data that it cannot model."""
        return

    def needs_sandwich(self, observed: Observations) -> bool:
        """Whether R gives robust standard errors for such data without being asked."""
        return False

    def doubt(self, values: Floats, weights: Floats | None) -> str | None:
        """The end of a warning about a response that is allowed, but suspect."""
        return None

    def starting_mean(self, observed: Observations) -> Floats:
        """R's `mustart`."""
        return observed.y

    def deviance_unit(self, y: Floats) -> Floats | float:
        """The size of the terms that cancel in a row's deviance, which sets its rounding error."""
        return 1.0

    def likelihood_constant(self, observed: Observations) -> float:
        """The part of R's `logLik` that no coefficient changes."""
        raise NotImplementedError(f"The {self.name} distribution defines no likelihood.")

    def likelihood_of(self, deviance: Floats, observed: Observations) -> Floats:
        """The rest of it. A distribution whose dispersion is estimated must override this."""
        if not self.fixed_dispersion:
            raise NotImplementedError(f"The {self.name} distribution defines no likelihood.")
        return -deviance / 2

    def rounded_likelihood(self, link: Link, eta: Floats, observed: Observations) -> float | None:
        """R's `logLik` where R rounds the response first, and otherwise None."""
        return None

    def can_be_overdispersed(self, observed: Observations) -> bool:
        return self.fixed_dispersion

    def is_stratified(self, y: Floats) -> bool:
        """Whether folds should each have their share of every value of this response."""
        return False

    def r_link_name(self, link: Link) -> str:
        return link.name

    def statsmodels_options(self) -> dict[str, Any]:
        """What statsmodels' family takes besides the link."""
        return {}

    def statsmodels_trials(self, observed: Observations) -> Floats | None:
        """Numbers of trials, if statsmodels needs the response as successes and failures."""
        return None


class JointDistribution(Distribution):
    """A model of classes or of an order of events, which has a `Loss` of its own."""

    is_glm = False
    fixed_dispersion = True
    statsmodels_name = ""
    sign_of_separation = "some fitted probabilities are numerically 0 or 1"

    @abstractmethod
    def links(self) -> tuple[Link, ...]: ...

    def half_deviances(self) -> Mapping[Link, HalfDeviance]:
        raise NotImplementedError(f"The {self.name} loss is no function of a row's predictor.")

    def variance(self, mu: Floats) -> Floats:
        raise NotImplementedError(f"A {self.name} response has no variance.")

    def likelihood_constant(self, observed: Observations) -> float:
        return 0.0

    def can_be_overdispersed(self, observed: Observations) -> bool:
        return False

    def is_stratified(self, y: Floats) -> bool:
        return True


def is_fractional(values: Floats, tolerance: float) -> np.ndarray:
    return np.abs(values - np.rint(values)) > tolerance
