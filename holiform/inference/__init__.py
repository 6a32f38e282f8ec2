"""What can be said of a model once the selection is allowed for."""
