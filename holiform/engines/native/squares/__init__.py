"""The relaxation for least squares, on the Gram matrix."""
