"""The result of a fit: its members, its text, its plots and its file."""

from holiform.results.call import Call, snapshot
from holiform.results.fit import Fit, load, make_fit

__all__ = ["Call", "Fit", "load", "make_fit", "snapshot"]
