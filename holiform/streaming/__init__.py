"""Data larger than memory: passes over its batches, and the few rows that stand for it."""

from holiform.streaming.entry import read_on_disk

__all__ = ["read_on_disk"]
