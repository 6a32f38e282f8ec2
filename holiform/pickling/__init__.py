"""Pickles that every later release can open. Importing this package puts them in force."""

from holiform.pickling import legacy, state
from holiform.pickling.state import restore

state.register()
legacy.register()

__all__ = ["restore"]
