"""The multinomial logit model, for classes that have no order."""

from __future__ import annotations

import numpy as np

from holiform.errors import DataError, OptionError
from holiform.families.distribution import JointDistribution
from holiform.families.links import Link, Logit
from holiform.matrix import Design


class Multinomial(JointDistribution):
    """Each class has its own log odds against the first, as in R's `nnet::multinom`."""

    name, r_name = "multinomial", "multinom"
    takes_classes = True

    def links(self) -> tuple[Link, ...]:
        return (Logit(),)

    def check(self, design: Design) -> None:
        if design.offset is not None:
            raise OptionError(
                "An offset makes no sense for the multinomial family, which has a linear predictor "
                "for each class. Take it out of the formula."
            )
        observed, response = design.observations, design.response
        # R's multinom takes weights for counts of cases.
        cases = np.where(observed.w > 0, np.maximum(observed.w, observed.counts), 0)
        sizes = np.bincount(observed.y.astype(np.int64), cases)
        if len(lone := np.flatnonzero((sizes > 0) & (sizes < 2))):
            others = f", and so do {len(lone) - 1:,} more" * (len(lone) > 1)
            raise DataError(
                f"The class {response.levels[lone[0]]!r} of {response.name} has one row{others}, "
                "which cannot support a coefficient for each column. Merge it with another class, "
                "or drop the row."
            )
