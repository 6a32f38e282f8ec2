"""Links between a mean μ and the linear predictor η."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from holiform.support.arrays import Floats

Curves = tuple[Floats, Floats, Floats]
"""A function of η on each row, with its first and second derivative."""

LARGEST_EXPONENT = 300.0
_LOG_ROOT_TAU = 0.5 * math.log(2 * math.pi)
_EPSILON = float(np.finfo(float).eps)


def safe_exp(eta: Floats) -> Floats:
    """The exponential, held where its square neither overflows nor underflows."""
    return np.exp(np.clip(eta, -LARGEST_EXPONENT, LARGEST_EXPONENT))


@dataclass(frozen=True)
class Link(ABC):
    name: ClassVar[str]
    """As `fit` and R spell it."""
    statsmodels_name: ClassVar[str]
    is_positive: ClassVar[bool] = False
    """Whether η must be above zero. Elsewhere the loss is infinite."""
    direction: ClassVar[int] = 1
    """The sign of dμ/dη."""

    @property
    def key(self) -> str:
        """The name, as part of an identifier."""
        return self.name

    @abstractmethod
    def predictor(self, mu: Floats) -> Floats:
        """η for a mean."""

    @abstractmethod
    def mean(self, eta: Floats) -> Floats:
        """The inverse of `predictor`."""

    @abstractmethod
    def guarded(self, eta: Floats) -> tuple[Floats, Floats]:
        """μ and dμ/dη, held off the edges of their ranges just as R's `make.link` holds them."""


class Identity(Link):
    name, statsmodels_name = "identity", "Identity"

    def predictor(self, mu: Floats) -> Floats:
        return mu

    def mean(self, eta: Floats) -> Floats:
        return eta

    def guarded(self, eta: Floats) -> tuple[Floats, Floats]:
        return eta, np.ones_like(eta)


class Log(Link):
    name, statsmodels_name = "log", "Log"

    def predictor(self, mu: Floats) -> Floats:
        return np.log(mu)

    def mean(self, eta: Floats) -> Floats:
        return safe_exp(eta)

    def guarded(self, eta: Floats) -> tuple[Floats, Floats]:
        mu = np.maximum(np.exp(eta), _EPSILON)
        return mu, mu


class Inverse(Link):
    name, statsmodels_name = "inverse", "InversePower"
    is_positive, direction = True, -1

    def predictor(self, mu: Floats) -> Floats:
        return 1 / mu

    def mean(self, eta: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return 1 / eta

    def guarded(self, eta: Floats) -> tuple[Floats, Floats]:
        mu = self.mean(eta)
        return mu, -(mu**2)


class InverseSquare(Link):
    name, statsmodels_name = "1/mu^2", "InverseSquared"
    is_positive, direction = True, -1

    @property
    def key(self) -> str:
        return "inverse_square"

    def predictor(self, mu: Floats) -> Floats:
        return 1 / mu**2

    def mean(self, eta: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return 1 / np.sqrt(eta)

    def guarded(self, eta: Floats) -> tuple[Floats, Floats]:
        mu = self.mean(eta)
        return mu, -(mu**3) / 2


class ProbabilityLink(Link):
    """A link for a mean between 0 and 1."""

    @abstractmethod
    def tails(self, eta: Floats) -> tuple[Curves, Curves]:
        """The curves of -log μ and of -log(1 - μ), accurate where μ rounds to 0 or 1."""

    def _held(self, eta: Floats, slope: Floats) -> tuple[Floats, Floats]:
        return np.clip(self.mean(eta), _EPSILON, 1 - _EPSILON), np.maximum(slope, _EPSILON)


class Logit(ProbabilityLink):
    name, statsmodels_name = "logit", "Logit"

    def predictor(self, mu: Floats) -> Floats:
        return special.logit(mu)

    def mean(self, eta: Floats) -> Floats:
        return special.expit(eta)

    def guarded(self, eta: Floats) -> tuple[Floats, Floats]:
        far = np.abs(eta) > 30
        odds = np.where(far, _EPSILON ** -np.sign(eta), np.exp(eta))
        return odds / (1 + odds), np.where(far, _EPSILON, odds / (1 + odds) ** 2)

    def tails(self, eta: Floats) -> tuple[Curves, Curves]:
        mu, rest = special.expit(eta), special.expit(-eta)
        success = -special.log_expit(eta), -rest, mu * rest
        return success, (-special.log_expit(-eta), mu, mu * rest)


class Probit(ProbabilityLink):
    name, statsmodels_name = "probit", "Probit"

    def predictor(self, mu: Floats) -> Floats:
        return special.ndtri(mu)

    def mean(self, eta: Floats) -> Floats:
        return special.ndtr(eta)

    def guarded(self, eta: Floats) -> tuple[Floats, Floats]:
        return self._held(eta, np.exp(-0.5 * eta**2) / np.sqrt(2 * np.pi))

    def tails(self, eta: Floats) -> tuple[Curves, Curves]:
        def tail(t: Floats, sign: int) -> Curves:
            log_mass = special.log_ndtr(t)
            hazard = np.exp(-0.5 * t * t - _LOG_ROOT_TAU - log_mass)
            return -log_mass, -sign * hazard, np.clip(hazard * (hazard + t), 0, 1)

        return tail(eta, 1), tail(-eta, -1)


class CLogLog(ProbabilityLink):
    name, statsmodels_name = "cloglog", "CLogLog"

    def predictor(self, mu: Floats) -> Floats:
        return np.log(-np.log1p(-mu))

    def mean(self, eta: Floats) -> Floats:
        return -np.expm1(-safe_exp(eta))

    def guarded(self, eta: Floats) -> tuple[Floats, Floats]:
        return self._held(eta, np.exp(eta - np.exp(eta)))

    def tails(self, eta: Floats) -> tuple[Curves, Curves]:
        rate = safe_exp(eta)
        mu = -np.expm1(-rate)
        hazard = rate * np.exp(-rate) / mu
        success = -np.log(mu), -hazard, np.maximum(hazard * (rate / mu - 1), 0)
        return success, (rate, rate, rate)
