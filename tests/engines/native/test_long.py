"""Long GLMs take short cuts, which change no answer."""

import numpy as np
import pandas as pd
import pytest

import holiform as hf
from holiform.engines.native.likelihood import head_start, setup
from holiform.problem import repeats

pytestmark = pytest.mark.filterwarnings("ignore::holiform.OverdispersionWarning")


def table(seed, family, n, discrete=False):
    rng = np.random.default_rng(seed)
    x = rng.integers(2, size=(n, 6)) if discrete else rng.normal(size=(n, 6))
    eta = x @ [0.4, -0.3, 0.08, 0.04, 0, 0]
    y = rng.poisson(np.exp(eta)) if family == "poisson" else rng.random(n) < 1 / (1 + np.exp(-eta))
    return pd.DataFrame(x, columns=list("abcdef")).assign(y=y, w=rng.integers(1, 3, n))


def spy(monkeypatch, module, name):
    results, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *x: results.append(function(*x)) or results[-1])
    return results


def assert_same(quick, plain):
    assert quick.status == plain.status == "optimal"
    assert str(quick.summary()) == str(plain.summary())
    pd.testing.assert_frame_equal(quick.runners_up, plain.runners_up, rtol=1e-8)


CASES = [
    ("binomial", {}),
    ("poisson", {"weights": "w", "k": 3}),
    ("quasipoisson", {"k": 2, "l2": 30.0}),
    ("binomial", {"frequencies": "w", "rules": [hf.MaxVIF(5)]}),
]


@pytest.mark.parametrize(("family", "options"), CASES)
def test_repeated_rows_are_collapsed(monkeypatch, family, options):
    data = table(1, family.removeprefix("quasi"), 6000, discrete=True)
    merged = spy(monkeypatch, repeats, "_distinct")
    quick = hf.fit("y ~ . - w", data, family=family, nbest=3, **options)
    assert merged[0].n < 1500
    monkeypatch.setattr(repeats, "_LEAST_ROWS", np.inf)
    assert_same(quick, hf.fit("y ~ . - w", data, family=family, nbest=3, **options))


@pytest.mark.parametrize(("family", "options"), CASES)
def test_the_first_fit_starts_from_some_rows(monkeypatch, family, options):
    data = table(2, family.removeprefix("quasi"), 4000)
    plain = hf.fit("y ~ . - w", data, family=family, nbest=3, **options)
    guesses = spy(monkeypatch, setup, "head_start")
    monkeypatch.setattr(head_start, "_ROWS_OF_A_COLUMN", 50)
    assert_same(hf.fit("y ~ . - w", data, family=family, nbest=3, **options), plain)
    assert guesses[0] is not None


def test_a_wild_start_costs_only_time(monkeypatch):
    data = table(3, "binomial", 500)
    plain = hf.fit("y ~ . - w", data, family="binomial", nbest=3)
    monkeypatch.setattr(setup, "head_start", lambda *_: np.array([1e9, np.nan, 0, 0, 0, 0, -1e9]))
    assert_same(hf.fit("y ~ . - w", data, family="binomial", nbest=3), plain)
