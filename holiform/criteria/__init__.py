"""How models of different sizes are compared: information criteria and held-out rows."""
