"""The final fit: its accuracy, its GLMs, and its check on the search."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from statsmodels.datasets import longley

import holiform as hf
from holiform.errors import EngineError
from tests.support import needs_r, run_r


def whole(formula, data, k, **options):
    return hf.fit(formula, data, k, significance=None, **options)


def exact_fit(X, y):
    """Coefficients and standard errors, in rational arithmetic."""
    X = np.array([[Fraction(v) for v in (1.0, *row)] for row in np.asarray(X, float)])
    y, p = np.array([Fraction(float(v)) for v in y]), X.shape[1]
    table = np.column_stack([X.T @ X, X.T @ y, np.eye(p, dtype=int).astype(object)])
    for j in range(p):
        table[j] /= table[j, j]
        for i in set(range(p)) - {j}:
            table[i] -= table[i, j] * table[j]
    errors = y - X @ table[:, p]
    variances = np.diagonal(table[:, p + 1 :]) * (errors @ errors) / (len(y) - p)
    return table[:, p].astype(float), np.sqrt(variances.astype(float))


def hard_problems():
    rng = np.random.default_rng(1)
    data = longley.load_pandas()
    yield "Longley", data.exog, data.endog, 1e-12
    x = np.arange(1.0, 41)
    powers = pd.DataFrame({f"x{d}": x**d for d in range(1, 8)})
    yield "raw polynomial", powers, powers.sum(axis=1) + 1e6 * rng.normal(size=40), 1e-8
    far = pd.DataFrame({"t": 1e9 + rng.uniform(0, 500, 50), "z": rng.normal(size=50)})
    yield "a column near 1e9", far, far["t"] - 1e9 + far["z"] + rng.normal(size=50), 1e-12
    yield "a response near 1e9", far[["z"]], 1e9 + far["z"] + rng.normal(size=50), 1e-12


@pytest.mark.parametrize(
    ("X", "y", "error"), [pytest.param(*case, id=name) for name, *case in hard_problems()]
)
def test_ill_conditioned_data_keep_their_digits(X, y, error):
    model = whole("y ~ .", X.assign(y=y), X.shape[1])
    params, bse = exact_fit(X, y)
    for result in (model, model.to_statsmodels()):
        np.testing.assert_allclose(result.params, params, rtol=error)
        assert result.df_resid == len(y) - len(params)
    np.testing.assert_allclose(model.bse, bse, rtol=error)
    np.testing.assert_allclose(model.to_statsmodels().bse, bse, rtol=1e-6)


def test_a_logical_response_models_true(small):
    model = whole("s ~ x", small, 1, family="binomial")
    assert model.params["x"] == pytest.approx(0.43320, abs=1e-5)


def test_poisson_offset(small):
    model = whole("y ~ x + offset(log(z))", small, 1, family="poisson")
    assert model.params.tolist() == pytest.approx([-0.27638, 0.15901], abs=1e-5)
    assert model.null_deviance == pytest.approx(16.851, abs=1e-3)


def test_successes_and_failures(small):
    model = whole("cbind(x, 10 - x) ~ z", small, 1, family="binomial")
    assert model.params.tolist() == pytest.approx([-0.75016, 0.10901], abs=1e-5)
    assert model.aic == pytest.approx(40.939, abs=1e-3)


def test_aic_counts_sigma(small):
    assert whole("y ~ x", small, 1).aic == pytest.approx(36.166, abs=1e-3)


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_separation_returns_with_a_warning(small, link):
    with pytest.warns(hf.SeparationWarning):
        model = whole("I(x > 4) ~ x", small, 1, family="binomial", link=link)
    assert model.fittedvalues.round(6).tolist() == [0] * 4 + [1] * 4
    assert "separate the data" in str(model.summary())
    assert np.isfinite(model.resid).all() and np.isfinite(model.bse).all()


@needs_r
def test_an_all_zero_group_stops_where_r_stops():
    data = {"y": [0, 0, 0, 2, 3, 5, 7, 4, 6], "g": list("bbbaaaccc")}
    with pytest.warns(hf.SeparationWarning):
        model = whole("y ~ g", data, 1, family="poisson")
    printed = run_r(
        "y <- c(0, 0, 0, 2, 3, 5, 7, 4, 6); g <- rep(c('b', 'a', 'c'), each = 3)\n"
        "options(useFancyQuotes = FALSE); summary(glm(y ~ g, poisson))"
    )
    assert printed[printed.index("Coefficients:") :] in str(model.summary())


def test_the_maximum_is_shown_where_rs_iteration_diverges():
    rng = np.random.default_rng(0)
    x = rng.normal(size=60)
    y = rng.gamma(0.08, np.exp(x))
    model = whole("y ~ x", {"x": x, "y": y}, 1, family="gamma")
    assert "misses the maximum" in str(model.summary())
    ratio = y / model.fittedvalues
    np.testing.assert_allclose([np.mean(ratio - 1), np.mean(x * (ratio - 1))], 0, atol=1e-7)
    covariance = model.dispersion * np.linalg.inv([[60, x.sum()], [x.sum(), x @ x]])
    np.testing.assert_allclose(model.cov_params(), covariance)
    assert model.dispersion == pytest.approx(np.sum((ratio - 1) ** 2) / 58)


def test_tiny_weights_do_not_stop_the_iteration_early(small):
    plain = whole("y ~ x", small, 1, family="quasipoisson")
    light = whole("y ~ x", small, 1, family="quasipoisson", weights=np.full(8, 1e-14))
    np.testing.assert_allclose(light.params, plain.params, rtol=1e-7)


def test_an_offset_is_not_counted_as_explained(small):
    moved = whole("I(y - z) ~ x", small, 1).glance()
    pd.testing.assert_frame_equal(whole("y ~ x + offset(z)", small, 1).glance(), moved)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize("factor", [0.999, 1.001])
def test_a_wrong_deviance_from_the_search_is_caught(small, family, factor):
    source = whole("y ~ x", small, 1, family=family)._source
    best = replace(source.selection.best, deviance=source.selection.best.deviance * factor)
    with pytest.raises(EngineError, match="the search found"):
        hf.Fit(replace(source, selection=replace(source.selection, best=best))).summary()


@pytest.mark.parametrize("level", [0.0, 1e9])
def test_a_perfect_fit_warns_and_still_prints(small, level):
    with pytest.warns(hf.DataWarning, match="essentially perfect"):
        model = whole("y ~ x", small.assign(y=level + 0.1 * small["x"]), 1)
    assert "Multiple R-squared:      1," in str(model.summary())
    assert "Residuals" in repr(model.anova())


def test_overdispersion_names_the_quasi_family(recwarn):
    rng = np.random.default_rng(3)
    x = rng.normal(size=300)
    data = {"x": x, "fair": rng.poisson(np.exp(1 + x)), "wild": rng.negative_binomial(1, 0.2, 300)}
    data["hits"], data["coin"] = rng.binomial(20, rng.beta(1, 1, 300)), rng.random(300) < 0.5
    whole("fair ~ x", data, 1, family="poisson")
    whole("wild ~ x", data, 1, family="quasipoisson")
    whole("coin ~ x", data, 1, family="binomial", weights=np.full(300, 9))
    assert not recwarn.list
    for response, family in (("wild", "poisson"), ("cbind(hits, 20 - hits)", "binomial")):
        with pytest.warns(hf.OverdispersionWarning, match=f"quasi{family}"):
            model = whole(f"{response} ~ x", data, 1, family=family)
        check = model.diagnostics.set_index("check").loc["dispersion"]
        quasi = model.update(family=f"quasi{family}")
        assert check["statistic"] == pytest.approx(quasi.dispersion, rel=1e-3)
        assert check["verdict"] == "fail" and f"quasi{family}" in str(model.summary())


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("yield ~ rain + soil", {}),
        ("yield ~ 0 + rain + soil", {"weights": "2nd dose"}),
        ("pests ~ Leaf.Area + soil + offset(log(hours))", {"family": "poisson"}),
        ("cbind(grew, 12 - grew) ~ Leaf.Area + soil", {"family": "binomial", "link": "probit"}),
        ("sold ~ Leaf.Area + soil", {"family": "quasibinomial"}),
        ("yield ~ Leaf.Area + soil", {"family": "gamma", "weights": "hours"}),
    ],
)
def test_statsmodels_own_fit_agrees_with_the_export(garden, formula, options):
    model = whole(formula, garden, 2, **options)
    result = model.to_statsmodels()
    for name in ("params", "bse", "pvalues"):
        pd.testing.assert_series_equal(getattr(result, name), getattr(model, name))
    assert "soilloam" in str(result.summary())
    cooks = result.get_influence().cooks_distance[0] if "weights" not in options else None
    old = result.model
    data, hasconst = (old.data.orig_endog, old.data.orig_exog), "0 +" not in formula
    scale = {"scale": "X2"} if "quasi" in model.family else {}
    again = type(old)(*data, hasconst=hasconst, **own_options(old)).fit(**scale)
    np.testing.assert_allclose(result.params, again.params, rtol=1e-4)
    np.testing.assert_allclose(result.fittedvalues, model.fittedvalues[result.fittedvalues.index])
    if model.family == "gaussian":
        np.testing.assert_allclose(result.HC3_se, again.HC3_se)
        assert (result.rsquared, result.fvalue) == pytest.approx((again.rsquared, again.fvalue))
    if model.family in ("gaussian", "poisson", "binomial"):
        assert result.llf == pytest.approx(model.llf)
    if cooks is not None:
        np.testing.assert_allclose(cooks, again.get_influence().cooks_distance[0], rtol=1e-2)


def own_options(model):
    if hasattr(model, "family"):
        offset = getattr(model, "offset", None)
        return {"family": model.family, "offset": offset, "var_weights": model.var_weights}
    return {"weights": model.weights} if type(model).__name__ == "WLS" else {}
