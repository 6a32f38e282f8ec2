"""From a formula and data to a `Design`: the candidates, their columns and the recipe."""

from holiform.matrix.base import Matrix, as_matrix
from holiform.matrix.build import build_design
from holiform.matrix.candidates import Candidate, Response
from holiform.matrix.design import Design, Model
from holiform.matrix.recipe import Recipe

__all__ = [
    "Candidate",
    "Design",
    "Matrix",
    "Model",
    "Recipe",
    "Response",
    "as_matrix",
    "build_design",
]
