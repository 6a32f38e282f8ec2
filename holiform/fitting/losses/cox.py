"""Cox's partial likelihood, with Efron's or Breslow's treatment of ties."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from holiform.data.observations import Observations
from holiform.fitting.losses.base import Derivatives
from holiform.fitting.losses.joint import JointLoss
from holiform.fitting.risk_sets import Risks, RiskSets
from holiform.support.arrays import Floats, Ints


class _Terms(NamedTuple):
    """The logarithms in the likelihood: one for each death, or by Breslow for each time."""

    time: Ints
    left: Floats
    """The share of the risk of that time's deaths that is in its denominator."""
    weight: Floats


class _Evaluation(NamedTuple):
    risks: Risks
    denominators: Floats
    """Of each term, in the units of `risks`."""
    losses: Floats
    """Of each time."""


class CoxLoss(JointLoss):
    """The likelihood, measured from its supremum over all linear predictors.

    That is reached when each time's deaths have equal predictors, and hold all of its risk.
    """

    @cached_property
    def risk(self) -> RiskSets:
        return RiskSets(self.observed)

    @property
    def effective_nobs(self) -> float:
        """The number of events."""
        return max(int(self.risk.deaths.sum()), 1)

    @cached_property
    def _terms(self) -> _Terms:
        risk = self.risk
        counts = risk.deaths.astype(np.int64)
        if self.family.parameters["ties"] == "breslow":
            counts = np.ones_like(counts)
        time = np.repeat(np.arange(risk.count), counts)
        left = (np.cumsum(counts)[time] - np.arange(len(time))) / counts[time]
        return _Terms(time, left, (risk.weight / counts)[time])

    @cached_property
    def _least(self) -> Floats:
        """The denominators at the supremum."""
        return self.risk.weight[self._terms.time] * self._terms.left

    @cached_property
    def _constant(self) -> float:
        return -float(self._terms.weight @ np.log(self._least))

    def identified(self, columns: Floats) -> Floats:
        """Only differences within a risk set matter, so each block of rows is centred."""
        blocks, w = self.risk.blocks + 1, self.observed.w
        totals, seen = np.maximum(np.bincount(blocks, w), 1e-300), np.empty_like(columns)
        for place, x in enumerate(columns.T):
            seen[:, place] = (x - (np.bincount(blocks, w * x) / totals)[blocks]) * (blocks > 0)
        return seen

    def start(self, basis: Floats) -> Floats:
        return np.zeros(basis.shape[1])

    def value(self, basis: Floats, coef: Floats) -> float:
        return float(self._evaluate(self.predictor(basis, coef)).losses.sum())

    def derivatives(self, basis: Floats, coef: Floats) -> Derivatives:
        at, observed = self._evaluate(self.predictor(basis, coef)), self.observed
        expected, means = self._expected(at), self._means(at, basis)
        hessian = (basis.T * expected) @ basis - (means.T * self._terms.weight) @ means
        return float(at.losses.sum()), (expected - observed.w * observed.y) @ basis, hessian

    def scores(self, basis: Floats, coef: Floats) -> Floats:
        """R's score residuals, times the weights."""
        at, risk, terms = self._evaluate(self.predictor(basis, coef)), self.risk, self._terms
        means = self._means(at, basis) * terms.weight[:, None]
        scores = self._exposures(at, means) - self._expected(at)[:, None] * basis
        average = self._by_time(means) / risk.weight[:, None]
        own = basis[risk.dying] - average[risk.when]
        scores[risk.dying] += self.observed.w[risk.dying, None] * own
        return scores

    def martingale(self, basis: Floats, coef: Floats) -> Floats:
        """Each row's event, less the number that the model expects of it."""
        at = self._evaluate(self.predictor(basis, coef))
        return self.observed.y - self._expected(at) / self.observed.w

    def hazard(self, basis: Floats, coef: Floats) -> Floats:
        """What the cumulative hazard of a row with η = 0 gains at each of `risk.times`."""
        at = self._evaluate(self.predictor(basis, coef))
        with np.errstate(over="ignore"):
            return self._by_time(self._terms.weight / at.denominators) * np.exp(-at.risks.level)

    def is_monotone(self, x: Floats) -> bool:
        """It is, if every death has the greatest value of its risk set, or every one the least."""
        risk = self.risk
        up, down = ((risk.greatest(v)[risk.when] == v[risk.dying]).all() for v in (x, -x))
        return bool(up != down)

    def held_out(self, basis: Floats, coef: Floats, held: Observations, rows: Floats) -> Floats:
        """Verweij and van Houwelingen's: what these rows add to the deviance of the others.

        A held-out death is charged its own surprise. What else a time's deviance gains is shared
        among the held-out rows at risk then, in proportion to their risks.
        """
        whole, count = replace(self, observed=self.observed.joined(held)), len(basis)
        eta = whole.predictor(np.vstack([basis, rows]), coef)
        at, risk, w = whole._evaluate(eta), whole.risk, whole.observed.w
        is_held = np.arange(len(eta)) >= count
        total, theirs = np.add(*at.risks.sums(np.column_stack([np.ones(len(eta)), is_held]))).T
        dying, when = risk.dying[is_held[risk.dying]], risk.when[is_held[risk.dying]]
        own = w[dying] * (np.log(total / risk.weight)[when] + at.risks.level[when] - eta[dying])
        rest = at.losses - np.bincount(when, own, risk.count)
        # The others' deaths come first among all the deaths, and in the same order.
        same_time = np.zeros(self.risk.count, np.int64)
        same_time[self.risk.when] = risk.when[: len(self.risk.when)]
        rest[same_time] -= self._evaluate(eta[:count]).losses
        rate = np.divide(rest, theirs, out=np.zeros(risk.count), where=theirs > 1e-100 * total)
        losses = at.risks.exposures(rate, rate)
        losses[dying] += own
        return 2 * losses[count:]

    def _evaluate(self, eta: Floats) -> _Evaluation:
        risk, terms = self.risk, self._terms
        risks = risk.weigh(eta)
        surviving, dying = risks.sums(np.ones(len(eta)))
        denominators = surviving[terms.time] + terms.left * dying[terms.time]
        behind = self.observed.w[risk.dying] * (risks.level[risk.when] - eta[risk.dying])
        losses = self._by_time(terms.weight * np.log(denominators / self._least))
        return _Evaluation(risks, denominators, losses + np.bincount(risk.when, behind))

    def _by_time(self, by_term: Floats) -> Floats:
        return np.add.reduceat(by_term, self._first_terms)

    @cached_property
    def _first_terms(self) -> Ints:
        return np.searchsorted(self._terms.time, np.arange(self.risk.count))

    def _exposures(self, at: _Evaluation, by_term: Floats) -> Floats:
        """For each row, the sum over terms of these values times its share of the denominator."""
        rates = by_term / at.denominators[:, None]
        dying = self._by_time(rates * self._terms.left[:, None])
        return at.risks.exposures(self._by_time(rates), dying)

    def _expected(self, at: _Evaluation) -> Floats:
        """Each row's weight times its expected number of events."""
        return self._exposures(at, self._terms.weight[:, None])[:, 0]

    def _means(self, at: _Evaluation, basis: Floats) -> Floats:
        """Each term's means of the columns, weighted by risk."""
        (surviving, dying), (time, left, _) = at.risks.sums(basis), self._terms
        return (surviving[time] + left[:, None] * dying[time]) / at.denominators[:, None]
