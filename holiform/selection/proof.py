"""What a search has proved, when that is less than everything."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from holiform.criteria.information import Criterion
from holiform.engines.pool import TIE
from holiform.problem.goal import Solution
from holiform.problem.problem import Problem
from holiform.selection.outcome import Choice, Proof
from holiform.selection.phrases import count

STOPPED = "The search stopped, as the model no longer improved and a proof was out of reach"


def open_bounds(solution: Solution, sizes: Sequence[int]) -> Mapping[int, float]:
    """For each of a solution's sizes that is not settled, an objective that nothing is under."""
    if solution.proved:
        return {}
    if solution.bounds is not None:
        return solution.bounds
    by_objective = [found.objective for found in solution.found if found.score == found.objective]
    return dict.fromkeys(sizes, min(by_objective, default=0.0) * (1 - solution.gap))


def proof_of(
    problem: Problem,
    criterion: Criterion | None,
    best: Choice | None,
    sizes: Sequence[int],
    deviances: Mapping[int, float],
    gave_up: bool,
) -> Proof:
    """`deviances` bounds, at each size that is not settled, every subset that was not seen.

    No such subset scores better than that deviance with the fewest columns that its size can have.
    """
    if criterion is None:
        return Proof(_below(sizes, deviances), math.nan, gave_up)
    rivals = {k: (max(bound, 0.0), problem.least_columns(k)) for k, bound in deviances.items()}
    if best is not None:
        powers = problem.powers_of(best.subset or ())
        own = criterion.value(best.deviance * (1 - TIE), best.columns, powers)
        rivals = {k: rival for k, rival in rivals.items() if criterion.value(*rival) < own}
    if rivals:
        bound = criterion.shown(*min(rivals.values(), key=lambda rival: criterion.value(*rival)))
    else:
        bound = math.nan if best is None else best.criterion
    return Proof(_below(sizes, rivals), bound, gave_up)


def _below(sizes: Sequence[int], unsettled: Mapping[int, object]) -> int:
    first = min(unsettled, default=math.inf)
    return max((k for k in sizes if k < first), default=0)


def what_is_proved(
    proof: Proof | None, gap: float, criterion: str, value: float, by_criterion: bool
) -> str:
    """For a model that is valid but unproved. `by_criterion` says that sizes were compared."""
    if proof is None or not by_criterion:
        if gap >= 1 and proof is not None:
            return "nothing yet bounds the loss of other models"
        return f"another model might have up to {100 * gap:.3g}% less loss"
    parts = [f"{criterion} {value:.5g}"]
    if proof.bound == value:
        return f"{parts[0]}; no model is better, but the path has sizes that are not proved"
    if proof.size:
        parts.append(f"no model of up to {count(proof.size, 'term')} is better")
    if gap < 1:
        parts.append(f"none is {'above' if proof.bound > value else 'below'} {proof.bound:.5g}")
    return f"{parts[0]}; {', and '.join(parts[1:]) or 'no size is settled yet'}"
