"""R's formula language: from a formula and data to a `Design`."""

from holiform.formula.build import build_design
from holiform.formula.designs import Design, Model
from holiform.formula.overview import Overview, design
from holiform.formula.recipe import Recipe
from holiform.formula.reticulate import accept_formula_objects
from holiform.formula.values import Candidate, Response

__all__ = [
    "Candidate",
    "Design",
    "Model",
    "Overview",
    "Recipe",
    "Response",
    "build_design",
    "design",
]

accept_formula_objects()
