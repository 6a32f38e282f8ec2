"""The provably best regression model that also passes a statistician's checks.

Start with `fit`.
"""

from holiform.api import fit
from holiform.errors import (
    DataError,
    DataWarning,
    FormulaError,
    HoliformError,
    HoliformWarning,
    NoValidModelWarning,
    OptionError,
    OverdispersionWarning,
    SeparationWarning,
    TimeLimitWarning,
)
from holiform.formula import design
from holiform.problem.rules import (
    AtLeastOne,
    AtMostOne,
    Check,
    Closest,
    Linear,
    MaxCondition,
    MaxCorrelation,
    MaxVIF,
    NoMulticollinearity,
    Requires,
    Sign,
    Significant,
    Together,
)
from holiform.results import Fit

__version__ = "0.1.0"

__all__ = [
    "AtLeastOne",
    "AtMostOne",
    "Check",
    "Closest",
    "DataError",
    "DataWarning",
    "Fit",
    "FormulaError",
    "HoliformError",
    "HoliformWarning",
    "Linear",
    "MaxCondition",
    "MaxCorrelation",
    "MaxVIF",
    "NoMulticollinearity",
    "NoValidModelWarning",
    "OptionError",
    "OverdispersionWarning",
    "Requires",
    "SeparationWarning",
    "Sign",
    "Significant",
    "TimeLimitWarning",
    "Together",
    "design",
    "fit",
]
