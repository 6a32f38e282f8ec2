"""`Surv` and `strata`, with the arguments and results that R's survival package gives them."""

from __future__ import annotations

import numpy as np

from holiform.data.columns import Column, as_factor, labelled
from holiform.errors import DataError
from holiform.formula.evaluate.invocation import Invocation, Option, numeric
from holiform.formula.language.deparse import spell
from holiform.support.arrays import Floats
from holiform.support.spelling import listing, spell_number


def surv(
    call: Invocation,
    time: Column,
    time2: Option = None,
    event: Option = None,
    type: Option = None,
    origin: Option = None,
) -> Column:
    """The columns time and event, or start, stop and event. The event is 0 or 1."""
    if event is None:
        time2, event = None, time2
    _check_type(call, type, counting=time2 is not None)
    start = 0.0 if origin is None else call.finite(origin)
    times = [_times(call, x) - start for x in (time, time2) if x is not None]
    status = np.ones(1) if event is None else _events(call, event)
    columns = np.column_stack(call.aligned(*times, status))
    if time2 is not None and (wrong := columns[:, 1] <= columns[:, 0]).any():
        first, last = map(spell_number, columns[wrong.argmax(), :2].tolist())
        count = int(wrong.sum())
        raise DataError(
            f"In {spell(call.node)} each stop must come after its start, and in {count} "
            f"row{'s' * (count > 1)} it does not: one starts at {first} and stops at {last}. "
            "Correct such rows, or leave them out."
        )
    return numeric(columns)


def strata(call: Invocation, *items: Column) -> Column:
    """A level for each combination that occurs, the last variable changing fastest."""
    if not items:
        raise call.misuse("needs the variables whose values make the strata")
    factors = [as_factor(call.flat(item)) for item in items]
    names = [""] * len(items)
    if call.learn(lambda: int(not all(item.coded for item in items))):
        names = [f"{spell(arg)}=" for arg in call.node.args]
    codes = np.column_stack(call.aligned(*(factor.values for factor in factors)))
    found, positions = np.unique(codes, axis=0, return_inverse=True)
    labels = [
        ", ".join(name + x.levels[j] for name, x, j in zip(names, factors, row, strict=True))
        for row in found[found.min(axis=1) >= 0]
    ]
    if len(set(labels)) < len(labels):
        raise DataError(f"Two strata of {spell(call.node)} get one label. Rename their levels.")
    place = np.where(found.min(axis=1) >= 0, np.cumsum(found.min(axis=1) >= 0) - 1, -1)
    return labelled("factor", place[positions.reshape(-1)], labels, labels)


def _check_type(call: Invocation, given: Option, counting: bool) -> None:
    if given is None:
        return
    text = call.labels(given)[0] if given.coded else ""
    if not text or not any(name.startswith(text) for name in ("right", "counting")):
        raise call.misuse(
            'takes type = "right" or "counting". There are no models for left or interval '
            "censoring, or for several states"
        )
    if "counting".startswith(text) != counting:
        raise call.misuse(
            'takes a time and an event for type = "right", and a start, a stop and an event for '
            'type = "counting"'
        )


def _times(call: Invocation, x: Column) -> Floats:
    if x.kind in ("date", "logical"):
        raise DataError(
            f"In {spell(call.node)} a time must be a number or a duration, and one is of type "
            f"{x.kind}. Give the times first and the event last, and subtract dates as in "
            "Surv(end - entry, event)."
        )
    return call.numbers(x)


def _events(call: Invocation, event: Column) -> Floats:
    """R reads 0 and 1, FALSE and TRUE, or 1 and 2 as censored and event."""
    name = spell(next(s for s, a in zip(call.node.args, call.args, strict=True) if a is event))
    if event.coded:
        raise DataError(
            f"In {spell(call.node)} the event holds categories, such as "
            f"{listing([repr(level) for level in event.levels[:3]])}. Say which is the event, as "
            f'in {name} == "{event.levels[-1]}".'
        )
    values = call.numbers(event)
    present = values[~np.isnan(values)]
    censored = call.learn(lambda: float(present.max(initial=0.0) == 2))
    if not np.isin(present, (censored, censored + 1)).all():
        found = [spell_number(x) for x in np.unique(present).tolist()]
        coding = "0 and 1, FALSE and TRUE, or 1 and 2"
        if call.mode != "fit":
            coding = f"{censored:g} and {censored + 1:g} as in the fit"
        raise DataError(
            f"In {spell(call.node)} censoring and the event must be coded {coding}, and {name} "
            f"has the values {listing(found)}. Say which is the event, as in {name} == {found[-1]}."
        )
    return values - censored
