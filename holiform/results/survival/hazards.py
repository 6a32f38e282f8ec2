"""The baseline hazard of a Cox model, and the survival curves that follow from it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from holiform.families.links import safe_exp
from holiform.fitting.covariance import Covariance
from holiform.fitting.risk_sets import RiskSets
from holiform.support.arrays import Floats, Ints


class EventSums(NamedTuple):
    """At each time of an event, with hazards in units of exp(-level)."""

    level: Floats
    hazard: Floats
    variance: Floats
    pull: Floats
    """Minus the derivative of the hazard in the coefficients."""
    mean: Floats
    """Of the columns over those at risk, weighted by their risk."""


def event_sums(risk: RiskSets, X: Floats, eta: Floats, efron: bool) -> EventSums:
    """Under Efron's rule, tied events leave the risk set in equal steps, and each step counts."""
    risks = risk.weigh(eta)
    (rest, dying), (rest_x, dying_x) = risks.sums(np.ones(len(eta))), risks.sums(X)
    steps = risk.deaths.astype(np.int64) if efron else np.ones(risk.count, np.int64)
    time = np.repeat(np.arange(risk.count), steps)
    left = 1 - (np.arange(len(time)) - (steps.cumsum() - steps)[time]) / steps[time]
    inverse = 1 / (rest[time] + left * dying[time])

    def mean(values: Floats) -> Floats:
        return np.bincount(time, values) / steps

    def mean_of_columns(values: Floats) -> Floats:
        return rest_x * mean(values)[:, None] + dying_x * mean(left * values)[:, None]

    hazard, variance = risk.weight * mean(inverse), risk.weight * mean(inverse**2)
    pull = risk.weight[:, None] * mean_of_columns(inverse**2)
    return EventSums(risks.level, hazard, variance, pull, mean_of_columns(inverse))


@dataclass(frozen=True, eq=False)
class Baseline:
    """The cumulative hazard H at a linear predictor of zero, after each time of an event.

    The times are in order within each stratum. H is kept as a logarithm, and its errors relative to
    it, since risks lie far apart when the likelihood is monotone.
    """

    strata: Ints
    times: Floats
    log_hazard: Floats
    variance: Floats
    """Of log H, if the coefficients were known."""
    pull: Floats
    """Minus the derivative of log H in the coefficients."""

    @classmethod
    def of(cls, risk: RiskSets, sums: EventSums) -> Baseline:
        log_hazard, variance = np.log(sums.hazard) - sums.level, sums.variance.copy()
        pull, unit = sums.pull.copy(), safe_exp(-sums.level)
        starts = np.flatnonzero(np.diff(risk.strata, prepend=-1))
        for own in map(slice, starts, np.r_[starts[1:], risk.count]):
            log_hazard[own] = np.logaddexp.accumulate(log_hazard[own])
            total = (sums.hazard[own] * unit[own]).cumsum()
            variance[own] = (variance[own] * unit[own] ** 2).cumsum() / total / total
            pull[own] = (pull[own] * unit[own, None]).cumsum(axis=0) / total[:, None]
        return cls(risk.strata, risk.times, log_hazard, variance, pull)

    def _places(self, stratum: int, times: Floats) -> Ints:
        """That of the stratum's last event up to each time, or -1."""
        first, end = np.searchsorted(self.strata, [stratum, stratum + 1])
        passed = np.searchsorted(self.times[first:end], times, side="right")
        return np.where(passed > 0, first + passed - 1, -1)

    def cumulative(self, eta: Floats, strata: Ints, times: Floats) -> Floats:
        """Each row's cumulative hazard at each time; NaN without a predictor or a stratum."""
        hazards = np.full((len(eta), len(times)), np.nan)
        for stratum in np.unique(strata[strata >= 0]):
            rows, places = strata == stratum, self._places(stratum, times)
            hazards[rows] = safe_exp(eta[rows, None] + self.log_hazard[places]) * (places >= 0)
        return hazards

    def relative_errors(
        self, X: Floats, strata: Ints, times: Floats, covariance: Covariance
    ) -> Floats:
        """The standard errors of the logarithm of `cumulative`, by Tsiatis's formula."""
        variances, matrix = np.full((len(X), len(times)), np.nan), covariance.matrix
        for stratum in np.unique(strata[strata >= 0]):
            rows, places = strata == stratum, self._places(stratum, times)
            x, pull = X[rows], self.pull[places]
            of_rows, of_times = (((z @ matrix) * z).sum(axis=1) for z in (x, pull))
            shared = of_rows[:, None] - 2 * x @ matrix @ pull.T
            variances[rows] = shared + of_times + self.variance[places]
        return np.sqrt(np.where(variances < 0, np.nan, variances))
