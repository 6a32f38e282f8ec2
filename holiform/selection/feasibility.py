"""Which sizes the structure allows, and what conflicts when it allows none."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NoReturn

import numpy as np

from holiform.engines.base import Budget, Engine
from holiform.errors import OptionError
from holiform.problem.conditions import Kind
from holiform.problem.conflicts import conflicting
from holiform.problem.goal import Goal
from holiform.problem.pose import CODING, MARGINS, PAIRING
from holiform.problem.problem import Problem

_FROM_FORMULA = {PAIRING, MARGINS, CODING}


def possible_sizes(problem: Problem, asked: Sequence[int] | None) -> tuple[int, ...]:
    """The sizes asked for that there are enough terms and rows for. Raises if there are none."""
    sample, structure = problem.sample, problem.structure
    terms = len(set(problem.labels.candidates))
    # Aliased columns do not count, so a term of any width may take just one degree of freedom.
    by_rows = max(problem.most_columns, 0) + len(problem.redundant)
    most = min(terms, by_rows, len(set(structure.cliques.tolist())))
    least = 0 if sample.loss.centred else 1
    sizes = tuple(k for k in (range(most + 1) if asked is None else asked) if least <= k <= most)
    if not sizes:
        k = min(asked or (least,))
        if k < least:
            raise OptionError("k=0 leaves nothing to fit, since the formula has no intercept.")
        if k > terms:
            reason = f"the formula offers {terms} candidate{'s' * (terms != 1)}"
        elif k > by_rows:
            room = "room" if sample.family.fixed_dispersion else "a residual degree of freedom"
            reason = f"{sample.n} rows leave {room} for at most {by_rows}"
        else:
            pairs = (c.source for c in structure.clauses if len(c.given) == 2 and not c.needed)
            reason = f"at most {most} can be in together, by {' and '.join(dict.fromkeys(pairs))}"
        raise OptionError(f"k={k} is too large: {reason}.")
    if blamed := conflicting(problem, problem.forced):
        beside = "" if conflicting(problem) else ", with the terms that include names"
        together = "all of these" if len(blamed) > 1 else "this"
        raise OptionError(f"No coefficients can meet {together}{beside}: {'; '.join(blamed)}.")
    # A search could take exponential time to learn that users' rules contradict each other.
    stated = {clause.source for clause in structure.clauses} - _FROM_FORMULA
    if stated and not _satisfiable(problem, sizes):
        _name_conflict(problem, sizes, _satisfiable)
    return sizes


def explain_impossible(
    problem: Problem, sizes: tuple[int, ...], engine: Engine, budget: Budget
) -> NoReturn:
    """Raise the error for sizes at which a search proved that no subset meets the firm rules."""

    def possible(reduced: Problem, these: tuple[int, ...]) -> bool:
        solutions = engine._solve(reduced, Goal(these, any_will_do=True), budget.share(0.25))
        return any(solution.found or not solution.proved for solution in solutions)

    _name_conflict(problem.keeping(Kind.FIRM), sizes, possible)


def _name_conflict(
    problem: Problem, sizes: tuple[int, ...], possible: Callable[[Problem, tuple[int, ...]], bool]
) -> NoReturn:
    """Drop each rule that is not needed for the contradiction, and name those that are left."""
    origins = [c.origin for c in problem.structure.clauses]
    origins += [c.origin for c in problem.conditions if c.kind is Kind.FIRM]
    blamed = []
    for origin in dict.fromkeys(origins):
        if possible(reduced := problem.without({origin}), sizes):
            blamed.append(origin.source)
        else:
            problem = reduced
    most = min(len(problem.groups), problem.most_columns + len(problem.redundant))
    every = tuple(range(most + 1))
    asked = f"k={sizes[0]}" if len(sizes) == 1 else f"k from {sizes[0]} to {sizes[-1]}"
    if not blamed:
        raise OptionError(
            f"No model with {asked} has full rank and a residual degree of freedom: the "
            "candidates depend on each other, or have too many columns. Use a smaller k."
        )
    listed = "; ".join(blamed)
    together = "all of these" if len(blamed) > 1 else "this"
    if set(every[1:]) - set(sizes) and possible(problem, every):
        raise OptionError(
            f"No full-rank model with {asked} can meet {together}: {listed}. Change k, or relax "
            "a rule."
        )
    raise OptionError(f"No full-rank model of any size can meet {together}: {listed}.")


def _satisfiable(problem: Problem, sizes: tuple[int, ...]) -> bool:
    """Whether some subset of one of these sizes may meet every clause, by integer programming."""
    if _greedy_witness(problem, sizes):
        return True
    from scipy import optimize, sparse

    count, clauses = problem.structure.count, problem.structure.clauses
    entries = [(row, j, 1) for row, clause in enumerate(clauses) for j in clause.needed]
    entries += [(row, j, -1) for row, clause in enumerate(clauses) for j in clause.given]
    rows, columns, values = zip(*entries, strict=True) if entries else ((), (), ())
    matrix = sparse.csr_matrix((values, (rows, columns)), (len(clauses), count + len(sizes)))
    constraints = [
        optimize.LinearConstraint(np.r_[np.ones(count), -np.array(sizes)], 0, 0),
        optimize.LinearConstraint(np.r_[np.zeros(count), np.ones(len(sizes))], 1, 1),
    ]
    if clauses:
        constraints.append(optimize.LinearConstraint(matrix, [1 - len(c.given) for c in clauses]))
    cost = np.zeros(count + len(sizes))
    result = optimize.milp(
        cost, constraints=constraints, integrality=1, bounds=(0, 1), options={"time_limit": 1.0}
    )
    return bool(result.status != 2)


def _greedy_witness(problem: Problem, sizes: tuple[int, ...]) -> bool:
    """Whether adding candidates in order reaches one of the sizes, which spares the solver."""
    structure = problem.structure
    chosen: tuple[int, ...] = ()
    for extra in [(), *((j,) for j in range(structure.count))]:
        grown = tuple(sorted({*chosen, *extra}))
        while (broken := structure.broken(grown)) and broken[0].needed:
            grown = tuple(sorted({*grown, broken[0].needed[0]}))
        if not broken and len(grown) <= sizes[-1]:
            chosen = grown
            if len(chosen) in sizes:
                return True
    return False
