"""From a problem to one model: sizes, validation and the closest model."""
