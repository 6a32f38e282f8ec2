"""Cholesky factors and Gram matrices, for the relaxations and screens."""
