"""The negative binomial model, as `MASS::glm.nb` shows it: a GLM at the estimated θ."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from holiform.fitting.losses.negbin import NegativeBinomialLoss
from holiform.results.converged import converge
from holiform.results.estimates import Estimates
from holiform.results.kinds.glm import Generalised
from holiform.results.refit import Selected
from holiform.results.text import rtext
from holiform.results.text.rnumbers import format_decimals, format_number, round_to


@dataclass(frozen=True, eq=False, kw_only=True)
class CountEstimates(Estimates):
    """Its `family` holds θ, and its deviances are those of the GLM at that θ."""

    theta: float
    """Infinite if the counts vary no more than Poisson's."""
    theta_error: float

    @property
    def family_title(self) -> str:
        return f"Negative Binomial({format_number(round_to(self.theta, 4), 15)})"


class NegativeBinomial(Generalised):
    loss_name = "deviance from the saturated Poisson model"

    @classmethod
    def estimate(cls, selected: Selected) -> CountEstimates:
        fit, fields = converge(selected, np.arange(len(selected.names)))
        loss = fit.sample.loss
        assert isinstance(loss, NegativeBinomialLoss)
        family, observed = fit.family, loss.observed
        theta = float(vars(family.distribution)["theta"])
        fields |= {
            "deviance": max(2 * float(observed.w @ family.curves(fit.eta, observed.y)[0]), 0.0),
            "null_deviance": selected.rows.sample(family, selected.intercept).null_fit[0],
            "iterations": 1,  # R counts those of its last fit, which starts at the maximum
        }
        error = loss.theta_error(fit.eta, theta)
        return CountEstimates(**fields, theta=theta, theta_error=error)

    def long_form(self) -> list[str]:
        estimates = self.estimates
        assert isinstance(estimates, CountEstimates)
        error = estimates.theta_error
        decimals = max(2 - math.floor(math.log10(error)), 0) if 0 < error < math.inf else 0
        theta, spread = (
            format_decimals(round_to(x, decimals), decimals) for x in (estimates.theta, error)
        )
        twice = format_decimals(round_to(2 * estimates.llf, 3), decimals)
        return [
            *rtext.coefficient_table(estimates),
            "",
            *rtext.glm_footer(estimates),
            "",
            "",
            f"              Theta:  {theta} ",
            f"          Std. Err.:  {spread} ",
            "",
            f" 2 x log-likelihood:  {twice} ",
        ]
