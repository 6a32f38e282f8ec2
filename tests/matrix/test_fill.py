"""missing="fill": a level for missing, or the mean and an indicator."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

from holiform.errors import DataError, DataWarning, OptionError
from holiform.matrix import Recipe, build_design
from holiform.matrix.overview import design

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({name: rng.uniform(1, 5, 90) for name in "yxzw"})
    data["g"] = rng.choice(list("abc"), 90)
    data["o"] = pd.Categorical(rng.choice(["lo", "hi"], 90), ["lo", "hi"], ordered=True)
    data["l"] = pd.array(rng.random(90) < 0.5)
    data["d"] = pd.date_range("2020-01-01", periods=90)
    for name in "xzgold":
        data[name] = data[name].mask(rng.random(90) < 0.3)
    return data


def whole(built):
    return built.model(range(len(built.candidates)))


def test_a_number_gets_its_mean_and_an_indicator_and_a_factor_a_level(data):
    built = build_design("y ~ x + g + w + o + l", data, missing="fill")
    assert [[built.columns[j] for j in c.columns] for c in built.candidates] == [
        ["x", "x(missing)"],
        ["gb", "gc", "g(missing)"],
        ["w"],
        ["ohi", "o(missing)"],
        ["lTRUE", "l(missing)"],
    ]
    expected = [data.x.fillna(data.x.mean()), data.x.isna(), data.g == "b", data.g == "c"]
    np.testing.assert_allclose(built.X[:, :5].T, np.array([*expected, data.g.isna()], float))
    assert (built.n_missing, built.missing) == (0, "fill")


@pytest.mark.parametrize("term", ["log(x)", "poly(x, 3)", "ns(x, 3)", "bs(x, 5)", "scale(x)", "d"])
def test_a_transform_learns_from_the_rows_that_have_a_value(data, term):
    present = data["d" if term == "d" else "x"].notna().to_numpy()
    X = build_design(f"y ~ {term}", data, missing="fill").X
    plain = build_design(f"y ~ {term}", data[present]).X
    np.testing.assert_allclose(X[present, :-1], plain)
    np.testing.assert_allclose(X[~present, :-1] - plain.mean(axis=0), 0, atol=1e-9)
    np.testing.assert_array_equal(X[:, -1], ~present)


def test_an_interaction_crosses_the_indicators_too(data):
    built = build_design("y ~ x*z", data, missing="fill")
    assert built.columns[4:] == ("x:z", "x(missing):z", "x:z(missing)", "x(missing):z(missing)")
    np.testing.assert_allclose(built.X[:, 5], data.x.isna() * data.z.fillna(data.z.mean()))


def test_only_the_response_weights_and_offsets_cost_rows(data):
    data["v"] = 1.0
    data.loc[0, "y"] = data.loc[1, "w"] = data.loc[2, "v"] = np.nan
    built = build_design("y ~ x + offset(w)", data, weights="v", missing="fill")
    assert (built.rows[0], built.n_missing, built.n_fillable) == (3, 3, 0)
    assert built.X[data.x[3:].isna(), 0] == pytest.approx(data.x[3:].mean())


@pytest.mark.parametrize("by", ["term", "column"])
def test_recipes_replay_the_fills(data, by):
    formula = "y ~ . + log(.) + ns(x, 3):l + C(g, Sum) + factor(round(z)) + offset(w)"
    model = whole(build_design(formula, data, missing="fill", by=by))
    saved = Recipe.from_json(json.loads(json.dumps(model.recipe.to_json())))
    for recipe in (model.recipe, saved, pickle.loads(pickle.dumps(model.recipe))):
        np.testing.assert_allclose(recipe.matrix(data)[0], model.X)
        for row in range(6):
            np.testing.assert_allclose(recipe.matrix(data.iloc[row])[0][0], model.X[row])


def test_a_gap_that_the_fit_never_saw(data):
    data["h"] = list("uvv") * 30
    recipe = whole(build_design("y ~ w + h + offset(y)", data, missing="fill")).recipe
    with pytest.warns(DataWarning, match="h was never missing.*'v'"):
        X, offset, _ = recipe.matrix({"w": [None, 2], "h": [None, "u"], "y": [0, None]})
    np.testing.assert_allclose(X, [[1, data.w.mean(), 1], [np.nan] * 3])
    np.testing.assert_array_equal(offset, [0, np.nan])


def test_folds_learn_their_own_fills(data):
    formula = "y ~ x + log(z) + g + o + w"
    parent, rows = build_design(formula, data, missing="fill"), np.arange(50)
    fold, fresh = parent.take(rows), build_design(formula, data[:50], missing="fill")
    np.testing.assert_allclose(fold.X, fresh.X)
    held = whole(fresh).recipe.matrix(data[50:])[0]
    np.testing.assert_allclose(fold.encode(parent, range(50, 90)), held[:, 1:])


def test_a_fold_without_gaps_has_no_indicators(data):
    parent = build_design("y ~ x + o", data, missing="fill")
    rows = np.flatnonzero(data.x.notna() & data.o.notna())
    fold = parent.take(rows)
    assert fold.columns == ("x", "ohi")
    filled = data.x.fillna(data.x[rows].mean())
    np.testing.assert_allclose(fold.encode(parent, range(90))[:, 0], filled)


def test_a_column_that_is_one_value_or_missing_stays_in_the_dot(frame):
    frame["pool"], frame["gone"] = ["yes", None] * 4, np.nan
    with pytest.warns(DataWarning, match="leaves out gone"):
        assert build_design("y ~ .", frame, missing="fill").columns[-1] == "pool(missing)"


def test_a_level_that_is_already_called_missing(frame):
    frame["g"] = ["(missing)", "a", None, "a"] * 2
    assert build_design("y ~ g", frame, missing="fill").columns == ("ga", "g((missing))")


def test_dropping_names_the_alternative(data):
    with pytest.warns(DataWarning, match='chiefly in x .* missing="fill" keeps 90 rows'):
        built = build_design("y ~ x", data)
    assert built.n_fillable == built.n_missing == data.x.isna().sum()
    with pytest.raises(DataError, match=r'None of the 90 rows.*missing="fill"'):
        build_design("y ~ x + v", data.assign(v=np.where(data.x.isna(), data.w, np.nan)))
    with pytest.raises(OptionError, match='missing must be one of "drop", "fill"'):
        build_design("y ~ x", data, missing="mean")


def test_many_small_losses_add_up_to_a_warning():
    data = pd.DataFrame(np.random.default_rng(0).random((40, 21))).add_prefix("x")
    data = data.mask(np.eye(40, 21, 1, dtype=bool))
    with pytest.warns(DataWarning, match='20 of 40 rows are dropped.*missing="fill"'):
        build_design("x0 ~ .", data)


def test_overview_counts_what_is_filled(data):
    shown = design("y ~ x", data, missing="fill")
    assert (shown.nobs, shown.variables["missing"]["x"]) == (90, data.x.isna().sum())
