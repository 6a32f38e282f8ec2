"""Options, sizes, criteria and the closest model."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import special

import holiform as hf
from holiform.problem.goal import Found
from holiform.selection.closest import Shortfall, better
from tests.oracle import random_case
from tests.support import DATA

GARDEN = pd.read_csv(DATA / "garden.csv")
FORMULA = "yield ~ Leaf.Area + `2nd dose` + class + I + rain + soil + irrigated"
D = pd.DataFrame(
    {"y": [3, 5, 4, 9, 8, 13, 11, 17], "x": range(1, 9), "z": [2, 7, 1, 8, 3, 9, 4, 6]}
)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k": 2.5}, "k must be a whole number"),
        ({"k": -1}, "k must be"),
        ({"k": True}, "k must be a number"),
        ({"k": "3"}, "k must be a number"),
        ({"k": []}, "k must hold"),
        ({"k": 8}, "offers 7 candidates"),
        ({"family": "normal"}, "family='normal'"),
        ({"family": "poisson", "link": "sqrt"}, "link='sqrt'"),
        ({"criterion": "bicc"}, 'Did you mean "bic"'),
        ({"family": "gamma", "criterion": "cp"}, '"aic" or "bic"'),
        ({"family": "gamma", "residuals": 0.01}, r"Linear\(\)"),
        ({"significance": 5}, "significance must lie between"),
        ({"residuals": True}, "residuals must be a number"),
        ({"nbest": 0}, "nbest"),
        ({"l1": -1}, "l1"),
        ({"l2": [1, 2]}, "CV"),
        ({"l2": np.nan}, "l2"),
        ({"rules": ["rain"]}, "rules takes"),
        ({"include": "rian"}, "rain"),
        ({"engine": "cplex"}, "engine"),
        ({"time_limit": 0}, "time_limit"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"executor": 4}, "executor"),
        ({"by": "row"}, "by"),
        ({"seed": -1}, "seed"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(hf.HoliformError, match=message) as caught:
        hf.fit(FORMULA, GARDEN, **options)
    assert isinstance(caught.value, ValueError | TypeError)


def test_k_as_r_and_numpy_send_it():
    expected = hf.fit(FORMULA, GARDEN, 3).terms
    for k in (3.0, np.int32(3), np.array([3.0]), [3, 3]):
        assert hf.fit(FORMULA, GARDEN, k).terms == expected


def test_too_large_a_k_names_the_limit():
    wide = pd.DataFrame(np.random.default_rng(0).uniform(1, 2, (6, 11))).add_prefix("x")
    with pytest.raises(hf.OptionError, match=r"6 rows .* at most 4"):
        hf.fit("x0 ~ .", wide, 7)
    with pytest.raises(hf.OptionError, match="at most 2 can be in together, by pairing"):
        hf.fit("y ~ . + log(.)", D, 3)
    with pytest.raises(hf.OptionError, match="full rank"):
        hf.fit("y ~ .", D.assign(w=2 * D.x), 3)


def test_a_dependent_pair_does_not_derail_the_search():
    data = D.assign(w=2 * D.x, u=[1, 0, 0, 1, 1, 0, 1, 0])
    model = hf.fit("y ~ x + w + z + u", data, 2, significance=None)
    assert (model.terms, round(model.deviance, 5)) == (["x", "z"], 9.04594)


def test_include_overrides_pairing_only_among_the_included():
    both = hf.fit("y ~ . + log(.)", D, 3, include=["x", "log(x)"], significance=None)
    assert {"x", "log(x)"} <= set(both.terms)
    assert "log(x)" not in hf.fit("y ~ x + log(x) + z", D, 2, include="x", significance=None).terms


def test_a_path_has_a_row_for_each_size_asked_for():
    path = hf.fit(FORMULA, GARDEN, range(4, 10)).path
    assert list(path["status"]) == ["optimal"] * 2 + ["infeasible"] * 4
    assert path["deviance"][4] == pytest.approx(hf.fit(FORMULA, GARDEN, 4).deviance)


@pytest.mark.parametrize("seed", [1, 2, 4, 7])
@pytest.mark.parametrize("name", ["aic", "aicc", "ebic", "cp", "adjr2"])
def test_each_criterion_picks_what_its_formula_picks(name, seed):
    case = random_case(seed)
    n, X = len(case.data), np.hstack(list(case.blocks.values()))
    root = np.sqrt(case.data.w.to_numpy() if "w" in case.data else np.ones(n))
    full = np.column_stack([X, np.ones((n, int(case.intercept)))]) * root[:, None]
    target = (case.data.y - case.data.get("o", 0)) * root
    coef, _, rank, _ = np.linalg.lstsq(full, target, rcond=1e-9)
    variance = np.sum((target - full @ coef) ** 2) / (n - rank)

    def value(subset):
        q, misfit = subset.columns + case.intercept, n * np.log(subset.deviance)
        return {
            "aic": misfit + 2 * q,
            "aicc": misfit + 2 * (q + 1) + 2 * (q + 1) * (q + 2) / (n - q - 2),
            "ebic": misfit + q * np.log(n) + 2 * np.log(special.comb(X.shape[1], subset.columns)),
            "cp": subset.deviance / variance + 2 * q,
            "adjr2": subset.deviance / (n - q),
        }[name]

    subsets = itertools.chain.from_iterable(map(case.enumerate, range(len(case.blocks) + 1)))
    model = case.fit(None, criterion=name)
    chosen = case.judge(tuple(term for term in case.blocks if term in model.terms))
    assert value(chosen) == pytest.approx(min(map(value, subsets)), rel=1e-9)


@pytest.mark.parametrize("options", [{"family": "gamma"}, {"family": "quasipoisson"}, {"l1": 3.0}])
def test_any_size_is_no_worse_than_the_best_of_the_path(options):
    options = {"by": "column", **options}
    free, path = (hf.fit(FORMULA, GARDEN, k, **options) for k in (None, range(9)))
    assert free.terms == path.terms


def standing(pvalues):
    """Chung et al.'s q, for equal fits, at their default weights."""
    failed = [p for p in pvalues if p > 0.05]
    mean = np.mean(failed) if failed else 0.0
    quality = 0.125 * len(failed) + 1.5 * max(mean - 0.05, 0) / 0.95
    return Shortfall(Found((), 0, 0, 0), len(failed), mean, quality)


