"""Seeded problems of the families whose kernels are not a plain GLM's, and their enumeration."""

import itertools
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from holiform.engines.pool import evaluate
from holiform.families.family import find_family
from holiform.matrix import build_design
from holiform.problem.pose import build_problem


class Kind(NamedTuple):
    family: str
    link: str | None = None
    left: str = "y"
    extra: str = " + offset(o)"
    ties: str | None = None

    def __str__(self):
        return "-".join(filter(None, (self.family, self.link, self.ties)))


KINDS = (
    Kind("cox", left="Surv(y, event)", ties="efron"),
    Kind("cox", left="Surv(start, y, event)", extra=" + strata(s) + offset(o)", ties="breslow"),
    Kind("ordinal", "logit"),
    Kind("ordinal", "probit"),
    Kind("multinomial", extra=""),
    Kind("negbin"),
    Kind("gamma", "inverse", extra=""),
    Kind("inverse_gaussian", extra=""),
)
every_kind = pytest.mark.parametrize("kind", KINDS, ids=str)


def draw(kind, seed, n=90, strength=1.0):
    """Correlated columns a to h, factors f and g, weights w, and a response with ties."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 7)) + 0.7 * rng.normal(size=(n, 1))
    data = pd.DataFrame(X, columns=list("abcdeuh"))
    data["f"], data["g"] = rng.choice(list("pqr"), n), rng.choice(list("xy"), n)
    data["s"], data["o"] = rng.choice(list("ij"), n), rng.normal(size=n) / 5
    data["w"] = rng.choice([0.5, 1.0, 2.0], n)
    eta = strength * (X[:, :4] @ [0.8, -0.6, 0.4, 0.2] + 0.7 * (data.f == "q").to_numpy())
    if kind.family == "cox":
        y = np.ceil(20 * (rng.exponential(size=n) * np.exp(-eta)) ** 0.5)
        start = np.floor(y * rng.random(n) * (rng.random(n) < 0.6))
        return data.assign(y=y, start=start, event=1 * (rng.random(n) < 0.7))
    if kind.family == "ordinal":
        codes = pd.qcut(eta + rng.logistic(size=n), [0, 0.2, 0.5, 0.65, 1], labels=False)
        return data.assign(y=pd.Categorical.from_codes(codes, list("ABCD"), ordered=True))
    if kind.family == "multinomial":
        utility = np.c_[0 * eta, eta, strength * (X[:, 1] - X[:, 4])] + rng.gumbel(size=(n, 3))
        return data.assign(y=pd.Categorical.from_codes(utility.argmax(axis=1), list("ABC")))
    if kind.family == "negbin":
        theta = (0.5, 3.0, 1e9)[seed % 3]
        return data.assign(y=rng.poisson(np.exp(1 + eta / 2) * rng.gamma(theta, 1 / theta, n)))
    return data.assign(y=10.0 ** (4 * (seed % 3 - 1)) * rng.gamma(5, np.exp(eta / 2) / 5))


def pose(kind, data, right, weights=None, frequencies=None, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        formula = f"{kind.left} ~ {right}{kind.extra}"
        design = build_design(formula, data, weights=weights, frequencies=frequencies)
        return build_problem(design, find_family(kind.family, kind.link, ties=kind.ties), **options)


def enumerated(problem, goal):
    """Every valid subset by the reference fit, best first."""
    everything = range(len(problem.groups))
    subsets = (s for size in goal.sizes for s in itertools.combinations(everything, size))
    found = filter(None, (evaluate(problem, goal, subset) for subset in subsets))
    return sorted(found, key=lambda item: item.score)
