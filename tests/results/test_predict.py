import numpy as np
import pandas as pd
import pytest

import holiform as hf


@pytest.fixture
def lines(small):
    return hf.fit("y ~ x + g", small, k=2, significance=None)


def test_one_row_out_for_each_row_in(lines):
    new = pd.DataFrame({"x": [1, np.nan, 3], "g": list("cab")}, index=[7, 7, 2])
    predicted = lines.predict(new)
    np.testing.assert_allclose(predicted, [2.14815, np.nan, 6.37037], atol=1e-5)
    limits = lines.predict(new, interval="prediction")
    assert predicted.index.tolist() == limits.index.tolist() == [7, 7, 2]
    assert limits.isna().sum(axis=1).tolist() == [0, 3, 0]
    assert lines.predict(new[:0], interval="confidence").shape == (0, 3)


def test_an_unseen_level_is_named(lines):
    with pytest.raises(hf.DataError, match=r"g.*q"):
        lines.predict({"x": [1], "g": ["q"]})


def test_only_the_selected_variables_are_needed(model, garden):
    predicted = model.predict(garden[["Leaf.Area", "soil", "irrigated"]])
    assert len(predicted) == 90 and len(model.fittedvalues) == 88
    pd.testing.assert_series_equal(predicted[model.resid.index], model.predict())
    np.testing.assert_allclose(model.fittedvalues + model.resid, garden["yield"][model.resid.index])


def test_a_glm_predicts_means_with_the_new_offset(small):
    model = hf.fit("y ~ x + offset(log(z))", small, k=1, family="poisson")
    new = {"x": [2, 2], "z": [1, 10]}
    assert model.predict(new)[1] == pytest.approx(10 * model.predict(new)[0])
    np.testing.assert_allclose(model.predict(new, type="link"), np.log(model.predict(new)))
    with pytest.raises(hf.OptionError, match='interval="confidence"'):
        model.predict(new, interval="prediction")


def test_prediction_intervals_of_a_weighted_fit(small):
    model = hf.fit("y ~ x", small, k=1, weights="z")
    own = model.predict(small, interval="prediction", weights=small["z"])
    pd.testing.assert_frame_equal(model.predict(interval="prediction"), own)
    with pytest.warns(hf.DataWarning, match="weight 1"):
        assumed = model.predict(small, interval="prediction")
    pd.testing.assert_frame_equal(assumed, model.predict(small, interval="prediction", weights=1))


def test_a_penalised_model_predicts_with_its_penalised_coefficients(small):
    model = hf.fit("y ~ x", small, k=1, l2=3)
    x, y = small["x"] - small["x"].mean(), small["y"]
    slope = x @ y / (x @ x + 2 * 3 * x.var())
    np.testing.assert_allclose(model.predict(small), y.mean() + slope * x)
    plain = model.update(l2=0)
    pd.testing.assert_series_equal(model.params, plain.params)
    pd.testing.assert_series_equal(model.fittedvalues, plain.fittedvalues)
    pd.testing.assert_series_equal(model.predict(small, penalized=False), plain.predict(small))
    assert plain.penalized_params is None and "predict() uses" in str(model.summary())
    with pytest.raises(hf.OptionError, match="penalized=False"):
        model.predict(interval="confidence")


def test_penalised_coefficients_follow_rs_order_of_an_interaction():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"a": rng.choice(list("pqr"), 200), "b": rng.choice(list("stu"), 200)})
    data = data.assign(x=rng.normal(size=200), y=rng.normal(size=200))
    model = hf.fit("y ~ a:x + b + a + a:b", data, k=3, include="a:b", l2=1e-9, significance=None)
    assert model.terms == ["b", "a", "b:a"]
    pd.testing.assert_series_equal(model.penalized_params, model.params, atol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"type": "terms"}, "type must be one of"),
        ({"interval": "confidance"}, 'Did you mean "confidence"'),
        ({"interval": "confidence", "level": 95}, "level must lie between"),
        ({"penalized": True}, "l1 or l2"),
        ({"weights": 2}, "only with"),
        ({"interval": "prediction", "weights": [1, 2]}, "each of the 8 rows"),
        ({"interval": "prediction", "weights": -1}, "negative"),
        ({"newdata": {"x": [1]}}, "g"),
    ],
)
def test_bad_arguments(lines, arguments, message):
    with pytest.raises(hf.HoliformError, match=message):
        lines.predict(**arguments)
