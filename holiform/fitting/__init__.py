"""The reference fit of one subset, and the tests on it."""
