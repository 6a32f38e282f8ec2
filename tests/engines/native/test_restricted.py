"""The search within limits on coefficients, against the definitions on every subset."""

import numpy as np
import pandas as pd
import pytest

import holiform as hf
from holiform.criteria.information import Criterion
from holiform.engines.base import Budget
from holiform.engines.native import Native
from holiform.engines.native.runtime import ledger
from holiform.fitting.penalty import Penalty
from holiform.fitting.sandwich import Heteroskedastic
from holiform.problem.goal import Goal
from tests.families import tables
from tests.problem.limited import limits, pose, scores, table


def random_problem(seed, family="gaussian", link=None, count=5):
    data, units = table(seed, family, count)
    rules, terms = limits(seed, units), [*units, "g"]
    rules += [hf.Sign({"b": 1})] * (seed % 7 == 3)
    if seed % 8 == 5:  # a column that others explain, and so a factor that may lose one
        data, terms = data.assign(twin=(data.g == "q") + data.a * units["a"]), [*terms, "twin"]
    return pose(
        f"y ~ {' + '.join(terms)}" + " + offset(o)" * (seed % 5 == 0),
        data,
        family,
        link,
        "w" if seed % 4 == 1 else None,
        rules=rules,
        significance=0.1 if seed % 2 else None,
        penalty=[None, None, None, Penalty(l2=3), Penalty(2, 1)][seed % 5],
        sandwich=Heteroskedastic(1) if seed % 11 == 9 else None,
    )


def check(problem, engine=Native(), nbest=3):  # noqa: B008
    sizes = tuple(range(len(problem.groups) + 1))
    for size, solution in zip(
        sizes, engine._solve(problem, Goal(sizes, nbest), Budget()), strict=True
    ):
        assert solution.proved
        expected = scores(problem, Goal((size,)))[:nbest]
        assert [found.score for found in solution.found] == pytest.approx(expected, rel=1e-7)
    if not problem.penalty:
        goal = Goal(sizes, nbest, Criterion("aic", problem.sample))
        (solution,) = engine._solve(problem, goal, Budget())
        expected = scores(problem, goal)[:nbest]
        assert [found.score for found in solution.found] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("seed", range(15))
def test_least_squares(seed):
    check(random_problem(seed), nbest=1 + seed % 2)


@pytest.mark.parametrize("seed", range(20, 25))
def test_a_likelihood(seed):
    check(random_problem(seed, "binomial", count=4), nbest=1 + seed % 2)


def test_the_negative_binomial_leaves_its_limits_to_the_definitions():
    rules = [hf.Bounds({"a": (None, 0.3), "b": (0, None)})]
    case = tables.CASES["negbin"]
    check(case.problem("abc", tables.draw(n=80), rules=rules, significance=0.05), nbest=1)


def wrong_signs(count=32, n=300):
    """Half of the strong effects have the sign that the bounds forbid."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, count)) + 0.5 * rng.normal(size=(n, 1))
    data = pd.DataFrame(X).add_prefix("x")
    bounds = hf.Bounds(dict.fromkeys(data, (0, None)))
    return data.assign(y=X @ np.resize([1, -0.6], count) + rng.normal(size=n)), bounds


@pytest.mark.parametrize(("significance", "dependent"), [(None, 0), (0.05, 0), (0.05, 1)])
def test_nodes_are_bounded_and_leaves_judged_within_the_limits(
    monkeypatch, significance, dependent
):
    data, bounds = wrong_signs()
    if dependent:
        data["x31"] = data.x27 + data.x29
    problem, asked = pose("y ~ .", data, rules=[bounds], significance=significance), []
    evaluate = ledger.evaluate
    monkeypatch.setattr(ledger, "evaluate", lambda *given: asked.append(1) or evaluate(*given))
    goal = Goal(tuple(range(33)), 1, Criterion("bic", problem.sample))
    (solution,) = Native()._solve(problem, goal, Budget())
    assert solution.proved
    assert solution.nodes < 20_000  # nearly every subset beats the answer when it is not bounded
    assert len(asked) < 100


def test_terms_that_rest_on_zero_tie_in_formula_order():
    data, bounds = wrong_signs()
    problem = pose("y ~ .", data, rules=[bounds])
    whole = problem.trial(tuple(range(32))).fit
    support = set(np.flatnonzero(whole.coef[:32]).tolist())
    fillers = [j for j in range(32) if j not in support][: 24 - len(support)]
    (solution,) = Native()._solve(problem, Goal((24,)), Budget())
    assert solution.found[0].subset == tuple(sorted({*support, *fillers}))
    assert solution.nodes < 20_000
