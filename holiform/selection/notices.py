"""The warnings that a selection's status calls for."""

from __future__ import annotations

from holiform import errors
from holiform.options import Options
from holiform.selection.outcome import Selection, Status
from holiform.selection.phrases import count, failures, separation
from holiform.selection.proof import STOPPED, what_is_proved


def warn_about(selection: Selection, options: Options) -> None:
    best, time_limit, proof = selection.best, options.time_limit, selection.proof
    if proof.column_cap is not None:
        errors.warn(_capped(proof.column_cap, options), errors.DataWarning)
    if best.status == Status.FEASIBLE and selection.caveat:
        message = f"The model is valid but not proved best: {selection.caveat.rstrip('.')}."
        errors.warn(message, errors.HoliformWarning)
    elif best.status == Status.FEASIBLE:
        by_criterion = not selection.tuning and (options.sizes is None or len(options.sizes) > 1)
        known = what_is_proved(proof, best.gap, selection.criterion, best.criterion, by_criterion)
        opening = (
            STOPPED if proof.gave_up else f"The time limit of {time_limit:g} s ended the search"
        )
        remedy = "Give a time_limit to search on" if proof.gave_up else "Raise time_limit"
        remedy += ", lower k" * (options.sizes is not None)
        errors.warn(
            f"{opening}. The model is valid but not proved best: {known}. {remedy}, or offer fewer "
            "candidates.",
            errors.TimeLimitWarning,
        )
    elif best.status != Status.OPTIMAL:
        errors.warn(_no_valid_model(selection, time_limit), errors.NoValidModelWarning)
    if selection.separated:
        remedy = "Merge sparse levels"
        if best.deviance < 1e-6 * selection.null_deviance:
            remedy = "Every row is fitted exactly: take out any term computed from the response"
        errors.warn(
            f"{separation(selection.verdicts, options.family)} {remedy}, or set l2 above zero for "
            "finite penalised coefficients.",
            errors.SeparationWarning,
        )
    if selection.poisson_limit:
        errors.warn(
            "The counts show no overdispersion about the selected model, so theta is infinite and "
            'the fit is Poisson\'s. Use family="poisson", or for counts that vary less than that '
            'family="quasipoisson".',
            errors.DataWarning,
        )


def _capped(columns: int, options: Options) -> str:
    ebic = "" if options.criterion == "ebic" else 'criterion="ebic" or '
    return (
        f"There are more columns than rows, so a large model could fit every row exactly. Only "
        f"models of up to {count(columns, 'column')} (n / log n) were searched. With so many "
        f"candidates, {ebic}criterion=CV() guards better against chance."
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
    elif selection.proof.gave_up:
        opening = (
            f"No valid {models} was found, and a proof is out of reach, so this is the closest "
            "seen. Give a time_limit to search on."
        )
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
