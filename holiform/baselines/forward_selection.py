"""Chung et al.'s forward selection, which never takes a variable together with its rival."""

from __future__ import annotations

import math

from holiform.baselines.menu import Menu, Pick
from holiform.engines.base import Clock
from holiform.problem.goal import Score
from holiform.problem.pose import MARGINS, PAIRING
from holiform.problem.problem import Problem


def forward(menu: Menu, problem: Problem, stop: int | Score, time_limit: float) -> Pick:
    """Add the best term until there are `stop` of them, or while the score `stop` falls."""
    clock, terms = Clock(), list(menu.forced)
    size = stop if isinstance(stop, int) else None

    def value(chosen: list[int]) -> float:
        subset = menu.subset(chosen)
        if any(clause.source in (PAIRING, MARGINS) for clause in problem.structure.broken(subset)):
            return math.inf
        if (trial := problem.trial(subset)) is None:
            return math.inf
        deviance = trial.fit.deviance
        return deviance if isinstance(stop, int) else stop.value(deviance, trial.rank)

    current = value(terms) if size is None else math.inf
    while size is None or len(terms) < size:
        best, winner = current, None
        for term in range(len(menu.codings)):
            if clock.elapsed() > time_limit:
                return Pick(None, clock.elapsed(), "failed: reached the time limit")
            if term not in terms and (found := value([*terms, term])) < best:
                best, winner = found, term
        if winner is None:
            break
        terms.append(winner)
        current = best if size is None else math.inf
    short = size is not None and len(terms) < size
    note = f"no term can be added to these {len(terms)}" if short else ""
    return Pick(menu.subset(terms), clock.elapsed(), note)
