"""Data larger than memory: passes over its batches, and the few rows that stand for it."""

from holiform.streaming.entry import read_on_disk
from holiform.streaming.reopened import restored

__all__ = ["read_on_disk", "restored"]
