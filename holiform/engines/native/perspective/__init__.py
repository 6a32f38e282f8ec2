"""Bounds that know the size of a model with a ridge, where the fit on F ∪ U says nothing."""
