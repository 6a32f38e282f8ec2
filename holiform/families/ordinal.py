"""Cumulative link models, for classes that have an order."""

from __future__ import annotations

from holiform.errors import DataError
from holiform.families.distribution import JointDistribution
from holiform.families.links import Link, Logit, Probit
from holiform.matrix import Design


class Ordinal(JointDistribution):
    """P(y ≤ k) = F(ζₖ - η), as in R's `MASS::polr`."""

    name, r_name = "ordinal", "polr"
    takes_classes = absorbs_intercept = True

    def links(self) -> tuple[Link, ...]:
        return Logit(), Probit()

    def check(self, design: Design) -> None:
        response = design.response
        if len(response.levels) == 2:
            raise DataError(
                f"The response {response.name} has two levels, and the ordinal family needs three "
                'or more. Use family="binomial".'
            )
        if not response.ordered and len(response.levels) > 2:
            levels = ", ".join(f'"{level}"' for level in response.levels[:3])
            raise DataError(
                f"The levels of the response {response.name} have no order. Give them one, lowest "
                f"first, as in ordered({response.name}, levels = c({levels}"
                f'{", ..." * (len(response.levels) > 3)})), or use family="multinomial".'
            )
