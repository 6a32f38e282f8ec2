"""Near-dependencies among columns, behind `holiform.relations`."""
