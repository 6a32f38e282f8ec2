"""Response distributions with their links."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from holiform.errors import ArgumentTypeError, OptionError
from holiform.support.arrays import Floats

Curves = tuple[Floats, Floats, Floats]
"""Half the unit deviance of each row, with its first and second derivative in η."""

_LARGEST_EXPONENT = 300.0
_LOG_ROOT_TAU = 0.5 * math.log(2 * math.pi)


def _exp(eta: Floats) -> Floats:
    return np.exp(np.clip(eta, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))


def _same(values: Floats) -> Floats:
    return values


def _gaussian(eta: Floats, y: Floats) -> Curves:
    return 0.5 * (y - eta) ** 2, eta - y, np.ones_like(eta)


def _poisson(eta: Floats, y: Floats) -> Curves:
    mu = _exp(eta)
    return special.xlogy(y, y) - y * eta - y + mu, mu - y, mu


def _gamma(eta: Floats, y: Floats) -> Curves:
    excess = np.log(y) - eta
    ratio = _exp(excess)
    return ratio - 1 - excess, 1 - ratio, ratio


def _mix(y: Floats, success: Curves, failure: Curves) -> Curves:
    """The binomial curves, from those of -log μ and -log(1 - μ)."""
    loss, slope, curvature = (y * s + (1 - y) * f for s, f in zip(success, failure, strict=True))
    return loss + special.xlogy(y, y) + special.xlogy(1 - y, 1 - y), slope, curvature


def _logit(eta: Floats, y: Floats) -> Curves:
    mu, rest = special.expit(eta), special.expit(-eta)
    success = -special.log_expit(eta), -rest, mu * rest
    return _mix(y, success, (-special.log_expit(-eta), mu, mu * rest))


def _probit(eta: Floats, y: Floats) -> Curves:
    def tail(t: Floats, sign: int) -> Curves:
        log_mass = special.log_ndtr(t)
        hazard = np.exp(-0.5 * t * t - _LOG_ROOT_TAU - log_mass)
        return -log_mass, -sign * hazard, np.clip(hazard * (hazard + t), 0, 1)

    return _mix(y, tail(eta, 1), tail(-eta, -1))


def _cloglog(eta: Floats, y: Floats) -> Curves:
    rate = _exp(eta)
    mu = -np.expm1(-rate)
    hazard = rate * np.exp(-rate) / mu
    success = -np.log(mu), -hazard, np.maximum(hazard * (rate / mu - 1), 0)
    return _mix(y, success, (rate, rate, rate))


def _cloglog_mean(eta: Floats) -> Floats:
    return -np.expm1(-_exp(eta))


def _cloglog_link(mu: Floats) -> Floats:
    return np.log(-np.log1p(-mu))


@dataclass(frozen=True)
class Family:
    """A distribution and a link. Its loss must be convex in the linear predictor η."""

    name: str
    link: str
    distribution: str
    """The family's name without "quasi"."""
    curves: Callable[[Floats, Floats], Curves]
    mean: Callable[[Floats], Floats]
    predictor: Callable[[Floats], Floats]
    fixed_dispersion: bool = False

    @property
    def is_gaussian(self) -> bool:
        return self.distribution == "gaussian"

    @property
    def is_quasi(self) -> bool:
        return self.name != self.distribution

    def information(self, eta: Floats) -> Floats:
        """Expected curvature of each row: the curvature is linear in y, so put the mean for y."""
        return self.curves(eta, self.mean(eta))[2]


_LIKELIHOODS = (
    Family("gaussian", "identity", "gaussian", _gaussian, _same, _same),
    Family("poisson", "log", "poisson", _poisson, _exp, np.log, True),
    Family("binomial", "logit", "binomial", _logit, special.expit, special.logit, True),
    Family("binomial", "probit", "binomial", _probit, special.ndtr, special.ndtri, True),
    Family("binomial", "cloglog", "binomial", _cloglog, _cloglog_mean, _cloglog_link, True),
    Family("gamma", "log", "gamma", _gamma, _exp, np.log),
)
FAMILIES = _LIKELIHOODS + tuple(
    replace(family, name="quasi" + family.name, fixed_dispersion=False)
    for family in _LIKELIHOODS
    if family.fixed_dispersion
)


def find_family(name: str, link: str | None = None) -> Family:
    """The family of that name, with its first link unless another is named."""
    if not isinstance(name, str):
        raise ArgumentTypeError(f'family must be a name such as "poisson", not {name!r}.')
    links = [family for family in FAMILIES if family.name == name.lower()]
    if not links:
        names = ", ".join(dict.fromkeys(f'"{family.name}"' for family in FAMILIES))
        raise OptionError(f"family={name!r} is not known. Use one of {names}.")
    for family in links:
        if link is None or link == family.link:
            return family
    offered = " or ".join(f'"{family.link}"' for family in links)
    raise OptionError(f"link={link!r} is not offered for the {name} family. Use {offered}.")
