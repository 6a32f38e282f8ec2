"""The text of R's `print` and `summary` for `lm` and `glm`, below the call."""

from __future__ import annotations

from collections.abc import Sequence

from holiform.results.estimates import Estimates
from holiform.results.text import rtables
from holiform.results.text.rnumbers import (
    format_general,
    format_number,
    format_numbers,
    format_pvalues,
    format_rounded,
    justify,
    zap_small,
)

DIGITS = 4
Folded = Sequence[tuple[str, range]]
"""The factors that get one line each, with the positions of their coefficients."""
MARK = "[c]"


def labels(estimates: Estimates) -> list[str]:
    """The coefficients' names, with a mark on those in a binding constraint."""
    return [name + f" {MARK}" * (j in estimates.marked) for j, name in enumerate(estimates.names)]


def coefficient_vector(estimates: Estimates, folded: Folded = ()) -> list[str]:
    names, shown = _shown(estimates, folded)
    cells = format_numbers(estimates.params[shown], DIGITS)
    return ["Coefficients:", *rtables.named_vector(names, cells, gap=2), *_folded_lines(folded)]


def _shown(estimates: Estimates, folded: Folded) -> tuple[list[str], list[int]]:
    hidden = {place for _, span in folded for place in span}
    shown = [place for place in range(len(estimates.names)) if place not in hidden]
    every = labels(estimates)
    return [every[place] for place in shown], shown


def _folded_lines(folded: Folded) -> list[str]:
    return [
        f"{name}: {len(span) + 1:,} levels, whose coefficients are in params"
        for name, span in folded
    ]


def glm_totals(estimates: Estimates) -> list[str]:
    return [
        f"Degrees of Freedom: {estimates.df_null} Total (i.e. Null);  "
        f"{estimates.df_resid} Residual",
        f"Null Deviance:\t    {format_rounded(estimates.null_deviance)} ",
        f"Residual Deviance: {format_rounded(estimates.deviance)} "
        f"\tAIC: {format_rounded(estimates.aic)}",
    ]


def spread(estimates: Estimates) -> list[str]:
    spread = estimates.spread
    assert spread is not None
    values = spread.values if spread.labels else zap_small(spread.values, DIGITS + 1)
    names = spread.labels or ("Min", "1Q", "Median", "3Q", "Max")
    heading = "Weighted Residuals:" if spread.weighted else "Residuals:"
    return [heading, *rtables.named_vector(names, format_numbers(values, DIGITS))]


def coefficient_table(estimates: Estimates, folded: Folded = ()) -> list[str]:
    names, shown = _shown(estimates, folded)
    letter = "z" if estimates.family.fixed_dispersion else "t"
    values, errors = rtables.estimate_cells(
        [estimates.params[shown].tolist(), estimates.bse[shown].tolist()], DIGITS
    )
    statistics = rtables.statistic_cells(estimates.tvalues[shown].tolist(), DIGITS)
    columns = {"Estimate": values, "Std. Error": errors, f"{letter} value": statistics}
    table = rtables.starred_table(
        names, columns, f"Pr(>|{letter}|)", estimates.pvalues[shown].tolist(), DIGITS
    )
    singular = f" ({len(estimates.aliased)} not defined because of singularities)"
    return ["Coefficients:" + singular * bool(estimates.aliased), *table, *_folded_lines(folded)]


def lm_footer(estimates: Estimates) -> list[str]:
    df = estimates.df_resid
    sigma = format_rounded(estimates.dispersion**0.5)
    lines = [f"Residual standard error: {sigma} on {df} degrees of freedom"]
    if not estimates.df_model:
        return lines
    lines.append(
        f"Multiple R-squared:  {format_general(estimates.rsquared)},"
        f"\tAdjusted R-squared:  {format_general(estimates.rsquared_adj)} "
    )
    if estimates.binding:
        return lines
    statistic, pvalue = estimates.f_test
    return [
        *lines,
        f"F-statistic: {format_general(statistic)} on {estimates.df_model} and "
        f"{format_number(df)} DF,  p-value: {format_pvalues([pvalue], DIGITS)[0]}",
    ]


def glm_footer(estimates: Estimates) -> list[str]:
    null, residual = format_numbers([estimates.null_deviance, estimates.deviance], DIGITS + 1)
    df_null, df_resid = justify([str(estimates.df_null), str(estimates.df_resid)])
    return [
        f"(Dispersion parameter for {estimates.family_title} family taken to be "
        f"{format_number(estimates.dispersion)})",
        "",
        f"    Null deviance: {null}  on {df_null}  degrees of freedom",
        f"Residual deviance: {residual}  on {df_resid}  degrees of freedom",
        f"AIC: {format_number(estimates.aic, DIGITS + 1)}",
        *(
            ("", f"Number of Fisher Scoring iterations: {estimates.iterations}")
            if estimates.iterations and not estimates.binding
            else ()
        ),
    ]
