"""Solvers. Each takes a `Problem`, a `Goal` and a `Budget`, and returns `Solution`s."""
