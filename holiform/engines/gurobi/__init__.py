"""The papers' mixed-integer formulations, on Gurobi. gurobipy is imported only to solve."""

from holiform.engines.gurobi.engine import Gurobi

__all__ = ["Gurobi"]
