"""Formulas as trees: parsing, patsy's dialect, and R's deparsing."""
