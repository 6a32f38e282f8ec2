"""Whole fits on R's tables, where the reading of the data decides the answer."""

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf

import holiform as hf

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def cars(public_table):
    return public_table("datasets::mtcars")


def test_a_level_of_weight_zero(cars):
    model = hf.fit("mpg ~ factor(cyl) + qsec + drat", cars, weights=1.0 * (cars.cyl != 6))
    assert (model.terms, model.status) == (["factor(cyl)"], "optimal")
    assert model.deviance == pytest.approx(288.586, abs=1e-3)


def test_a_wild_value_of_weight_zero(cars):
    cars.loc[0, "wt"] = -999
    model = hf.fit("mpg ~ log(.)", cars[["mpg", "wt", "hp"]], k=2, weights=[0] + [1] * 31)
    assert model.formula == "mpg ~ log(wt) + log(hp)"
    assert model.deviance == pytest.approx(122.462, abs=1e-3)


def test_a_spline_far_beyond_its_boundary(cars):
    model = hf.fit("mpg ~ bs(hp, df=5)", cars)
    with pytest.warns(hf.DataWarning, match="beyond its boundary"):
        assert model.predict({"hp": [600]})[0] == pytest.approx(105.407, abs=1e-3)


def test_a_table_without_a_complete_row(public_table):
    ames = public_table("openintro::ames")
    with pytest.raises(hf.DataError, match='missing="fill" keeps 2930 rows'):
        hf.fit("log(price) ~ .", ames, k=1)
    model = hf.fit("log(price) ~ .", ames, k=1, missing="fill")
    assert (model.nobs, model.terms) == (2930, ["Overall.Qual"])
    np.testing.assert_allclose(model.predict(ames), model.fittedvalues)


def test_fills_survive_validation_and_a_file(public_table, tmp_path):
    air = public_table("datasets::airquality")
    model = hf.fit("Temp ~ . + log(.) - Day - Month", air, missing="fill", criterion=hf.CV(3))
    model.save(tmp_path / "air.json")
    assert model.nobs == len(air) and any("(missing)" in name for name in model.params.index)
    np.testing.assert_allclose(hf.load(tmp_path / "air.json").predict(air), model.fittedvalues)


def test_a_lag_beside_its_variable():
    data = {"x": [2, 7, 1, 8, 3, 9, 4, 6, 5, 0], "y": [3, 11, 16, np.nan, 18, 16, 21, 15, 17, 9]}
    model = hf.fit("y ~ x + lag(x)", data, env={"lag": lambda x: pd.Series(x).shift()})
    assert model.params.tolist() == pytest.approx([0.40770, 1.07646, 1.86505], abs=1e-5)


def test_a_square_in_statsmodels(public_table):
    auto = public_table("ISLR::Auto")
    model = hf.fit("mpg ~ year + I(year^2) + weight", auto)
    assert smf.ols(model.formula_for("patsy"), auto).fit().ssr == pytest.approx(4303.69, abs=0.01)


@pytest.mark.parametrize("term", ["bs(x, df=5)", "ns(x, df=4)"])
def test_a_spline_with_tied_knots_enters_with_its_rank(term):
    rng = np.random.default_rng(0)
    x = np.r_[np.zeros(60), rng.uniform(0, 3, 40)]
    data = pd.DataFrame({"x": x, "y": np.sin(2 * x) + rng.normal(0, 0.1, 100)})
    model = hf.fit(f"y ~ {term}", data)
    assert len(model.terms) == 1 and model.params.isna().any()
    y, X = patsy.dmatrices(model.formula_for("patsy"), data)
    assert model.deviance == pytest.approx(np.square(y - X @ np.linalg.lstsq(X, y, 1e-9)[0]).sum())


def test_two_columns_that_are_missing_together_can_both_enter():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(80, 3)), columns=["y", "a", "b"])
    data["y"] += 2 * data.a + 2 * data.b
    data.loc[:9, ["a", "b"]] = np.nan
    model = hf.fit("y ~ .", data, missing="fill")
    assert model.terms == ["a", "b"]
    np.testing.assert_allclose(model.predict(data), model.fittedvalues)
