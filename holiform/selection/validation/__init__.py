"""Choosing the size and the penalties on held-out rows."""
