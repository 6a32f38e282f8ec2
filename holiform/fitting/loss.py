"""The loss of a family on some observations."""

from __future__ import annotations

from holiform.data.observations import Observations
from holiform.families.cox import Cox
from holiform.families.distribution import Distribution
from holiform.families.family import Family
from holiform.families.gaussian import Gaussian
from holiform.families.multinomial import Multinomial
from holiform.families.negbin import NegativeBinomial
from holiform.families.ordinal import Ordinal
from holiform.fitting.losses.base import Loss
from holiform.fitting.losses.cox import CoxLoss
from holiform.fitting.losses.glm import LikelihoodLoss
from holiform.fitting.losses.multinomial import MultinomialLoss
from holiform.fitting.losses.negbin import NegativeBinomialLoss
from holiform.fitting.losses.ordinal import OrdinalLoss
from holiform.fitting.losses.squares import SquaredLoss

__all__ = ["LikelihoodLoss", "Loss", "loss_of"]

_LOSSES: dict[Distribution, type[Loss]] = {
    Gaussian(): SquaredLoss,
    NegativeBinomial(): NegativeBinomialLoss,
    Ordinal(): OrdinalLoss,
    Multinomial(): MultinomialLoss,
    Cox("efron"): CoxLoss,
    Cox("breslow"): CoxLoss,
}
"""Any other distribution is a plain GLM, as is the negative binomial once its θ is given."""


def loss_of(observed: Observations, family: Family, intercept: bool = True) -> Loss:
    """`intercept` is the formula's. A family that absorbs it gets no coefficient for it."""
    kind = _LOSSES.get(family.distribution, LikelihoodLoss)
    return kind(observed, family, intercept and not family.distribution.absorbs_intercept)
