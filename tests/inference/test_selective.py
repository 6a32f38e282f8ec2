import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.formula.api import ols

import holiform as hf
from tests.oracle import random_case
from tests.selection.posing import Slow, frame


def test_with_nothing_to_select_it_is_the_usual_table():
    data = frame(30, (1, 0.2)).assign(g=list("abc") * 10, w=np.arange(30) % 4, o=np.arange(30) / 9)
    data["x1"] += 1000
    model = hf.fit("y ~ x1 + x2 * g + offset(o)", data, 4, weights="w", significance=None)
    found = model.selective_inference(0.9)
    assert list(found.columns) == ["estimate", "lower", "upper", "pvalue"]
    assert list(found.index) == list(model.params.index)
    expected = np.column_stack([model.params, model.conf_int(level=0.9), model.pvalues])
    assert found.to_numpy() == pytest.approx(expected, rel=1e-5)
    assert found.attrs["proved"]


def test_an_aliased_coefficient_has_no_figures():
    data = frame(24, (1,)).assign(site=list("aabb") * 6, plot=list("pqrs") * 6)
    model = hf.fit("y ~ site/plot", data, 2, significance=None)
    assert model.params.isna().any()
    expected = np.column_stack([model.params, model.conf_int(), model.pvalues])
    assert model.selective_inference().to_numpy() == pytest.approx(expected, 1e-5, nan_ok=True)
    assert list(model.near_best().predict(data)) == pytest.approx(list(model.predict(data)))


def test_one_term_that_had_to_be_significant_has_a_closed_form():
    data = frame(40, (0.7,))
    model = hf.fit("y ~ x1", data, criterion="aic")
    found = model.selective_inference(sigma=model.dispersion**0.5)
    cut, t = stats.t.isf(0.025, 38), model.tvalues["x1"]
    assert found.pvalue["x1"] == pytest.approx(stats.norm.sf(t) / stats.norm.sf(cut), rel=5e-3)
    mean = found.lower["x1"] / model.bse["x1"]
    chosen = stats.norm.sf(cut - mean) + stats.norm.cdf(-cut - mean)
    assert stats.norm.sf(t - mean) / chosen == pytest.approx(0.025, rel=5e-3)


@pytest.mark.parametrize(("seed", "penalty"), [(0, False), (3, True), (7, False)])
def test_stretches_are_where_enumeration_chooses_the_same_model(seed, penalty):
    case, k = random_case(seed, rules=True, penalty=penalty), 2
    model = case.fit(k)
    assert model.status == "optimal"
    own = case.enumerate(k)[0].terms
    slopes = [case.blocks[term] for term in own]
    X = np.hstack([np.ones((len(case.data), int(case.intercept))), *slopes])
    w = case.data.w.to_numpy(float) if "w" in case.data else np.ones(len(X))
    inverse = np.linalg.inv(X.T @ (X * w[:, None]))
    name, error = model.params.index[-1], model.bse.iloc[-1]
    stretches = np.array(model.selective_inference().attrs["stretches"][name])
    ends = stretches[np.isfinite(stretches)]
    ends = ends[np.argsort(abs(ends - model.params[name]))[:2]]
    assert len(ends)
    for value in (*(ends - error / 50), *(ends + error / 50), 0.0, -model.params[name]):
        step = (value - model.params[name]) * X @ inverse[-1] / inverse[-1, -1]
        best = replace(case, data=case.data.assign(y=case.data.y + step)).enumerate(k)
        inside = ((stretches[:, 0] < value) & (value < stretches[:, 1])).any()
        assert inside == (bool(best) and best[0].terms == own)


def test_noise_that_passes_the_printed_tests_gets_uniform_pvalues():
    printed, selective = [], []
    for seed in range(20):
        model = hf.fit("y ~ 0 + .", frame(40, [0] * 8, seed=seed), 1, significance=0.5, n_jobs=1)
        printed.append(model.pvalues.item())
        selective.append(model.selective_inference().pvalue.item())
    assert stats.kstest(printed, "uniform").pvalue < 1e-6
    assert stats.kstest(selective, "uniform").pvalue > 0.05


def test_cross_validation_is_part_of_the_selection():
    data = frame(30, (0.5, 0.3))
    model = hf.fit("y ~ 0 + .", data, criterion=hf.Holdout(), significance=None)
    name, X = model.terms[0], data[model.terms].to_numpy()
    inverse = np.linalg.inv(X.T @ X)
    stretches = np.array(model.selective_inference().attrs["stretches"][name])
    end = min(stretches.ravel(), key=lambda x: abs(x - model.params[name]))
    for share, same in ((0.98, True), (1.02, False)):
        step = share * (end - model.params[name]) * X @ inverse[0] / inverse[0, 0]
        assert (model.update(data=data.assign(y=data.y + step)).terms == model.terms) == same


def test_sigma_comes_from_the_model_with_every_candidate():
    data = frame(40, (2, 0, 0)).assign(copy=lambda d: d.x2 + d.x3)
    model = hf.fit("y ~ .", data, 1)
    found, full = model.selective_inference(), ols("y ~ x1 + x2 + x3", data).fit()
    assert (found.attrs["sigma"], found.attrs["df"]) == pytest.approx((full.scale**0.5, 36))
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(model)).selective_inference(), found)


def test_with_more_columns_than_rows_sigma_is_in_doubt():
    model = hf.fit("y ~ 0 + .", frame(12, [3] + [0] * 14), 1)
    with pytest.warns(hf.HoliformWarning, match="estimated from the selected model"):
        assert model.selective_inference().attrs["sigma"] == pytest.approx(model.dispersion**0.5)


def test_the_closest_model_is_conditioned_on_being_the_closest():
    with pytest.warns(hf.NoValidModelWarning):
        model = hf.fit("y ~ 0 + x1", frame(30, (0.1,)), 1)
    cut = stats.t.isf(0.025, 29) * model.bse["x1"]
    (stretch,) = model.selective_inference().attrs["stretches"]["x1"]
    assert stretch == pytest.approx([-cut, cut], rel=2e-3)


def test_unproved_searches_void_the_guarantee():
    with pytest.warns(hf.TimeLimitWarning):
        model = hf.fit("y ~ 0 + .", frame(40, (1, 0)), 1, engine=Slow(60), time_limit=0.01)
    with pytest.warns(hf.TimeLimitWarning, match="coverage is not guaranteed"):
        found = model.selective_inference()
    assert not found.attrs["proved"]
    proved = model.update(engine="native", time_limit=60).selective_inference()
    assert found.to_numpy() == pytest.approx(proved.to_numpy())


@pytest.mark.filterwarnings("ignore::holiform.DataWarning")
def test_errors_name_their_cause():
    with pytest.raises(hf.OptionError, match=r"split_inference.*adjusted_pvalues.*stability"):
        hf.fit("y ~ .", frame(family="poisson"), family="poisson").selective_inference()
    with pytest.raises(hf.DataError, match="exact"):
        hf.fit("y ~ .", frame().assign(y=lambda d: 2 * d.x1)).selective_inference()
    for name, value in (("level", 95), ("sigma", 0), ("k", 2)):
        with pytest.raises(hf.OptionError, match=name):
            hf.fit("y ~ .", frame()).selective_inference(**{name: value})