@pytest.mark.parametrize(
    ("new", "wins"),
    [([0.055, 0.055, 0.04], True), ([0.95, 0.04, 0.04], False), ([0.065, 0.04], True), ([0], True)],
)
def test_the_comparisons_of_the_papers_table_2(new, wins):
    best, new = standing([0.06, 0.06, 0.06]), standing(new)
    assert (better(best, new, 0.1) is new) == wins


def test_the_warning_names_the_failed_tests_and_a_size_that_works():
    with pytest.warns(hf.NoValidModelWarning, match=r"significance: class \(p=.*is 5\. Use k=None"):
        assert hf.fit(FORMULA, GARDEN, 7).status == "infeasible"


def test_closest_weights_change_the_choice_but_never_bend_a_sign():
    data = pd.DataFrame(np.random.default_rng(3).normal(size=(30, 9))).add_prefix("x")
    with pytest.warns(hf.NoValidModelWarning):
        by_fit = hf.fit("x0 ~ .", data, 4, rules=[hf.Closest(count=0, pvalue=0, tolerance=1)])
        by_tests = hf.fit("x0 ~ .", data, 4, rules=[hf.Closest(count=0, pvalue=99)])
        term = by_tests.terms[0]
        flipped = hf.Sign({term: -int(np.sign(by_tests.params[term]))})
        assert term not in hf.fit("x0 ~ .", data, 4, rules=[flipped]).terms
    assert by_fit.deviance <= by_tests.deviance
    assert by_fit.pvalues.iloc[1:].mean() >= by_tests.pvalues.iloc[1:].mean()
