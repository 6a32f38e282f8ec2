"""The definition of a valid subset against the oracle, where columns are aliased or separate."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from holiform.engines.pool import evaluate
from holiform.problem.goal import Goal
from tests.oracle import awkward_case
from tests.selection.posing import pose

pytestmark = pytest.mark.filterwarnings("ignore::holiform.errors.HoliformWarning")

FAMILIES = [("poisson", "log"), ("binomial", "logit"), ("quasipoisson", "log")]


def problem_of(formula, data, **given):
    design, options = pose(formula, data, **given)
    return options.problem(design)


def check(case, sizes):
    problem = problem_of(case.formula, case.data, **case.options)
    names = problem.labels.candidates
    assert list(names) == list(case.blocks)
    assert {names[j] for j in range(len(problem.groups)) if problem.separates(j)} == set(
        filter(case.separates, names)
    )
    for size in sizes:
        for subset in itertools.combinations(range(len(names)), size):
            terms = tuple(names[j] for j in subset)
            found, expected = evaluate(problem, Goal((size,)), subset), case.judge(terms)
            assert bool(found) == bool(expected and expected.valid), terms
            if found:
                assert found.columns == expected.columns, terms
                assert found.objective == pytest.approx(expected.objective, rel=1e-6), terms


@pytest.mark.parametrize("seed", range(1, 6))
def test_aliased_least_squares(seed):
    check(awkward_case(seed, rules=seed % 2, penalty=seed == 2), (3,))


@pytest.mark.parametrize("seed", range(20, 23))
def test_separating_terms(seed):
    check(awkward_case(seed, FAMILIES[seed % 3]), (2,))


@pytest.mark.parametrize(
    ("family", "saturated"), [("poisson", True), ("quasipoisson", False), ("gaussian", False)]
)
def test_only_a_fixed_dispersion_allows_a_saturated_model(family, saturated):
    table = {"r": list("aabb"), "c": list("uvuv"), "n": [50, 10, 12, 60]}
    problem = problem_of("n ~ r*c", table, family=family)
    assert problem.most_columns == 2 + saturated
    assert (problem.trial((0, 1, 2)) is not None) == saturated


def test_the_column_cap_counts_the_rank():
    table = {"y": np.arange(12.0) ** 2, "s": np.repeat(list("abc"), 4), "p": np.arange(12) // 2}
    problem = problem_of("y ~ s/factor(p)", table)
    assert len(replace(problem, column_cap=5).trial((0, 1)).fit.columns) == 5
    assert replace(problem, column_cap=4).trial((0, 1)) is None
    assert replace(problem, column_cap=1).trial((0,)) is None


@pytest.mark.parametrize("include", [(), "z"])
def test_one_row_among_many_decides_separation(include):
    rng = np.random.default_rng(0)
    y = rng.integers(2, size=20_000)
    ones, zeros = np.flatnonzero(y), np.flatnonzero(1 - y)
    data = pd.DataFrame({"y": y, "z": rng.normal(size=len(y)), "rare": 0.0, "mixed": 0.0})
    data.loc[ones[1:4], ["rare", "mixed"]] = 1.0
    data.loc[zeros[7], "mixed"] = 1.0
    data["split"] = 1e6 + y + rng.random(len(y))
    data["crossed"] = data.split.mask(data.index == zeros[11], 1e6 + 1.5)
    data["outlier"] = np.where(data.index == ones[5], 1e12, rng.normal(size=len(y)))
    data["beside"] = data.split - 5 * data.z
    problem = problem_of("y ~ .", data, family="binomial", include=include)
    found = {
        problem.labels.candidates[j] for j in range(len(problem.groups)) if problem.separates(j)
    }
    assert found == {"rare", "split"} | ({"beside"} if include else set())
