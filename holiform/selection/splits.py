"""Criteria that hold rows out."""


class Splitter:
    """Base of `CV` and `Holdout`."""
