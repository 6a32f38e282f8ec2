"""Dependent, ill-conditioned, wide, tied and separated problems, against enumeration."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from statsmodels.datasets import longley

import holiform as hf
from holiform.criteria.information import Criterion
from holiform.engines.base import Budget
from holiform.engines.native import Native
from holiform.engines.native.perspective import relaxations
from holiform.engines.native.perspective.search import Perspective
from holiform.engines.pool import Pool, evaluate
from holiform.families.family import find_family
from holiform.fitting.penalty import Penalty
from holiform.matrix import build_design
from holiform.problem.goal import Goal
from holiform.problem.pose import build_problem
from tests.oracle import FAMILIES


def frame(X, y):
    return pd.DataFrame(X).add_prefix("x").assign(y=y)


def problem_of(data, formula="y ~ .", family="gaussian", link=None, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hf.DataWarning)
        return build_problem(build_design(formula, data), find_family(family, link), **options)


def assert_same_as_enumeration(problem, goal):
    """Every subset goes through the reference fit, with no bound or screen in the way."""
    pools = {k: Pool(problem, goal) for k in (goal.sizes if goal.score is None else [None])}
    for k in goal.sizes:
        for subset in itertools.combinations(range(len(problem.groups)), k):
            if found := evaluate(problem, goal, subset):
                pools[k if goal.score is None else None].add(found)
    solutions = Native()._solve(problem, goal, Budget(limit=120))
    for pool, solution in zip(pools.values(), solutions, strict=True):
        assert solution.proved
        assert [f.subset for f in solution.found] == [f.subset for f in pool.ranked()]


def assert_exact(problem, sizes):
    assert_same_as_enumeration(problem, Goal(tuple(sizes), nbest=2))
    assert_same_as_enumeration(problem, Goal((sizes[-1],)))
    if not problem.penalty:
        assert_same_as_enumeration(problem, Goal(tuple(sizes), 1, Criterion("bic", problem.sample)))


@pytest.mark.parametrize("level", [None, 0.05])
@pytest.mark.parametrize("closeness", [0, 1e-12, 1e-9, 1e-6, 1e-5, 1e-4, 1e-2])
def test_the_response_hides_in_the_difference_of_near_twins(closeness, level):
    rng = np.random.default_rng(1)
    X, hidden = rng.normal(size=(40, 10)), rng.normal(size=(40, 2))
    X[:, 3] = X[:, 0] + closeness * hidden[:, 0]
    X[:, 7] = X[:, 1] - X[:, 2] + closeness * hidden[:, 1]
    y = hidden @ [3, 2] + X[:, 5] + 0.3 * rng.normal(size=40)
    assert_exact(problem_of(frame(X, y), significance=level), range(1, 7))


@pytest.mark.parametrize("start", [0, 20, 1950])
def test_raw_powers(start):
    x = start + np.linspace(1, 30, 45)
    data = pd.DataFrame(
        {"x": x, "y": np.sin(x / 4) + np.random.default_rng(2).normal(size=45) / 20}
    )
    formula = "y ~ x + " + " + ".join(f"I(x^{power})" for power in range(2, 10))
    assert_exact(problem_of(data, formula, significance=0.05), range(1, 7))


@pytest.mark.parametrize("seed", [*range(3000, 3018), 3026, 3636])
def test_random_near_dependencies_and_scales(seed):
    """Several weak directions at once, in every family, on few rows."""
    rng = np.random.default_rng(seed)
    n, p = int(rng.choice([14, 25, 80])), 10
    X = rng.normal(size=(n, p)) + rng.choice([0, 3]) * rng.normal(size=(n, 1))
    for _ in range(rng.integers(4)):
        a, b, c = rng.choice(p, 3, replace=False)
        X[:, a] = X[:, b] * rng.normal() + rng.choice([0, 1e-4, 1]) * X[:, c]
        X[:, a] += rng.choice([0, 1e-10, 1e-7, 1e-5, 1e-3]) * rng.normal(size=n)
    if rng.random() < 0.4:
        X[:, 0] = rng.random(n) < 0.2
    eta = X[:, :4] @ rng.normal(size=4)
    eta = eta / eta.std() * rng.choice([1, 3])
    X = X * 10.0 ** rng.integers(-6, 6, p)
    X[:, 1] += rng.choice([0, 1e6]) * X[:, 1].std()
    family, link = [("gaussian", None), ("gaussian", None), *FAMILIES][seed % 9]
    y = {
        "gaussian": lambda: eta + rng.choice([1e-5, 1]) * rng.normal(size=n),
        "poisson": lambda: rng.poisson(np.exp(eta)),
        "binomial": lambda: eta + rng.logistic(size=n) > 0,
        "gamma": lambda: rng.gamma(1, np.exp(eta)),
    }[family.removeprefix("quasi")]()
    problem = problem_of(frame(X, y), family=family, link=link, significance=[None, 0.2][seed % 2])
    sizes = (2, 4, 5, 6) if family == "gaussian" else (2, 3, 4)
    assert_same_as_enumeration(problem, Goal(sizes, nbest=1 + seed % 3 // 2))


def test_longley():
    problem = problem_of(longley.load_pandas().data, "TOTEMP ~ . + log(.)", significance=0.05)
    assert_exact(problem, range(1, 7))


@pytest.mark.parametrize("penalty", [Penalty(), Penalty(l2=0.5), Penalty(l1=0.5)], ids=str)
@pytest.mark.parametrize(("n", "p", "k"), [(6, 10, 4), (9, 14, 4), (12, 12, 5)])
def test_more_columns_than_rows(n, p, k, penalty):
    rng = np.random.default_rng(n)
    X = rng.normal(size=(n, p))
    problem = problem_of(frame(X, X[:, 0] + rng.normal(size=n)), penalty=penalty)
    assert_exact(problem, range(1, k + 1))


def test_far_more_columns_than_rows():
    rng = np.random.default_rng(3)
    X = rng.normal(size=(15, 260))
    y = X[:, 7] - X[:, 200] + rng.normal(size=15)
    centred = X - X.mean(0)
    pairs = np.array(list(itertools.combinations(range(260), 2)))
    bases = np.linalg.qr(centred.T[pairs].transpose(0, 2, 1))[0]
    best = pairs[np.square((y - y.mean()) @ bases).sum(axis=1).argmax()]
    assert hf.fit("y ~ .", frame(X, y), k=2, significance=None).terms == [f"x{j}" for j in best]


@pytest.mark.parametrize("seed", range(6))
def test_bounds_that_know_k(seed):
    """Nearly orthogonal columns of equal effect are where the shares prune most."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(300, 12))
    y = X[:, :8].sum(axis=1) + 3 * rng.normal(size=300)
    assert_exact(problem_of(frame(X, y), penalty=Penalty(l2=20.0 * (seed % 2))), range(2, 10))


