"""The text of R's `print` and `summary` for `polr` and `multinom`, below the call."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

from holiform.results.class_estimates import ClassEstimates, MultinomialEstimates, OrdinalEstimates
from holiform.results.text import rtables
from holiform.results.text.rnumbers import format_decimals, format_numbers, round_to
from holiform.results.text.rtext import DIGITS, labels
from holiform.support.arrays import Floats

_HEADINGS = ("Value", "Std. Error", "t value")


def ordinal_short(estimates: OrdinalEstimates) -> list[str]:
    count, names, values = (
        len(estimates.names) - estimates.free,
        labels(estimates),
        estimates.params,
    )
    slopes = ["No coefficients"]
    if count:
        slopes = ["Coefficients:", *_vector(names[:count], values[:count])]
    thresholds = ["Intercepts:", *_vector(names[count:], values[count:])]
    return [*slopes, "", *thresholds, "", *_footer(estimates, 2)]


def ordinal_long(estimates: OrdinalEstimates) -> list[str]:
    count, names = len(estimates.names) - estimates.free, labels(estimates)
    numbers = dict(
        zip(_HEADINGS, (estimates.params, estimates.bse, estimates.tvalues), strict=True)
    )
    slopes = ["No coefficients"]
    if count:
        cells = {name: format_numbers(values[:count], DIGITS) for name, values in numbers.items()}
        slopes = ["Coefficients:", *rtables.matrix(names[:count], cells)]
    # R formats the whole table at once, shows the last rows, and aligns that text to the left.
    every = format_numbers(round_to(x, DIGITS) for x in itertools.chain(*numbers.values()))
    width, columns = len(every[0]), {}
    for place, name in enumerate(_HEADINGS):
        own = every[place * len(names) + count : (place + 1) * len(names)]
        columns[name.ljust(width)] = [cell.ljust(len(name)) for cell in own]
    thresholds = ["Intercepts:", *rtables.matrix(names[count:], columns)]
    return [*slopes, "", *thresholds, "", *_footer(estimates, 2)]


def multinomial_short(estimates: MultinomialEstimates) -> list[str]:
    if len(estimates.classes) == 2:
        table = _vector(estimates.columns, estimates.params)
    else:
        table = _by_class(estimates, estimates.params)
    return ["Coefficients:", *table, "", *_footer(estimates, 0)]


def multinomial_long(estimates: MultinomialEstimates) -> list[str]:
    if len(estimates.classes) == 2:
        cells = {"Values": format_numbers(estimates.params)}
        cells["Std. Err."] = format_numbers(estimates.bse)
        tables = rtables.matrix(estimates.columns, cells)
    else:
        values, errors = (_by_class(estimates, x) for x in (estimates.params, estimates.bse))
        tables = [*values, "", "Std. Errors:", *errors]
    return ["Coefficients:", *tables, "", *_footer(estimates, 0)]


def _vector(names: Sequence[str], values: Floats) -> list[str]:
    return rtables.named_vector(names, format_numbers(values))


def _by_class(estimates: MultinomialEstimates, values: Floats) -> list[str]:
    columns = zip(estimates.columns, estimates.by_class(values).T, strict=True)
    cells = {rtables.escaped(name): format_numbers(own) for name, own in columns}
    return rtables.matrix(estimates.classes[1:], cells)


def _footer(estimates: ClassEstimates, decimals: int) -> list[str]:
    return [
        f"Residual Deviance: {format_decimals(estimates.deviance, decimals)} ",
        f"AIC: {format_decimals(estimates.aic, decimals)} ",
    ]
