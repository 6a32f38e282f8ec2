"""Figures of a fit. matplotlib is imported only when one is drawn."""

from holiform.results.plots.by_name import coefficients, comparison, stability
from holiform.results.plots.canvas import pyplot
from holiform.results.plots.sizes import path, term_map

__all__ = ["coefficients", "comparison", "path", "pyplot", "stability", "term_map"]
