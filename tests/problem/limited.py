"""Seeded tables with random limits on their coefficients."""

import itertools

import numpy as np
import pandas as pd

import holiform as hf
from holiform.engines.pool import evaluate
from holiform.families.family import find_family
from holiform.matrix import build_design
from holiform.problem.pose import build_problem

NAMES = list("abcdefhijk")


def table(seed, family="gaussian", count=6, n=90):
    """Correlated columns of unlike scales, a factor g, weights w and an offset o."""
    rng = np.random.default_rng(seed)
    Z = rng.normal(size=(n, count)) + 0.7 * rng.normal(size=(n, 1)) * rng.normal(size=count)
    scales = 10.0 ** rng.integers(-1, 2, count)
    data = pd.DataFrame((Z + rng.integers(0, 2, count)) * scales, columns=NAMES[:count])
    data["g"], data["w"] = rng.choice(list("pqr"), n), rng.integers(1, 4, n)
    data["o"] = rng.normal(size=n) / 5
    eta = Z @ (0.5 * rng.normal(size=count) * (rng.random(count) < 0.7))
    eta += 0.7 * (data.g == "q") - 0.5 * (data.g == "r")
    responses = {
        "gaussian": lambda: eta + rng.normal(size=n),
        "poisson": lambda: rng.poisson(np.exp(0.6 * eta)),
        "binomial": lambda: (eta + 0.7 * rng.logistic(size=n) > 0) * 1,
        "gamma": lambda: rng.gamma(3, np.exp(0.5 * eta)),
    }
    return data.assign(y=responses[family]()), dict(zip(NAMES, 1 / scales, strict=False))


def limits(seed, units):
    """Signs alone for every third seed; otherwise any bounds, with up to two sums."""
    rng, bounds, rules = np.random.default_rng(seed), {}, []
    shapes = [(0, None), (None, 0), (None, None), (-0.2, 0.2), (0.1, None), (0, 0.3), (0.2, 0.2)]
    for name, unit in (units | {"g": 1}).items():
        pair = shapes[rng.integers(len(shapes) if seed % 3 else 3)]
        bounds[name] = tuple(None if side is None else side * unit for side in pair)
    if seed % 6 == 1:
        bounds["(Intercept)"] = (0.2, None)
    for _ in range(seed % 3):
        named = rng.choice([*units, "gq"], 3, replace=False).tolist()
        weights = {name: rng.choice([1, -1, 2]) / units.get(name, 1) for name in named}
        sides = [(0.3, 0.3), (0, 0), (None, 0.1), (-0.1, 0.2), (0.2, None)][rng.integers(5)]
        rules.append(hf.Constraint(weights, *sides))
    return [hf.Bounds(bounds), *rules]


def pose(formula, data, family="gaussian", link=None, weights=None, **options):
    design = build_design(formula, data, weights=weights)
    return build_problem(design, find_family(family, link), **options)


def subsets(problem, sizes=None):
    count = len(problem.groups)
    for size in range(count + 1) if sizes is None else sizes:
        yield from itertools.combinations(range(count), size)


def scores(problem, goal):
    """Those of every valid subset by the definitions, lowest first."""
    found = (evaluate(problem, goal, subset) for subset in subsets(problem, goal.sizes))
    return sorted(model.score for model in found if model)
