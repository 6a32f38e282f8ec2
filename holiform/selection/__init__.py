"""From a problem to one model: sizes, criteria, validation and the closest model."""
