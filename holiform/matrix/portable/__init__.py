"""A model's formula for patsy, formulaic or R, with all that the fit learned written into it."""

from holiform.matrix.portable.formulas import r_expression, write_formula

__all__ = ["r_expression", "write_formula"]