@pytest.mark.parametrize("seed", range(10))
def test_the_dual_bound_on_deep_trees(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(int(rng.choice([60, 400])), 16))
    X[:, 1:] += rng.choice([0, 0.6]) * X[:, :-1]
    y = X @ rng.choice([0, 1, 1, -1, 3], 16) + rng.choice([1, 10]) * rng.normal(size=len(X))
    X, y = X - X.mean(0), y - y.mean()
    gram, rhs, data = X.T @ X, X.T @ y, frame(X, y)
    path = hf.fit("y ~ .", data, range(5, 13), significance=None).path
    for k in range(5, 13):
        subsets = np.array(list(itertools.combinations(range(16), k)))
        coef = np.linalg.solve(gram[subsets[:, :, None], subsets[:, None]], rhs[subsets, None])
        best = np.sort(y @ y - (coef[..., 0] * rhs[subsets]).sum(axis=1))[:3]
        alone = hf.fit("y ~ .", data, k, significance=None, nbest=3).runners_up
        assert list(alone["deviance"]) == pytest.approx(best, rel=1e-9)
        assert path["deviance"][k] == pytest.approx(best[0], rel=1e-9)


@pytest.mark.parametrize("noise", [0, 1e-9, 1e-6])
def test_perfect_and_nearly_perfect_fits(noise):
    rng = np.random.default_rng(4)
    X = rng.normal(size=(30, 9))
    y = X[:, 4] + 2 * X[:, 6] + noise * rng.normal(size=30)
    assert_exact(problem_of(frame(X, y)), range(1, 5))


@pytest.mark.parametrize("options", [{}, {"l1": 30.0}], ids=["perfect fit", "lasso zeros"])
def test_countless_ties_go_to_the_first_in_formula_order(options):
    X = np.random.default_rng(5).normal(size=(120, 60))
    data = frame(X, X[:, 30] + X[:, 50])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hf.HoliformWarning)
        model = hf.fit("y ~ .", data, k=12, significance=None, **options)
    assert model.status == "optimal"
    assert model.terms == [f"x{j}" for j in (*range(10), 30, 50)]


