"""The provably best regression model that also passes a statistician's checks.

Start with `fit`.
"""

from holiform.api import Fit, fit, load
from holiform.baselines import compare
from holiform.collinearity.equations import Relation, relations
from holiform.criteria.splits import CV, Holdout
from holiform.engines.gurobi import Gurobi
from holiform.engines.precompile import precompile
from holiform.errors import (
    DataError,
    DataWarning,
    EngineError,
    FileFormatError,
    FormulaError,
    HoliformError,
    HoliformWarning,
    MissingDependencyError,
    NoValidModelWarning,
    OptionError,
    OverdispersionWarning,
    SeparationWarning,
    TimeLimitWarning,
    TooLargeError,
)
from holiform.matrix.overview import design
from holiform.problem.rules import (
    AtLeastOne,
    AtMostOne,
    Bounds,
    Check,
    Closest,
    Constraint,
    Independent,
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
from holiform.problem.vcov import HAC, Cluster
from holiform.support.reticulate import accept_formula_objects as _accept_formula_objects
from holiform.support.reticulate import inside_r as _inside_r

__version__ = "0.2.0"

__all__ = [
    "CV",
    "HAC",
    "AtLeastOne",
    "AtMostOne",
    "Bounds",
    "Check",
    "Closest",
    "Cluster",
    "Constraint",
    "DataError",
    "DataWarning",
    "EngineError",
    "FileFormatError",
    "Fit",
    "FormulaError",
    "Gurobi",
    "Holdout",
    "HoliformError",
    "HoliformWarning",
    "Independent",
    "Linear",
    "MaxCondition",
    "MaxCorrelation",
    "MaxVIF",
    "MissingDependencyError",
    "NoMulticollinearity",
    "NoValidModelWarning",
    "OptionError",
    "OverdispersionWarning",
    "Relation",
    "Requires",
    "SeparationWarning",
    "Sign",
    "Significant",
    "TimeLimitWarning",
    "Together",
    "TooLargeError",
    "compare",
    "design",
    "fit",
    "load",
    "precompile",
    "relations",
]

# Last, since it reads the names above. Every pickle calls it by this name.
from holiform.pickling import restore as _restore  # noqa: F401

_accept_formula_objects()
if _inside_r():
    from holiform.rbridge.host import convert_tables as _convert_tables

    _convert_tables()


def __getattr__(name: str) -> object:
    # The estimators need scikit-learn, which is optional and slow to import.
    if name in ("HoliformClassifier", "HoliformRegressor"):
        from holiform import estimators

        return getattr(estimators, name)
    raise AttributeError(f"module 'holiform' has no attribute {name!r}")
