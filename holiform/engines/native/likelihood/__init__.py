"""The relaxation for generalised linear models, by Newton's method with dual bounds."""
