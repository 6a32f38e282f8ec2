"""Saved models: a versioned JSON format, kept apart from the classes that hold a fit."""

from holiform.results.storage.files import read_file, write_file

__all__ = ["read_file", "write_file"]