def test_duplicate_columns_tie_in_formula_order():
    rng = np.random.default_rng(6)
    X = rng.normal(size=(30, 4))
    data = frame(np.hstack([X, 3 * X]), X @ [1, 2, 0, 0] + rng.normal(size=30) / 5)
    assert hf.fit("y ~ .", data, k=2).terms == ["x0", "x1"]
    assert hf.fit("y ~ x5 + x4 + .", data, k=2).terms == ["x5", "x4"]


@pytest.mark.parametrize("level", [None, 0.05])
@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
@pytest.mark.parametrize("complete", [False, True])
def test_separation(complete, link, level):
    rng = np.random.default_rng(7)
    X = rng.normal(size=(40, 7))
    X[:, 2] = rng.random(40) < 0.2
    y = X[:, 0] + X[:, 4] + (0 if complete else 1.5) * rng.normal(size=40) > 0
    y |= (X[:, 2] > 0) & (not complete)
    problem = problem_of(frame(X, y), family="binomial", link=link, significance=level)
    assert_exact(problem, range(1, 5))


@pytest.mark.parametrize("family", ["poisson", "quasipoisson"])
def test_all_zero_groups_huge_counts_and_dependent_columns(family):
    rng = np.random.default_rng(8)
    X = rng.normal(size=(60, 6))
    X[:, 5] = X[:, 0] + X[:, 1]
    group = np.resize(list("abcd"), 60)
    y = rng.poisson(np.exp(9 + 3 * X[:, 0] + X[:, 2] / 50)) * (group != "a")
    assert_exact(
        problem_of(frame(X, y).assign(g=group), family=family, significance=0.05), (1, 2, 3, 4)
    )


def test_a_likelihood_with_more_columns_than_rows():
    rng = np.random.default_rng(9)
    X = rng.normal(size=(12, 15))
    assert_exact(
        problem_of(frame(X, rng.poisson(np.exp(2 + X[:, 0]))), family="poisson"), (1, 2, 3)
    )


@pytest.fixture
def bounds(monkeypatch):
    """Leave the top of the tree to the perspective relaxation, down to a few subsets a node."""
    monkeypatch.setattr("holiform.engines.native.runtime.schedule._BEFORE_PERSPECTIVE", -1.0)
    monkeypatch.setattr("holiform.engines.native.runtime.worker._WORK", 3000)
    monkeypatch.setattr("holiform.engines.native.runtime.threads._SLICE", 0.0)
    monkeypatch.setattr(relaxations, "_LEAST_COLUMNS", 1)
    for kind in (relaxations.Squares, relaxations.Likelihood):
        monkeypatch.setattr(kind, "enumerable", 5)
    bounds, relax = [], Perspective._relax
    monkeypatch.setattr(Perspective, "_relax", lambda *a: bounds.append(relax(*a)) or bounds[-1])
    return bounds


@pytest.mark.parametrize("seed", range(6))
def test_perspective_bounds_of_a_likelihood(seed, bounds):
    rng, family = np.random.default_rng(seed), ("binomial", "poisson")[seed % 2]
    X = rng.normal(size=(40, 10))
    mean = np.exp(X[:, :2].sum(axis=1))
    y = rng.poisson(mean) if family == "poisson" else rng.binomial(1, mean / (1 + mean))
    data = frame(X, y).assign(g=list("abcd") * 10)
    penalty = Penalty(l2=[0.3, 3.0, 20.0][seed % 3], l1=0.2 * (seed == 5))
    problem = problem_of(data, family=family, penalty=penalty, include=["x9"] * (seed == 2))
    assert_same_as_enumeration(problem, Goal((3,), nbest=2))
    assert max(bound for bound, _ in bounds) > 0.3 * problem.sample.null_fit[0]


@pytest.mark.parametrize("seed", range(8))
def test_perspective_bounds(seed, bounds):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(8, 15))
    data = frame(X, X[:, :2].sum(axis=1) + rng.normal(size=8)).assign(g=list("abcabcab"))
    penalty = Penalty(l2=[0.3, 5.0][seed % 2], l1=0.2 * (seed == 7))
    problem = problem_of(data, penalty=penalty, include=["x9"] * (seed % 3 == 0))
    assert_same_as_enumeration(problem, Goal((3, 4), nbest=2))
    assert max(bound for bound, _ in bounds) > 0
