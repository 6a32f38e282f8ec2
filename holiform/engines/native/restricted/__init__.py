"""The search under limits on coefficients: relaxations that wrap those of the plain losses."""
