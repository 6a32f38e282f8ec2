"""Local search alone, with no tree behind it, against enumeration."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest

import holiform as hf
from holiform.criteria.information import Criterion
from holiform.engines.base import Clock
from holiform.engines.native.runtime.ledger import Ledger
from holiform.engines.native.runtime.local_search import LocalSearch
from holiform.engines.native.runtime.plan import Plan
from holiform.engines.pool import evaluate
from holiform.problem.goal import Goal
from tests.engines.native.test_hard_numbers import problem_of
from tests.oracle import awkward_case, random_case


def posed(case):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hf.HoliformWarning)
        source = hf.fit(case.formula, case.data, time_limit=1e-6, **case.options)._source
    return source.options.problem(source.design)


def reaches(problem, goal, score, steps=4000):
    """Whether local search finds a valid subset this good, within so many of its steps."""
    plan = Plan(problem, goal, 1, Clock())
    ledger = Ledger(plan)
    search = LocalSearch(plan, lambda: ledger.targets, seed=0)
    ((key, pool),) = ledger.pools.items()
    for _ in range(steps):
        ledger.enter(search.run([key], 0.0))
        if pool and pool.best.score <= score + 1e-7 * abs(score):
            assert evaluate(problem, goal, pool.best.subset).score == pytest.approx(score)
            return True
    return False


def assert_reaches_the_optimum(problem, size):
    everything = range(len(problem.groups))
    sizes = tuple(range(not problem.sample.intercept, len(everything) + 1))
    goals = [Goal((size,))]
    goals += [] if problem.penalty else [Goal(sizes, 1, Criterion("bic", problem.sample))]
    for goal in goals:
        subsets = (s for k in goal.sizes for s in itertools.combinations(everything, k))
        scores = [found.score for s in subsets if (found := evaluate(problem, goal, s))]
        assert (
            reaches(problem, goal, min(scores)) if scores else not reaches(problem, goal, 1e99, 50)
        )


@pytest.mark.parametrize("seed", range(800, 816))
def test_least_squares_under_every_rule_and_penalty(seed):
    case = random_case(seed, rules=seed % 2, penalty=seed % 4 == 3)
    assert_reaches_the_optimum(posed(case), 2 + seed % 3)


@pytest.mark.parametrize("family", ["binomial logit", "poisson log", "gamma log"])
@pytest.mark.parametrize("seed", [820, 821])
def test_likelihoods(seed, family):
    assert_reaches_the_optimum(posed(random_case(seed, tuple(family.split()), rules=seed % 2)), 3)


@pytest.mark.parametrize("seed", [830, 831, 832])
def test_aliased_terms(seed):
    assert_reaches_the_optimum(posed(awkward_case(seed)), 3)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_an_interaction_is_found_among_too_many_columns_to_anneal_at_once(family):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(300, 32))).add_prefix("x")
    eta = (data.x3 * data.x17 + data.x8) / 2
    data["y"] = rng.poisson(np.exp(eta)) if family == "poisson" else eta + rng.normal(size=300) / 2
    problem = problem_of(data, "y ~ .^2", family, significance=0.05)
    names = problem.labels.candidates
    planted = tuple(sorted(map(names.index, ["x3", "x8", "x17", "x3:x17"])))
    goal = Goal((4,))
    assert reaches(problem, goal, evaluate(problem, goal, planted).score)


def test_a_planted_model_is_found_among_far_more_columns_than_rows():
    rng, planted = np.random.default_rng(0), tuple(range(0, 2000, 400))
    data = pd.DataFrame(rng.normal(size=(120, 2000))).add_prefix("x")
    data["y"] = rng.normal(size=120) + 2 * data[[f"x{j}" for j in planted]].sum(axis=1)
    problem, goal = problem_of(data, "y ~ .", "gaussian", significance=0.05), Goal((5,))
    assert reaches(problem, goal, evaluate(problem, goal, planted).score, steps=100)
