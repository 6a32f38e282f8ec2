"""Searches of each family's own kernels, against enumeration with the reference fit."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import holiform as hf
from holiform.criteria.information import Criterion
from holiform.engines.base import Budget, Clock
from holiform.engines.native import Native
from holiform.engines.native.runtime.ledger import Ledger
from holiform.engines.native.runtime.local_search import LocalSearch
from holiform.engines.native.runtime.plan import Plan
from holiform.fitting.penalty import Penalty
from holiform.problem.goal import Goal
from tests.engines.native.likelihood.cases import KINDS, draw, enumerated, every_kind, pose


def check(problem, sizes=None, **budget):
    """The best three of each size, and by BIC all that are near the best, are enumeration's."""
    sizes = tuple(sizes or range(len(problem.groups) + 1))
    everything = enumerated(problem, Goal(sizes))
    assert everything
    solutions = Native()._solve(problem, Goal(sizes, nbest=3), Budget(**budget))
    for size, solution in zip(sizes, solutions, strict=True):
        wanted = [found.objective for found in everything if len(found.subset) == size][:3]
        assert solution.proved
        assert [found.objective for found in solution.found] == pytest.approx(wanted, 1e-7, 1e-6)
    bic = Criterion("bic", problem.sample)
    scores = sorted(bic.value(found.objective, found.columns) for found in everything)
    (solution,) = Native()._solve(problem, Goal(sizes, 50, bic, within=5), Budget(**budget))
    wanted = [score for score in scores if score <= scores[0] + 5][:50]
    assert solution.proved
    assert [found.score for found in solution.found] == pytest.approx(wanted, 1e-7, 1e-5)


@every_kind
def test_factors_margins_rivals_and_significance(kind):
    data = draw(kind, 1).assign(e=lambda d: np.exp(d.b / 2))
    right, rules = "a * f + c + e + log(e) + d", [hf.MaxVIF(4)]
    check(pose(kind, data, right, "w", significance=0.1, rules=rules))


@every_kind
def test_penalties(kind):
    seed = KINDS.index(kind)
    data = draw(kind, 1 if kind.family in ("gamma", "inverse_gaussian") else seed, n=60)
    penalty = Penalty(l1=1.5 * (seed % 3 > 0), l2=0.5 * (seed % 3 < 2))
    check(pose(kind, data, "a + b + c + d + f", penalty=penalty), (2, 3))


@every_kind
def test_aliased_columns_and_frequencies(kind):
    data = draw(kind, 2, n=60).assign(n=lambda d: (2 * d.w).astype(int), c=lambda d: d.a - d.b)
    data["g"] = np.where(data.f == "q", "z", data.g)
    check(pose(kind, data, "a + b + c + f + g", frequencies="n", significance=0.3))


@pytest.mark.parametrize("kind", KINDS[:6], ids=str)
def test_a_likelihood_with_no_maximum(kind):
    """A level and a column hold only the lowest responses, or the first deaths, or none."""
    data = draw(kind, 3, n=60)
    rank = pd.Series(pd.factorize(data.y, sort=True)[0])
    lowest = data.event == 0 if kind.family == "cox" else rank == 0
    data["f"] = np.where(lowest & (data.u > 0), "z", data.f)
    data["e"] = 1.0 * (rank <= 3 if kind.family == "cox" else lowest & (data.h > 0))
    problem = pose(kind, data, "a + b + c + e + f", significance=0.2)
    assert problem.trial((0, 3, 4)).fit.separated
    check(problem)


@pytest.mark.parametrize("kind", KINDS[:5], ids=str)
def test_a_column_that_predicts_perfectly(kind):
    data = draw(kind, 4, n=40)
    data["e"] = pd.factorize(data.y, sort=True)[0] * -1.0
    check(pose(kind, data, "a + b + e + g"), (1, 2))


@pytest.mark.parametrize("l2", [0.0, 1e-3])
def test_terms_are_tested_at_the_best_of_two_thetas(l2):
    """One vast count: a small θ excuses it, and Poisson's limit, which is better, fits it."""
    data = draw(KINDS[5], 293, n=14, strength=3.0).assign(d=lambda d: 1.0 * (d.d > 1.5))
    penalty = Penalty(l2=l2)
    problem = pose(KINDS[5], data, "a + b + c + d + f", significance=0.3, penalty=penalty)
    assert problem.valid_trial((0, 1, 2, 3)).fit.family.distribution.theta == np.inf
    check(problem)


def test_what_is_constant_within_strata_has_no_rank():
    kind = KINDS[1]
    data = draw(kind, 5).assign(e=lambda d: 1.0 * (d.s == "i"), g=lambda d: d.s + d.g)
    check(pose(kind, data, "a + b + e + g + c", significance=0.5))


def test_risk_sets_that_do_not_overlap():
    kind = KINDS[1]._replace(ties="efron")
    data = draw(kind, 6)
    data[["start", "y"]] += 1000.0 * (data.u > 0).to_numpy()[:, None]
    data.loc[:4, ["start", "y", "event"]] = [500.0, 600.0, 0]  # never at risk
    check(pose(kind, data, "a + b + c + d + f", "w"))


@pytest.mark.parametrize("kind", [KINDS[0], KINDS[4], KINDS[5]], ids=str)
def test_threads_and_executors(kind, monkeypatch):
    monkeypatch.setattr("holiform.engines.native.runtime.threads._ALONE", 0.0)
    monkeypatch.setattr("holiform.engines.native.runtime.threads._SLICE", 0.0)
    monkeypatch.setattr("holiform.engines.native.runtime.worker._WORK", 100)
    monkeypatch.setattr("holiform.engines.native.runtime.schedule._AT_HOME", 0.0)
    problem = pose(kind, draw(kind, 7, n=60), "a + b + c + d + e + f")
    with ThreadPoolExecutor(2) as executor:
        check(problem, (2, 3), n_jobs=2, executor=executor)


@every_kind
def test_local_search_alone_finds_the_best_model(kind):
    problem = pose(kind, draw(kind, 1, n=200), "a + b + c + d + e + u + h + f + g")
    goal = Goal(tuple(range(10)), score=Criterion("bic", problem.sample))
    (best,) = Native()._solve(problem, goal, Budget())[0].found
    ledger = Ledger(plan := Plan(problem, goal, 1, Clock()))
    search = LocalSearch(plan, lambda: ledger.targets, 0)
    for _ in range(100):
        ledger.enter(search.run([None], 1e-9))
        if ledger.targets.incumbents.get(None) == best.subset:
            break
    assert len(best.subset) > 1
    assert ledger.targets.incumbents[None] == best.subset
