"""Gurobi against plain enumeration and the native engine, on every kind of goal."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest

import holiform as hf
from holiform.criteria.information import Criterion
from holiform.engines.base import Budget
from holiform.engines.gurobi import Gurobi
from holiform.engines.native import Native
from holiform.engines.pool import Pool, evaluate
from holiform.families.family import find_family
from holiform.fitting.penalty import Penalty
from holiform.matrix import build_design
from holiform.problem.conditions import Kind
from holiform.problem.goal import Goal
from holiform.problem.pose import build_problem
from holiform.selection.closest import Quality
from tests.support import needs_gurobi

pytestmark = needs_gurobi

FAMILIES = ["gaussian"] * 4 + ["poisson", "binomial", "quasipoisson", "quasibinomial"]
RULES = [
    hf.Together("a", "b"),
    hf.AtMostOne("a", "c", "g"),
    hf.AtLeastOne("d", "e"),
    hf.Requires("a", "d"),
    hf.Sign({"a": 1, "b": -1}),
    hf.MaxCorrelation(0.6),
    hf.MaxVIF(1.6),
    hf.MaxCondition(5),
    hf.NoMulticollinearity(0.3),
    hf.Significant(0.2, test="z"),
    hf.Linear(0.3),
    hf.Check(lambda model: "b" not in model.terms or model.pvalues.max() > 0.01),
]
EXACT = [
    Gurobi(),
    Gurobi(t_cut=True),
    Gurobi(big_m=None),
    Gurobi(big_m=None, t_cut=True),
    Gurobi(cuts="iterative"),
]


def random_problem(rng, family):
    n = int(rng.choice([9, 30, 60, 90])) if family == "gaussian" else int(rng.choice([30, 70]))
    X = rng.normal(size=(n, 5)) + rng.uniform(0, 1.2) * rng.normal(size=(n, 1))
    data = pd.DataFrame(X, columns=list("abcde"))
    data["g"] = rng.permutation(np.arange(n) % 3).astype(str)
    data["g"] = "g" + data["g"]
    eta = X @ (rng.normal(size=5) * (rng.random(5) < 0.7)) * 0.5 + 0.7 * (data["g"] == "g1")
    data["o"] = rng.normal(size=n) * 0.3
    if family == "gaussian":
        data["y"] = eta + rng.normal(size=n) * np.exp(rng.choice([0, 0.5]) * X[:, 0]) * 0.7
    elif "poisson" in family:
        data["y"] = rng.poisson(np.exp(np.minimum(eta, 4)))
    else:
        data["y"] = rng.binomial(1, 1 / (1 + np.exp(-2 * eta)))
    data["c"] = np.exp(data["c"] / 2) * 10.0 ** rng.integers(-3, 4)
    data["s"], data["twin"] = data["a"] - 2 * data["d"], data["b"]
    extras = ["log(c)", "a:g", "s", "twin", "poly(e, 2)", "offset(o)", "0"]
    formula = " + ".join(["y ~ a + b + c + d + e + g", *(x for x in extras if rng.random() < 0.3)])
    weights = rng.integers(1, 4, n).astype(float) if rng.random() < 0.3 else None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hf.HoliformWarning)
        by = str(rng.choice(["term", "term", "column"]))
        return build_problem(
            build_design(formula, data, weights=weights, by=by),
            find_family(family),
            include=["d"] * (rng.random() < 0.15),
            significance=rng.choice([None, 0.05, 0.3]),
            residuals=0.1 if family == "gaussian" and rng.random() < 0.4 else None,
            rules=[rule for rule in RULES if rng.random() < 0.15],
            penalty=Penalty(float(rng.choice([0, 0, 0, 0.5, 8])), float(rng.choice([0, 0, 0, 2]))),
        )


def random_goal(rng, problem):
    nbest, kind = int(rng.choice([1, 1, 3])), rng.integers(4)
    sizes = [(0, 1, 2, 3, 4), (1, 3), (2,), (3,)][rng.integers(4)]
    if kind == 0:
        name = str(rng.choice(["aic", "bic", "aicc", "ebic"]))
        return problem, Goal(sizes, nbest, Criterion(name, problem.sample))
    if kind == 1:
        quality = Quality(problem, hf.Closest(), problem.trial(()).fit.deviance)
        return problem.keeping(Kind.FIRM, Kind.OWN, Kind.SIGNIFICANCE), Goal(sizes, nbest, quality)
    return problem, Goal(sizes, nbest)


def enumerate_all(problem, goal):
    pools = [Pool(problem, goal) for _ in range(1 if goal.score else len(goal.sizes))]
    for place, k in enumerate(goal.sizes):
        for subset in itertools.combinations(range(len(problem.groups)), k):
            if found := evaluate(problem, goal, subset):
                pools[0 if goal.score else place].add(found)
    return [[found.subset for found in pool.ranked()] for pool in pools]


def subsets(solutions):
    return [[found.subset for found in solution.found] for solution in solutions]


@pytest.mark.parametrize("seed", range(39))
def test_gurobi_native_and_enumeration_agree(seed):
    rng = np.random.default_rng(seed)
    problem, goal = random_goal(rng, random_problem(rng, FAMILIES[seed % len(FAMILIES)]))
    expected = enumerate_all(problem, goal)
    for engine in (EXACT[seed % len(EXACT)], Native()):
        solutions = engine._solve(problem, goal, Budget())
        assert subsets(solutions) == expected, engine
        assert all(solution.proved and solution.gap == 0 for solution in solutions)


@pytest.mark.parametrize("seed", range(10))
def test_any_will_do_finds_a_subset_exactly_when_there_is_one(seed):
    problem = random_problem(np.random.default_rng(seed), "gaussian")
    goal = Goal((4, 5), any_will_do=True)
    solutions = Gurobi()._solve(problem, goal, Budget())
    found = [subset for listed in subsets(solutions) for subset in listed]
    assert bool(found) == any(enumerate_all(problem, goal))
    assert all(problem.valid_trial(subset) for subset in found)
    assert found or all(solution.proved for solution in solutions)


@pytest.mark.parametrize("seed", range(15))
def test_approximations_are_valid_unproved_and_within_their_gap(seed):
    rng = np.random.default_rng(1000 + seed)
    if seed % 3:
        method = ["equal", "area", "gap", "adaptive", "simultaneous"][seed % 5]
        engine = Gurobi(tangents=method, lines=4, cuts=["lazy", "iterative"][seed % 4 == 0])
    else:
        engine = Gurobi(big_m="sampled", t_cut=bool(seed % 2))
    problem = random_problem(rng, ["gaussian", "poisson", "binomial"][seed % 3])
    goal = Goal((2, 3), nbest=2)
    solutions = engine._solve(problem, goal, Budget())
    for solution, best in zip(solutions, enumerate_all(problem, goal), strict=True):
        assert len(solution.found) == len(best)
        assert solution.proved == (not best)
        if best:
            assert "is exact" in solution.caveat and "time" not in solution.caveat
            assert all(evaluate(problem, goal, found.subset) == found for found in solution.found)
            least = evaluate(problem, goal, best[0]).objective
            assert solution.found[0].objective * (1 - solution.gap) <= least * (1 + 1e-9) + 1e-9


@pytest.mark.parametrize("closeness", [1e-2, 1e-4, 1e-5, 1e-6, 3e-7, 1e-10])
@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_signal_hidden_in_a_near_dependency_is_found(closeness, masked, family):
    problem, goal = hidden_signal(closeness, masked, family), Goal((3,))
    solutions = Gurobi()._solve(problem, goal, Budget(20))
    assert solutions[0].proved
    assert subsets(solutions) == enumerate_all(problem, goal)


def hidden_signal(closeness, masked, family, seed=0):
    """If `masked`, other columns add up to the signal, so the whole matrix is exactly singular."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(50, 7)), columns=list("abcdefh"))
    hidden = data[list("defh")].sum(axis=1) / 2 if masked else rng.normal(size=50)
    data["near"] = data["a"] + closeness * hidden
    eta = hidden + 0.3 * data["c"] + 0.3 * rng.normal(size=50)
    data["y"] = eta if family == "gaussian" else rng.poisson(np.exp(eta))
    return build_problem(build_design("y ~ .", data), find_family(family))
