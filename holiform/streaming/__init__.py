"""Data larger than memory: passes over its batches, and the few rows that stand for it."""
