"""The provably best regression model that also passes a statistician's checks."""
