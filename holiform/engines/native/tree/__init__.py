"""The compiled depth-first search, for any loss."""
