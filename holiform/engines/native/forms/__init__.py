"""The search among the forms of fractional polynomials, which branches on sets of forms."""
