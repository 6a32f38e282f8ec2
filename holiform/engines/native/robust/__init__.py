"""Compiled screens for tests of significance by a sandwich covariance."""
