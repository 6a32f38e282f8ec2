"""The screens that pass over the rows reject just the subsets that the definitions do."""

import numpy as np
import pytest

import holiform as hf
from holiform.engines.base import Budget
from holiform.engines.native import Native
from holiform.engines.native.runtime import ledger
from holiform.families.family import find_family
from holiform.matrix import build_design
from holiform.problem.goal import Goal
from holiform.problem.pose import build_problem
from holiform.problem.vcov import read_vcov
from tests.problem.limited import scores, table

COVARIANCES = [
    "HC0",
    "HC1",
    "HC2",
    "HC3",
    hf.Cluster("firm"),
    hf.Cluster("firm", "year"),
    hf.HAC(3),
]


def panel(seed, family):
    data, _ = table(seed, family, count=4, n=100)
    rows = np.arange(len(data))
    return data.assign(firm=rows // 5, year=rows % 12, times=1 + rows % 3)


def check(problem, monkeypatch, near_the_limit=1):
    """Listing every valid subset, the search asks the definitions about almost no others."""
    answers, evaluate = [], ledger.evaluate

    def recorded(asked, *rest):
        found = evaluate(asked, *rest)
        answers.append(found is not None or not asked.conditions)
        return found

    monkeypatch.setattr(ledger, "evaluate", recorded)
    sizes = tuple(range(1, len(problem.groups) + 1))
    solutions = Native()._solve(problem, Goal(sizes, 100), Budget())
    found = sorted(model.score for solution in solutions for model in solution.found)
    assert found == pytest.approx(scores(problem, Goal(sizes)))
    assert len(found) < len(scores(problem.keeping(), Goal(sizes))) - 3
    assert answers.count(False) <= near_the_limit


def robust_problem(formula, data, family, vcov, link=None, **shaping):
    design, sandwich = build_design(formula, data, **shaping), read_vcov(vcov, data)
    return build_problem(design, find_family(family, link), significance=0.1, sandwich=sandwich)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize(("seed", "vcov"), list(enumerate(COVARIANCES)), ids=str)
def test_a_sandwich(family, seed, vcov, monkeypatch):
    shaping = [{}, {"weights": "w"}, {"weights": "w", "frequencies": "times"}][seed % 3]
    formula = "y ~ a * b + c + g + offset(o)" + " - 1" * (seed == 4)
    check(robust_problem(formula, panel(seed, family), family, vcov, **shaping), monkeypatch)


def test_the_effects_of_the_clusters_have_no_variance(monkeypatch):
    data = panel(0, "gaussian")
    formula = "y ~ a + b + c + factor(firm)"
    check(robust_problem(formula, data, "gaussian", hf.Cluster("firm")), monkeypatch)


def test_a_row_of_leverage_one(monkeypatch):
    data = panel(0, "gaussian").assign(first=lambda rows: (rows.index == 0) * 1.0)
    data.loc[0, "y"] += 20
    check(robust_problem("y ~ a + b + c + first", data, "gaussian", "HC3"), monkeypatch)


@pytest.mark.parametrize(
    ("order", "weights", "end"), [(1, None, ""), (3, "w", ""), (2, "w", "- 1")]
)
def test_autocorrelation(order, weights, end, monkeypatch):
    data = panel(1, "gaussian")
    data["wave"] = np.sin(np.arange(len(data)) / 4)
    data["y"] += 1.5 * data["wave"]
    design = build_design(f"y ~ a + b + c + d + wave {end}", data, weights=weights)
    rules = [hf.Independent(0.05, order)]
    check(build_problem(design, find_family("gaussian"), rules=rules), monkeypatch)
