"""Robust covariances against R's sandwich, and the search under them against enumeration."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import holiform as hf
from tests.support import needs_r, run_r

pytestmark = pytest.mark.filterwarnings("ignore::holiform.errors.HoliformWarning")
IN_R = {
    **{f"HC{order}": f'vcovHC(m, type = "HC{order}")' for order in range(4)},
    hf.Cluster("firm"): "vcovCL(m, cluster = d$firm)",
    hf.Cluster("firm", "year"): "vcovCL(m, cluster = d[c('firm', 'year')])",
    hf.HAC(3): "NeweyWest(m, lag = 3, prewhite = FALSE)",
}
MODELS = {
    "gaussian": ("y ~ a + g + factor(year)", "lm(%s, d, weights = w)"),
    "poisson": ("n ~ a + g + factor(year)", "glm(%s, poisson, d, weights = w)"),
}


@pytest.fixture(scope="module")
def panel():
    rng = np.random.default_rng(4)
    firm, year = np.divmod(np.arange(160), 5)
    shared = rng.normal(size=(32, 4))[firm]
    data = pd.DataFrame(shared[:, :3] + rng.normal(size=(160, 3)) / 3, columns=list("abc"))
    data = data.assign(firm=firm, year=year, g=rng.choice(list("pqr"), 160))
    data["y"] = data.a + 0.2 * data.b + shared[:, 3] + rng.normal(size=160) * np.exp(data.c / 3) / 2
    return data.assign(n=rng.poisson(np.exp(1 + data.y / 4)), w=rng.integers(1, 4, 160))


@needs_r
@pytest.mark.parametrize("family", MODELS)
def test_covariances_are_those_of_sandwich(panel, family, tmp_path):
    formula, call = MODELS[family]
    panel.to_csv(tmp_path / "d.csv", index=False)
    printed = "; ".join(f'cat(format(c({code}), digits = 15), "\\n")' for code in IN_R.values())
    code = f"""if (require(sandwich, quietly = TRUE)) {{
        d <- read.csv("d.csv"); m <- {call % formula}; {printed} }}"""
    if not (lines := run_r(code, cwd=tmp_path).splitlines()):
        pytest.skip("R's sandwich package is not installed")
    for vcov, line in zip(IN_R, lines, strict=True):
        model = hf.fit(formula, panel, 3, family=family, weights="w", vcov=vcov, significance=None)
        model.save(tmp_path / "model.json")
        expected = np.array(line.split(), float).reshape(8, 8)
        slack = (1e-9 if family == "gaussian" else 1e-4) * np.abs(expected).max()
        for own in (model, hf.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(model))):
            np.testing.assert_allclose(own.cov_params(), expected, atol=slack, err_msg=str(vcov))
        tested = model.diagnostics.set_index("term").statistic["a"]
        assert tested == pytest.approx(model.tvalues["a"], rel=1e-3)


@pytest.mark.parametrize("vcov", ["HC1", "HC3", hf.Cluster("firm"), hf.HAC(4)], ids=str)
def test_the_search_and_the_result_follow_statsmodels(panel, vcov):
    how = {"cov_type": vcov}
    if not isinstance(vcov, str):
        clustered = {
            "cov_type": "cluster",
            "cov_kwds": {"groups": panel.firm, "df_correction": False},
        }
        lagged = {"cov_type": "HAC", "cov_kwds": {"maxlags": 4}}
        how = clustered if isinstance(vcov, hf.Cluster) else lagged
    valid = []
    for terms in (t for k in (1, 2, 3, 4) for t in itertools.combinations("abcg", k)):
        other = smf.ols(f"y ~ {' + '.join(terms)}", panel).fit(use_t=True, **how)
        if (other.wald_test_terms(scalar=True).table.pvalue.iloc[1:].astype(float) <= 0.05).all():
            valid.append((other.aic, terms, other))
    _, terms, best = min(valid)
    model = hf.fit("y ~ a + b + c + g", panel, criterion="aic", vcov=vcov)
    assert (model.status, tuple(model.terms)) == ("optimal", terms)
    assert sorted(model.pvalues) == pytest.approx(sorted(best.pvalues))
    assert model.glance().statistic.item() == pytest.approx(float(best.fvalue))
    assert model.to_statsmodels().bse.tolist() == pytest.approx(model.bse.tolist())
    theirs = best.get_prediction(panel.head())
    for interval, is_new in (("confidence", False), ("prediction", True)):
        limits = model.predict(panel.head(), interval=interval)[["lwr", "upr"]]
        np.testing.assert_allclose(limits, theirs.conf_int(obs=is_new))
    assert "Standard errors are" in str(model.summary())


def test_clusters_change_the_answer_and_stay_whole(panel):
    data = panel[["y", "a", "b", "c", "firm"]]
    model = hf.fit("y ~ .", data, vcov=hf.Cluster("firm"))
    assert set(model.terms) < set(hf.fit("y ~ . - firm", data).terms)
    assert "among 3 candidates" in str(model.summary())
    held = pickle.loads(pickle.dumps(model)).split_inference()
    assert set(data.firm[held.resid.index].value_counts()) == {5}
    assert "(16 clusters)" in str(held.summary())
    grouped = hf.fit("y ~ .", data, criterion=hf.CV(4, groups="firm"), significance=None)
    clustered = model.update(criterion=hf.CV(4), significance=None)
    pd.testing.assert_frame_equal(clustered.tuning, grouped.tuning)
    with pytest.raises(hf.OptionError, match="vcov"):
        model.selective_inference()


@pytest.mark.parametrize("vcov", ["HC1", "HC2", hf.Cluster("firm")], ids=str)
def test_frequencies_and_aliased_columns(panel, vcov):
    data, formula = (
        panel.assign(h=panel.g.where(panel.g == "p", panel.year % 2).astype(str)),
        "y ~ g + h",
    )
    counted = hf.fit(formula, data, 2, frequencies="w", vcov=vcov, significance=None)
    expanded = counted.update(data=data.loc[data.index.repeat(data.w)], frequencies=None)
    assert counted.bse.isna().sum() == 1
    pd.testing.assert_series_equal(counted.bse, expanded.bse)
    pd.testing.assert_frame_equal(counted.diagnostics, expanded.diagnostics)


def test_the_clusters_own_effects_cannot_be_tested(panel):
    with pytest.warns(hf.DataWarning) as caught:
        model = hf.fit("y ~ a + factor(firm)", panel.head(60), vcov=hf.Cluster("firm"))
    text = " ".join(str(warning.message) for warning in caught)
    assert "only 12 clusters" in text and 'include="factor(firm)"' in text
    assert "factor(firm)" not in model.terms


def test_clusters_are_forced_in_only_if_the_formula_names_them(panel):
    data = panel[["y", "a", "g", "firm"]].astype({"firm": "category"})
    options = {"include": "a + firm", "vcov": hf.Cluster("firm")}
    with pytest.raises(hf.OptionError, match=r"the dot leaves out .* as in ~ \. \+ firm"):
        hf.fit("y ~ .", data, **options)
    assert "firm" in hf.fit("y ~ . + firm", data, **options).terms


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vcov": "HC9"}, "HC0"),
        ({"vcov": hf.Cluster("frim")}, "firm"),
        ({"vcov": hf.Cluster("gaps")}, "missing in 1 of"),
        ({"vcov": hf.Cluster("one")}, "one value"),
        ({"vcov": hf.HAC(160)}, "fewer than the 160"),
        ({"vcov": hf.HAC(2), "frequencies": "w"}, "frequencies"),
        ({"vcov": "HC1", "rules": hf.Significant(test="bootstrap")}, "contradict"),
    ],
)
def test_bad_input_is_named(panel, options, message):
    data = panel.assign(gaps=panel.firm.mask(panel.index == 7), one=1)
    with pytest.raises(hf.HoliformError, match=message):
        hf.fit("y ~ a", data, **options)
