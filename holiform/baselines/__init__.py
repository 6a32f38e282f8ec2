"""holiform beside R's `step` and glmnet, on the same rows and candidates."""

from holiform.baselines.comparison import compare

__all__ = ["compare"]
