"""The binomial distribution, for binary responses and proportions."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import partial

import numpy as np
from scipy import special

from holiform.data.observations import Observations
from holiform.families.distribution import Distribution, Fault, HalfDeviance, is_fractional
from holiform.families.links import (
    CLogLog,
    Curves,
    Link,
    Logit,
    ProbabilityLink,
    Probit,
)
from holiform.support.arrays import Floats


class Binomial(Distribution):
    name, r_name, statsmodels_name = "binomial", "binomial", "Binomial"
    fixed_dispersion = has_quasi = True
    takes_categories = True
    edges = (0.0, 1.0)

    def half_deviances(self) -> Mapping[Link, HalfDeviance]:
        probit, cloglog = (partial(_mixed_tails, link) for link in (Probit(), CLogLog()))
        return {Logit(): _logistic, Probit(): probit, CLogLog(): cloglog}

    def variance(self, mu: Floats) -> Floats:
        return mu * (1 - mu)

    def faults(self, values: Floats, quasi: bool) -> Iterable[Fault]:
        if values.ndim == 2:
            yield Fault(values < 0, "negative counts", "Write cbind(successes, failures).")
        else:
            remedy = "Give 0 and 1, proportions with weights, or cbind(successes, failures)."
            yield Fault((values < 0) | (values > 1), "values outside [0, 1]", remedy)

    def doubt(self, values: Floats, weights: Floats | None) -> str | None:
        counts = values if values.ndim == 2 or weights is None else values * weights
        if not is_fractional(counts, 1e-3).any():
            return None
        return (
            "gives non-integer numbers of successes. Pass the numbers of trials as weights, or "
            'use family="quasibinomial".'
        )

    def starting_mean(self, observed: Observations) -> Floats:
        trials = observed.prior if observed.trials is None else observed.trials
        return (trials * observed.y + 0.5) / (trials + 1)

    def likelihood_constant(self, observed: Observations) -> float:
        y, size = observed.y, _sizes(observed)
        return float(observed.w @ (_log_choose(size, size * y) / size + _saturated(y)))

    def rounded_likelihood(self, link: Link, eta: Floats, observed: Observations) -> float | None:
        size = _sizes(observed)
        if not is_fractional(np.r_[size, size * observed.y], 1e-9).any():
            return None
        assert isinstance(link, ProbabilityLink)
        trials, successes = np.rint(size), np.rint(size * observed.y)
        hit, miss = (tail[0] for tail in link.tails(eta))
        rows = _log_choose(trials, successes) - successes * hit - (trials - successes) * miss
        return float(observed.w / size @ rows)

    def can_be_overdispersed(self, observed: Observations) -> bool:
        """A single trial's variance follows from its mean, so a binary response cannot be."""
        if observed.trials is not None:
            return bool(observed.trials.max() > 1)
        return not self.is_stratified(observed.y)

    def is_stratified(self, y: Floats) -> bool:
        return bool(((y == 0) | (y == 1)).all())

    def statsmodels_trials(self, observed: Observations) -> Floats | None:
        """Only from counts does statsmodels get the binomial coefficient of the likelihood."""
        if observed.trials is None and (observed.y % 1).any():
            return observed.prior
        return observed.trials


def _mixed_tails(link: ProbabilityLink, eta: Floats, y: Floats) -> Curves:
    loss, slope, curvature = (y * s + (1 - y) * f for s, f in zip(*link.tails(eta), strict=True))
    return loss + _saturated(y), slope, curvature


def _logistic(eta: Floats, y: Floats) -> Curves:
    """`_mixed_tails` for the logit, from one exponential and one logarithm."""
    size = np.abs(eta)
    odds = np.exp(-size)
    likelier = 1 / (1 + odds)
    rarer, miss = odds * likelier, np.where(eta < 0, y, 1 - y)
    slope = np.copysign(1.0, eta + 0.0) * (miss * likelier - np.where(eta < 0, 1 - y, y) * rarer)
    return np.log1p(odds) + miss * size + _saturated(y), slope, rarer * likelier


def _saturated(y: Floats) -> Floats:
    if not (y * (1 - y)).any():
        return 0 * y
    return special.xlogy(y, y) + special.xlogy(1 - y, 1 - y)


def _sizes(observed: Observations) -> Floats:
    """What R takes for the numbers of trials."""
    grouped = observed.trials is not None and observed.trials.max() > 1
    return observed.trials if observed.trials is not None and grouped else observed.prior


def _log_choose(trials: Floats, successes: Floats) -> Floats:
    return -np.log1p(trials) - special.betaln(successes + 1, trials - successes + 1)
