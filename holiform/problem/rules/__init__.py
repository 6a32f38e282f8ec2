"""The rules that users pass to `fit`, a file for each kind."""

from holiform.problem.rules.base import Demand, Rule, RuleContext
from holiform.problem.rules.checks import Check, Closest, Independent, Linear, Significant
from holiform.problem.rules.coefficients import Bounds, Constraint, Sign, constraints_among
from holiform.problem.rules.collinearity import (
    MaxCondition,
    MaxCorrelation,
    MaxVIF,
    NoMulticollinearity,
)
from holiform.problem.rules.terms import AtLeastOne, AtMostOne, Requires, Together

__all__ = [
    "AtLeastOne",
    "AtMostOne",
    "Bounds",
    "Check",
    "Closest",
    "Constraint",
    "Demand",
    "Independent",
    "Linear",
    "MaxCondition",
    "MaxCorrelation",
    "MaxVIF",
    "NoMulticollinearity",
    "Requires",
    "Rule",
    "RuleContext",
    "Sign",
    "Significant",
    "Together",
    "constraints_among",
]
