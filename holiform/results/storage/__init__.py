"""Saved models: a versioned JSON format, kept apart from the classes that hold a fit."""

from holiform.results.storage.files import from_document, read_file, to_document, write_file

__all__ = ["from_document", "read_file", "to_document", "write_file"]
