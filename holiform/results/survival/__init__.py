"""What is computed from a Cox model besides its coefficients."""
