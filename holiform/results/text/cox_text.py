"""The text of R's `print` and `summary` for `coxph`, below the call."""

from __future__ import annotations

import numpy as np
from scipy import special

from holiform.results.survival.estimates import CoxEstimates
from holiform.results.text import rtables
from holiform.results.text.rnumbers import format_number, format_numbers, format_pvalues, round_to
from holiform.results.text.rtext import DIGITS, labels


def short_form(estimates: CoxEstimates) -> list[str]:
    if not estimates.names:
        return _null_model(estimates)
    columns = _columns(estimates) | {"p": format_pvalues(estimates.pvalues, DIGITS - 1)}
    ratio, df = estimates.null_deviance - estimates.deviance, estimates.rank
    return [
        *rtables.matrix(labels(estimates), columns),
        "",
        f"Likelihood ratio test={_rounded(ratio, 2)}  on {df} df, p={_pvalue(ratio, df, DIGITS)}",
        _counts(estimates),
    ]


def long_form(estimates: CoxEstimates) -> list[str]:
    if not estimates.names:
        return _null_model(estimates)
    names, pvalues = labels(estimates), estimates.pvalues.tolist()
    params, reach = estimates.params, estimates.covariance.quantile(0.95) * estimates.bse
    logs = {"exp(coef)": params, "exp(-coef)": -params}
    logs |= {"lower .95": params - reach, "upper .95": params + reach}
    with np.errstate(over="ignore"):
        ratios = {name: format_numbers(np.exp(x), DIGITS) for name, x in logs.items()}
    return [
        f"  {_counts(estimates)}",
        "",
        *rtables.starred_table(names, _columns(estimates), "Pr(>|z|)", pvalues, DIGITS),
        "",
        *rtables.matrix(names, ratios),
        "",
        f"Concordance= {_rounded(estimates.concordance, 3)}  "
        f"(se = {_rounded(estimates.concordance_error, 3)} )",
        *_tests(estimates),
    ]


def _null_model(estimates: CoxEstimates) -> list[str]:
    likelihood = f"  log likelihood= {format_number(estimates.llf)} "
    return ["Null model", likelihood, f"  n= {format_number(estimates.nobs)} "]


def _counts(estimates: CoxEstimates) -> str:
    return f"n= {estimates.nobs}, number of events= {estimates.events} "


def _columns(estimates: CoxEstimates) -> dict[str, list[str]]:
    with np.errstate(over="ignore"):
        numbers = {"coef": estimates.params, "exp(coef)": np.exp(estimates.params)}
    numbers["se(coef)"] = estimates.usual.standard_errors
    if estimates.robust is not None:
        numbers["robust se"] = np.nan_to_num(estimates.bse)
    cells = rtables.estimate_cells([x.tolist() for x in numbers.values()], DIGITS)
    statistics = rtables.statistic_cells(estimates.tvalues.tolist(), DIGITS)
    return dict(zip(numbers, cells, strict=True)) | {"z": statistics}


def _tests(estimates: CoxEstimates) -> list[str]:
    df = estimates.rank
    lines = [
        f"{name:<21}= {_rounded(value, 2)}  on {df} df,   p={_pvalue(value, df, 1)}"
        for name, value in (
            ("Likelihood ratio test", estimates.null_deviance - estimates.deviance),
            ("Wald test", estimates.wald),
            ("Score (logrank) test", estimates.score),
        )
    ]
    if estimates.robust is None:
        return lines
    score = estimates.robust_score
    lines[-1] += f",   Robust = {_rounded(score, 2)}  p={_pvalue(score, df, 1)}"
    return [
        *lines,
        "",
        "  (Note: the likelihood ratio and score tests assume independence of",
        "     observations within a cluster, the Wald and robust score tests do not).",
    ]


def _rounded(value: float, decimals: int) -> str:
    return format_number(round_to(value, decimals), DIGITS)


def _pvalue(statistic: float, df: int, digits: int) -> str:
    return format_pvalues([float(special.chdtrc(df, np.maximum(statistic, 0)))], digits)[0]
