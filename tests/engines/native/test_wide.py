"""With far more columns than rows there is no p × p matrix, and the answers are the same."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import holiform as hf
from holiform.fitting.sample import Sample
from holiform.matrix.base import Matrix
from tests.engines.native.test_enumeration import check_all_sizes, check_size
from tests.oracle import awkward_case, random_case


def make_wide(monkeypatch):
    monkeypatch.setattr(Sample, "is_wide", True)


@pytest.fixture
def wide(monkeypatch):
    make_wide(monkeypatch)


def planted(n, p, k, slope):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(n, p)) + rng.normal(size=(n, 1))).add_prefix("x")
    terms = [f"x{j}" for j in range(3, p, p // k)][:k]
    return data.assign(y=slope * data[terms] @ [1, -1, 1, -1][:k] + rng.normal(size=n)), terms


@pytest.mark.parametrize("seed", range(200, 216))
def test_least_squares_is_enumeration(seed, wide):
    check_size(random_case(seed, rules=seed % 3 > 0, penalty=seed % 3 < 2), 2 + seed % 4)


@pytest.mark.parametrize("seed", range(600, 606))
def test_aliased_columns_at_every_size(seed, wide):
    check_all_sizes(awkward_case(seed, rules=seed % 3 == 1))


@pytest.mark.parametrize("seed", range(700, 704))
def test_a_likelihood_is_enumeration(seed, wide):
    case = (awkward_case if seed % 2 else random_case)(seed, ("binomial", "logit"), rules=True)
    check_size(case, 2 + seed % 2)


@pytest.mark.filterwarnings("ignore::holiform.HoliformWarning")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"k": range(1, 4), "l2": 3.0},
        {"l1": 1.0, "weights": "w"},
        {"rules": [hf.MaxVIF(1.3), hf.MaxCondition(3)], "weights": "w"},
        {"rules": [hf.MaxCorrelation(0.5)], "weights": "w"},
        {"residuals": 0.6, "weights": "w"},
        {"include": "f", "k": 4, "vcov": "HC3"},
    ],
    ids=str,
)
def test_the_answers_are_those_of_the_whole_gram_matrix(options, monkeypatch):
    data = planted(24, 50, 4, slope=0.5)[0]
    data = data.assign(f=list("abc") * 8, g=list("aabbccdd") * 3, w=1 + np.arange(24) % 2)
    formula = "y ~ . - w + f:x1 + I(x2^2) + I(x3^2) + I(x4 + x5)"
    options = {"k": 3, "significance": 0.2, "nbest": 3, "n_jobs": 1, **options}
    whole = hf.fit(formula, data, **options)
    make_wide(monkeypatch)
    monkeypatch.setattr("holiform.fitting.correlated._STRIP", 7)
    monkeypatch.setattr("holiform.engines.native.runtime.worker._WORK", 20_000)
    model = hf.fit(formula, data, **options)
    assert (model.status, whole.status) == ("optimal", "optimal")
    assert list(model.runners_up["terms"]) == list(whole.runners_up["terms"])
    assert model.deviance == pytest.approx(whole.deviance)


@pytest.mark.filterwarnings("ignore::holiform.HoliformWarning")
@pytest.mark.parametrize(("family", "k"), [("gaussian", 2), ("binomial", 1)])
def test_planted_terms_are_proved_best_with_no_square_matrix(family, k, monkeypatch):
    data, terms = planted(60, 4100, k, slope=2.0)
    if family == "binomial":
        data["y"] = data.y > 0
    options = {"family": family, "n_jobs": 1, "rules": [hf.MaxVIF(10)]}
    hf.fit("y ~ x1 + x2", data, 1, **options)  # compile first
    multiply = Matrix.cross_products

    def narrow_only(self, *arguments):
        assert self.shape[1] < 100
        return multiply(self, *arguments)

    monkeypatch.setattr(Matrix, "cross_products", narrow_only)
    tracemalloc.start()
    try:
        model = hf.fit("y ~ .", data, k, time_limit=None, **options)
        str(model.summary())
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (model.terms, model.status) == (terms, "optimal")
    assert peak < 0.9 * 8 * 4100**2
