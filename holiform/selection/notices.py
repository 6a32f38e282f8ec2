"""The warnings that a selection's status calls for."""

from __future__ import annotations

from holiform import errors
from holiform.selection.outcome import Selection, Status
from holiform.selection.phrases import count, failures


def warn_about(selection: Selection, time_limit: float) -> None:
    best = selection.best
    if best.status == Status.FEASIBLE and selection.caveat:
        message = f"The model is valid but not proved best: {selection.caveat.rstrip('.')}."
        errors.warn(message, errors.HoliformWarning)
    elif best.status == Status.FEASIBLE:
        errors.warn(
            f"The time limit of {time_limit:g} s ended the search. The model is valid but not "
            f"proved best: another might have up to {100 * best.gap:.3g}% less loss. Raise "
            "time_limit, lower k, or offer fewer candidates.",
            errors.TimeLimitWarning,
        )
    elif best.status != Status.OPTIMAL:
        errors.warn(_no_valid_model(selection, time_limit), errors.NoValidModelWarning)
    if selection.separated:
        errors.warn(
            "The selected terms separate the data: some fitted means are numerically on the edge "
            "of their range, so some coefficients are infinite and their standard errors mean "
            "nothing. Merge sparse levels, or set l2 above zero for finite penalised coefficients.",
            errors.SeparationWarning,
        )


def _no_valid_model(selection: Selection, time_limit: float) -> str:
    size = selection.best.size
    models = (
        f"model with {count(size, 'term')}" if len(selection.path) == 1 else "model of these sizes"
    )
    if selection.best.status == Status.INFEASIBLE:
        opening = f"No {models} passes every check, so this is the closest."
    elif selection.caveat:
        opening = f"No valid {models} was found ({selection.caveat}), so this is the closest seen."
    else:
        opening = (
            f"The time limit of {time_limit:g} s ended the search before a valid {models} was "
            "found, so this is the closest seen."
        )
    failed = failures(selection.verdicts)
    if (smaller := selection.largest_valid) is None:
        advice = "No smaller valid model with any terms was found."
    else:
        known = "" if smaller.status == Status.OPTIMAL else " found"
        advice = (
            f"The largest smaller size with a valid model{known} is {smaller.size}. Use "
            f"{errors.option('k', None)} to let the criterion choose, or k={smaller.size}."
        )
    return " ".join(filter(None, [opening, failed and f"It fails {failed}.", advice]))
