"""Residual tests, and near-dependencies among columns."""
