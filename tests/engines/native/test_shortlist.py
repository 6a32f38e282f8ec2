"""A long GLM is proved from its quadratic model, to the answer of enumeration and of the tree."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import holiform as hf
from holiform.engines import native
from holiform.engines.native import shortlist
from holiform.engines.native.likelihood import head_start
from tests.engines.native.test_long import assert_same, spy

pytestmark = pytest.mark.filterwarnings("ignore::holiform.HoliformWarning")
NAMES = list("abcdef")
LINKS = sm.families.links
PEERS = {
    ("binomial", "logit"): sm.families.Binomial(),
    ("binomial", "probit"): sm.families.Binomial(LINKS.Probit()),
    ("binomial", "cloglog"): sm.families.Binomial(LINKS.CLogLog()),
    ("poisson", "log"): sm.families.Poisson(),
    ("gamma", "log"): sm.families.Gamma(LINKS.Log()),
}


@pytest.fixture(autouse=True)
def answers(monkeypatch):
    """What each search got from the shortlist, with a few thousand rows counted as long."""
    monkeypatch.setattr(head_start, "_ROWS_OF_A_COLUMN", 50)
    monkeypatch.setattr(shortlist, "_LEAST_WORK", 0)
    kept = []

    def recorded(problem, *others):
        if problem.sample.family.is_gaussian:  # the listing is itself a search
            return None
        kept.append(shortlist.shortlisted(problem, *others))
        return kept[-1]

    monkeypatch.setattr(native, "shortlisted", recorded)
    return kept


def table(seed, family="binomial", n=5000):
    """Two clear effects, and two near the criterion's price."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, 6)) + 0.5 * rng.normal(size=(n, 1))
    eta = x @ [0.25, -0.2, 0.07, 0.04, 0, 0]
    draws = {
        "binomial": 1.0 * (rng.random(n) < 1 / (1 + np.exp(-eta))),
        "poisson": rng.poisson(np.exp(eta - 1)),
        "gamma": rng.exponential(np.exp(eta)),
    }
    others = {"w": rng.integers(1, 3, n), "g": rng.choice(list("uvw"), n), "o": rng.random(n) / 4}
    return pd.DataFrame(x, columns=NAMES).assign(y=draws[family], **others)


def deviances(data, peer):
    subsets = (s for k in range(7) for s in itertools.combinations(range(6), k))
    X = np.column_stack([data[NAMES], np.ones(len(data))])
    return {s: sm.GLM(data.y.to_numpy(), X[:, [*s, 6]], peer).fit().deviance for s in subsets}


@pytest.mark.parametrize(("family", "link"), PEERS)
def test_the_bound_is_under_every_subsets_deviance(monkeypatch, family, link):
    made, data = spy(monkeypatch, shortlist, "quadratic_at"), table(0, family)
    hf.fit("y ~ . - w - g - o", data, family=family, link=link)
    (quadratic,), rises = made, []
    for subset, deviance in deviances(data, PEERS[family, link]).items():
        bound = quadratic.lower(quadratic.excess(np.array(subset, np.int64)))
        assert bound <= deviance + 1e-8
        rises.append((bound - quadratic.deviance) / (deviance - quadratic.deviance + 1e-3))
    assert max(rises) > 0.5


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("family", [("binomial", "logit"), ("poisson", "log")])
def test_the_ranking_is_that_of_enumeration(answers, family, seed):
    data = table(seed, family[0])
    bic = {s: d + len(s) * np.log(len(data)) for s, d in deviances(data, PEERS[family]).items()}
    model = hf.fit("y ~ . - w - g - o", data, family=family[0], significance=None, nbest=3)
    expected = [[NAMES[j] for j in s] for s in sorted(bic, key=bic.get)[:3]]
    assert answers[0] is not None and model.status == "optimal"
    assert model.runners_up["terms"].tolist() == expected


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ . - w - o", {"family": "binomial", "criterion": "aic", "significance": 0.01}),
        ("y ~ . - w - o", {"family": "binomial", "k": [2, 3], "significance": None}),
        ("y ~ . - w - o + offset(o)", {"family": "poisson", "weights": "w", "include": "g"}),
        ("y ~ . - w - o", {"family": "quasipoisson", "frequencies": "w", "vcov": "HC1"}),
        ("y ~ a * b + c + d - 1", {"family": "binomial", "nbest": 2}),
        (
            "y ~ . - w - o",
            {"family": "gamma", "rules": [hf.AtMostOne("c", "d"), hf.Sign({"d": -1})]},
        ),
    ],
)
def test_options_give_the_trees_answer(monkeypatch, answers, formula, options):
    data = table(4, options["family"].removeprefix("quasi"))
    quick = hf.fit(formula, data, **options)
    assert answers[0] is not None
    monkeypatch.setattr(shortlist, "_LEAST_WORK", np.inf)
    assert_same(quick, hf.fit(formula, data, **options))


def test_near_best_is_complete(monkeypatch, answers):
    model = hf.fit("y ~ . - w - o", table(5), family="binomial", significance=None)
    quick = model.near_best(within=9)
    assert answers[-1] is not None and quick.complete and len(quick) > 2
    monkeypatch.setattr(shortlist, "_LEAST_WORK", np.inf)
    pd.testing.assert_frame_equal(quick.models, model.near_best(within=9).models)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ a + b + c + I(a + b)", {}),
        ("y ~ a + b + c + I(y * (d > 2))", {}),
        ("y ~ . - w - o", {"l2": 5.0}),
        ("y ~ . - w - o", {"nbest": 40, "significance": None}),
    ],
    ids=["dependent", "separated", "penalised", "too many fits"],
)
def test_the_tree_takes_what_a_few_fits_cannot_prove(answers, formula, options):
    assert hf.fit(formula, table(6), family="binomial", **options).status == "optimal"
    assert answers[0] is None
