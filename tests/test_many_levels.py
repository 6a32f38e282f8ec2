"""Absorbed factors give the answers of their dummies."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import holiform as hf
from holiform.matrix import factors
from holiform.matrix.factors import FactorMatrix
from holiform.results.absorbed_estimates import AbsorbedEstimates


def panel(seed, family="gaussian", n=500, apart=False):
    """Firms of a few rows each, years, and columns that are constant within firms."""
    rng = np.random.default_rng(seed)
    firm, year = np.r_[np.arange(30), rng.integers(30, size=n - 30)], rng.integers(12, size=n)
    if apart:  # two groups of firms that share no year
        year = year % 6 + 6 * (firm % 2)
    x = rng.normal(size=(n, 4)) + rng.normal(size=(30, 4))[firm]
    eta = x @ [0.4, -0.2, 0.1, 0] + rng.normal(size=30)[firm] / 2 + rng.normal(size=12)[year] / 5
    y = {
        "gaussian": lambda: eta + rng.normal(size=n),
        "binomial": lambda: rng.binomial(1, 1 / (1 + np.exp(-eta))),
        "gamma": lambda: rng.gamma(3, np.exp(eta) / 3),
    }.get(family, lambda: rng.poisson(np.exp(eta + 0.5)))()
    return pd.DataFrame(x + np.r_[0, 1e4, 0, 0], columns=list("abcd")).assign(
        firm=[f"f{i:02}" for i in firm],
        size=rng.normal(size=30)[firm],
        year=[f"y{i:02}" for i in year],
        kind=rng.choice(list("pqr"), n),
        w=np.r_[np.ones(30), rng.integers(0, 4, n - 30)],
        o=rng.normal(size=n) / 5,
        y=y,
    )


@pytest.fixture
def both(monkeypatch):
    """Fits with factors of over ten levels absorbed, and with their dummies."""
    monkeypatch.setattr(factors, "MANY_LEVELS", 10)

    def fit(*arguments, **options):
        models = []
        for quick in (0, np.inf):
            monkeypatch.setattr(factors, "_QUICK", quick)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", hf.HoliformWarning)
                models.append(hf.fit(*arguments, n_jobs=1, **options))
            models[-1].summary()
        return models

    return fit


def close(ours, theirs, rtol=1e-7):
    np.testing.assert_allclose(np.asarray(ours, float), np.asarray(theirs, float), rtol, rtol)


ALL = "y ~ a + firm + b + c + d + size + year + kind"
SEARCHES = [
    {"include": "firm"},
    {"include": ["firm", "year"], "k": 4, "nbest": 3},
    {"k": 3, "nbest": 4},
    {"k": range(1, 6), "criterion": "aic"},
    {"criterion": "aic", "weights": "w", "significance": 0.3},
    {"criterion": "cp", "frequencies": "w"},
    {"include": "firm", "rules": [hf.Sign({"b": 1}), hf.AtMostOne("a", "year")]},
    {"include": "firm", "k": 3, "residuals": 0.9},
    {"include": "firm", "k": 7},
    {"criterion": hf.CV(3), "k": range(1, 5)},
    {"family": "poisson", "include": "firm"},
    {"family": "quasipoisson", "criterion": "aic", "nbest": 3},
    {"family": "binomial", "k": 3, "nbest": 3},
    {"family": "gamma", "include": ["year", "firm"], "weights": "w"},
]


@pytest.mark.parametrize("seed", range(len(SEARCHES)))
def test_the_search(both, seed):
    options = SEARCHES[seed]
    ours, dense = both(ALL, panel(seed, options.get("family", "gaussian")), **options)
    assert (ours.terms, ours.status) == (dense.terms, dense.status)
    assert ours.runners_up.terms.tolist() == dense.runners_up.terms.tolist()
    assert ours.path.terms.tolist() == dense.path.terms.tolist()
    close(ours.path.criterion, dense.path.criterion)
    checks = [model.diagnostics.query("check != 'largest VIF'") for model in (ours, dense)]
    assert checks[0].term.tolist() == checks[1].term.tolist()
    close(checks[0].pvalue, checks[1].pvalue, 1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"weights": "w"},
        {"vcov": "HC1", "frequencies": "w"},
        {"vcov": "HC3"},
        {"vcov": hf.Cluster("year")},
        {"family": "poisson", "vcov": hf.HAC(2)},
        {"family": "gamma"},
    ],
    ids=str,
)
def test_the_fit(both, options):
    data = panel(1, options.get("family", "gaussian"))
    formula = "y ~ a + year + b + firm + kind + offset(o)"
    ours, dense = both(formula, data, include=["firm", "year", "a", "b", "kind"], **options)
    assert isinstance(ours._estimates, AbsorbedEstimates)
    assert ours.params.index.equals(dense.params.index)
    rtol = 1e-3 if "family" in options else 1e-6  # R's iteration stops early
    for name in ("params", "bse", "pvalues", "resid", "df_resid", "aic", "bic", "rsquared_adj"):
        close(getattr(ours, name), getattr(dense, name), rtol)
    new = data.head(9).assign(a=[np.nan, *range(8)])
    for call in (
        lambda model: model.predict(new, interval="confidence"),
        lambda model: model.residuals("studentized"),
        lambda model: model.cov_params(),
        lambda model: model.conf_int(),
        lambda model: model.anova(),
        lambda model: model.to_statsmodels().params,
    ):
        close(call(ours), call(dense), rtol)
    if not options:
        assert str(ours.summary()) == str(dense.summary())
        assert "firm: 30 levels" in str(ours.summary())
        assert [axis.get_xlabel() for axis in ours.plot("effects").axes] == ["a", "b", "kind"]
        assert len(ours.plot().axes) == 4
        assert "firmf01" not in repr(ours) + str(ours.summary())


def test_no_dummies_are_built(both, monkeypatch):
    def column(self, j, plain=FactorMatrix.column):
        built.add(j)
        return plain(self, j)

    built = set()
    monkeypatch.setattr(FactorMatrix, "column", column)
    monkeypatch.delattr(FactorMatrix, "block")
    data = panel(2, "poisson")
    ours, _ = both(ALL, data, family="poisson", include="firm", criterion=hf.CV(2), k=[2, 3])
    ours.predict(data, interval="confidence"), ours.tidy(), ours.anova()
    assert len(built) < 12


def test_factors_that_fall_apart_lose_a_degree_of_freedom(both):
    data = panel(3, apart=True)
    ours, dense = both("y ~ a + firm + year", data, include=["firm", "year"])
    assert ours.df_resid == dense.df_resid == 500 - 30 - 12 + 1
    assert ours.params.isna().sum() == 1
    close(ours.predict(data), dense.predict(data))
    with pytest.warns(hf.DataWarning, match="arbitrary for 1 of these rows"):
        ours.predict({"a": [0, 0], "firm": ["f00", "f00"], "year": ["y00", "y11"]})


def test_pure_levels_separate(both):
    data = panel(4, "binomial")
    data.loc[data.firm < "f04", "y"] = 0
    ours, dense = both("y ~ a + b + c + firm", data, family="binomial", criterion="aic")
    assert ours.terms == dense.terms
    assert "firm" in ours.terms
    close(ours.deviance, dense.deviance, 1e-6)
    close(ours.diagnostics.pvalue[:-1], dense.diagnostics.pvalue[:-1], 1e-4)


def test_a_factor_alone_and_a_nested_one(both):
    data = panel(5).assign(group=lambda frame: frame.firm.str[1:].astype(int).floordiv(2).map(hex))
    ours, dense = both("y ~ firm + group", data, criterion="aic", nbest=4, significance=None)
    assert ours.runners_up.terms.tolist() == dense.runners_up.terms.tolist()
    assert len(ours.runners_up) == 3


@pytest.mark.parametrize("options", [{"l2": 1}, {"rules": [hf.MaxVIF(50)]}], ids=str)
def test_what_needs_the_dummies_gets_them(both, options):
    ours, dense = both("y ~ a + b + firm", panel(6), include="firm", **options)
    assert str(ours.summary()) == str(dense.summary())


@pytest.mark.parametrize("vcov", [None, "HC1"])
def test_saving(both, tmp_path, vcov):
    data = panel(3, apart=True)
    ours, _ = both(ALL, data, include=["firm", "year"], vcov=vcov)
    ours.save(tmp_path / "whole.json")
    ours.save(tmp_path / "bare.json", rows=False)
    whole, bare = hf.load(tmp_path / "whole.json"), hf.load(tmp_path / "bare.json")
    interval = None if vcov else "prediction"
    for again in (whole, bare, pickle.loads(pickle.dumps(ours))):
        assert str(again.summary()) == str(ours.summary())
        close(again.bse, ours.bse, 1e-12)
        close(again.predict(data, interval=interval), ours.predict(data, interval=interval), 1e-12)
    close(whole.anova(), ours.anova(), 1e-12)
