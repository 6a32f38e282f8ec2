"""Seeded tables for the families that have a loss of their own, and R's call for each."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from holiform.families.family import find_family
from holiform.matrix import build_design
from holiform.problem.pose import build_problem

READ = """suppressMessages({library(survival); library(MASS); library(nnet)})
d <- read.csv("d.csv", stringsAsFactors = TRUE)
show <- function(...) cat(sprintf("%.15g", c(...)), "\\n")
"""
_COXPH = "coxph({}, d, weights = w, robust = FALSE, eps = 1e-11, ties = '%s')"
_POLR = "polr({}, d, weights = w, Hess = TRUE, control = list(reltol = 1e-15), method = '%s')"


class Case(NamedTuple):
    response: str
    fixed: str
    """What ends every formula."""
    options: dict
    in_r: str

    def formula(self, terms):
        return f"{self.response} ~ {' + '.join(terms) or '1'}{self.fixed}"

    @property
    def family(self):
        options = dict(self.options)
        return find_family(options.pop("family"), **options)

    def problem(self, terms, data, weights="w", frequencies=None, **options):
        design = build_design(self.formula(terms), data, weights=weights, frequencies=frequencies)
        return build_problem(design, self.family, **options)


CASES = {
    "efron": Case("Surv(time, event)", " + offset(o)", {"family": "cox"}, _COXPH % "efron"),
    "breslow": Case(
        "Surv(time, event)",
        " + strata(s)",
        {"family": "cox", "ties": "breslow"},
        _COXPH % "breslow",
    ),
    "counting": Case(
        "Surv(start, time, event)", " + strata(s)", {"family": "cox"}, _COXPH % "efron"
    ),
    "negbin": Case(
        "count",
        " + offset(o)",
        {"family": "negbin"},
        "glm.nb({}, d, weights = w, control = glm.control(1e-13, 100))",
    ),
    "logit": Case("ordered(grade)", " + offset(o)", {"family": "ordinal"}, _POLR % "logistic"),
    "probit": Case("ordered(grade)", "", {"family": "ordinal", "link": "probit"}, _POLR % "probit"),
    "multinomial": Case(
        "kind",
        "",
        {"family": "multinomial"},
        "multinom({}, d, weights = w, Hess = TRUE, trace = FALSE, reltol = 1e-15, maxit = 1000)",
    ),
}
every_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)


def draw(seed=0, n=150):
    """Correlated predictors a to e and a factor g, with a response for each case."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 5)) + 0.6 * rng.normal(size=(n, 1))
    data = pd.DataFrame(X * [1, 2, 0.5, 1, 1] + [0, 3, 0, -1, 0], columns=list("abcde"))
    data["g"], data["s"] = rng.choice(list("pqr"), n), rng.choice(list("uv"), n)
    data["o"], data["w"] = rng.normal(size=n) / 5, rng.integers(1, 4, n)
    eta = X @ [0.6, -0.45, 0.25, 0.1, 0] + 0.45 * (data.g == "q").to_numpy()
    data["time"] = np.ceil(12 * rng.exponential(np.exp(-eta)))
    data["event"] = (rng.random(n) < 0.7).astype(int)
    data["start"] = np.floor(data.time * rng.random(n) * (rng.random(n) < 0.6))
    data["count"] = rng.poisson(np.exp(1 + eta + data.o) * rng.gamma(2, 1 / 2, n))
    data["grade"] = np.digitize(1.5 * eta + rng.logistic(size=n), [-1, 0.3, 1.5])
    utility = np.column_stack([0 * eta, 1.5 * eta, X[:, 2] - eta / 2]) + rng.gumbel(size=(n, 3))
    return data.assign(kind=np.array(["x", "y", "z"])[utility.argmax(axis=1)])
