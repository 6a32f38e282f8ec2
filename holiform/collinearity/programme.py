"""Bertsimas and Li's problem (11): the sparsest vectors near the small eigenspace."""

from __future__ import annotations

from typing import Any

import numpy as np

from holiform.collinearity.spectrum import Dependency, Spectrum, independent
from holiform.collinearity.supports import completions, confirmed
from holiform.engines.base import Budget
from holiform.engines.gurobi.engine import Gurobi
from holiform.engines.gurobi.formulation import selected
from holiform.engines.gurobi.session import Session, open_session
from holiform.support.arrays import Subset

_SLACK = 1e-6


def solve_relations(
    spectrum: Spectrum, engine: Gurobi, budget: Budget
) -> tuple[list[Dependency], int | None]:
    """Minimal relations that hold a basis, and the size of support at which it stopped early.

    The objective of (11) is raised one at a time, since the size fixes how far a relation can lie
    from the eigenspace.
    """
    found: list[Dependency] = []
    with open_session(engine._params, budget.n_jobs) as session:
        for size in range(2, min(spectrum.p, spectrum.n - 1) + 1):
            if len(independent(spectrum, found)) == spectrum.dimension:
                break
            related: set[Subset] = set()
            complete = _list_related(session, spectrum, size, related, budget)
            found += confirmed(spectrum, (s for s in related if len(s) == size)).values()
            if not complete:
                return found, size
    return found, None


def _list_related(
    session: Session, spectrum: Spectrum, size: int, related: set[Subset], budget: Budget
) -> bool:
    """Add every minimal related set of this size to `related`; say whether that was completed."""
    gp, grb = session.gp, session.gp.GRB
    with session.model() as model:
        z, theta = _formulate(model, spectrum, size)

        def not_all(columns: Subset) -> None:
            model.cbLazy(gp.quicksum(z[j] for j in columns) <= len(columns) - 1)

        def confirm() -> None:
            support = np.array(selected(model.cbGetSolution(z)))
            if core := spectrum.minimal_within(support):
                related.add(core)
                not_all(core)  # their (15)
                return
            # No relation here. So every relation has a column outside any unrelated superset.
            weight = np.abs(spectrum.small @ model.cbGetSolution(theta))
            order = np.r_[support, [j for j in np.argsort(weight) if j not in support]]
            model.cbLazy(gp.quicksum(z[j] for j in spectrum.left_out(order.astype(int))) >= 1)
            # A near miss would return with every pair of spare columns, so try those at once.
            if 0 < size - 2 <= len(support):
                heaviest = tuple(support[np.argsort(-weight[support])[: size - 2]].tolist())
                related.update(completions(spectrum, heaviest))
                not_all(heaviest)

        def watch(where: int) -> bool:
            if where == grb.Callback.MIPSOL:
                confirm()
            return not budget.remaining()

        model.Params.LazyConstraints = 1
        session.optimize(model, budget.remaining(), watch)
        return model.Status == grb.INFEASIBLE


def _formulate(model: Any, spectrum: Spectrum, size: int) -> tuple[list[Any], list[Any]]:
    """Problem (11), such that the eigenvector a of any related set up to this size is feasible.

    Scale a so that its largest entry is 1, which rules out zero and makes M = 1 a true bound. Then
    a = Vθ + b with b'Rb ≤ a'Ra < eps·size, which limits each entry of b (their Theorem 2).
    """
    V, longest = spectrum.small, np.sqrt(size)
    spread = np.sqrt(spectrum.vectors**2 @ (1 / spectrum.values))
    distance = np.sqrt(spectrum.eps) * longest * spread + _SLACK
    reach = np.linalg.norm(V, axis=1) * longest
    theta = model.addMVar(spectrum.dimension, lb=-longest, ub=longest)
    z = model.addMVar(spectrum.p, vtype="B", obj=1)
    model.addConstr(z.sum() <= size)
    # Other columns lie so far from the eigenspace that their constraints could never bind.
    near, leading = np.flatnonzero(reach > distance), np.flatnonzero(reach + distance >= 1)
    if len(near):
        model.addConstr(V[near] @ theta <= z[near] + distance[near])
        model.addConstr(-V[near] @ theta <= z[near] + distance[near])
    largest = model.addMVar(len(leading), vtype="B")
    model.addConstr(largest.sum() == 1)
    model.addConstr(V[leading] @ theta >= 2 * largest - z[leading] - distance[leading])
    model.addConstr(largest <= z[leading])
    return z.tolist(), theta.tolist()
