"""Functions from `env` see all rows in order."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

from holiform.errors import DataError
from holiform.matrix import Recipe, build_design

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*rows are dropped")

ENV = {
    "lag": lambda x, by=1: pd.Series(x).shift(by),
    "padded": lambda x: np.r_[0, x[:-1]],
    "running": lambda x: pd.Series(x).rolling(3, center=True, min_periods=1).mean(),
    "centred": lambda x: x - x.mean(),
    "above": lambda x: x > 4,
    "shout": lambda g: [level.upper() for level in g],
    "root": lambda x: np.sqrt(x - 2),
}


@pytest.fixture
def data():
    x, y = [2.0, 7, 1, 8, 3, 9, 4, 6, 5, 0], [3, 11, 16, np.nan, 18, 16, 21, 15, 17, 9]
    return pd.DataFrame({"x": x, "y": y, "g": list("aabbababba")})


def whole(built):
    return built.model(range(len(built.candidates)))


def test_a_lag_reads_the_rows_before_any_is_dropped(data):
    built = build_design("y ~ x + lag(x)", data, env=ENV)
    coef = np.linalg.lstsq(whole(built).X, built.response.values, rcond=None)[0]
    assert coef == pytest.approx([0.40770, 1.07646, 1.86505], abs=1e-5)
    assert (len(built.rows), built.n_missing) == (8, 2)


@pytest.mark.parametrize("missing", ["drop", "fill"])
@pytest.mark.parametrize(
    ("written", "computed"),
    [
        ("padded(x)", lambda d: np.r_[0, d.x[:-1]]),
        ("lag(lag(x), by = 2)", lambda d: d.x.shift(3)),
        ("lag(log1p(x))", lambda d: np.log1p(d.x).shift()),
        ("I(x - lag(x))", lambda d: d.x.diff()),
        ("running(x)", lambda d: ENV["running"](d.x)),
        ("lag(y)", lambda d: d.y.shift()),
        ("lag(g)", lambda d: d.g.shift()),
        ("centred(x)", lambda d: d.x - d.x.mean()),
        ("above(x)", lambda d: (d.x > 4).astype("boolean").mask(d.x.isna())),
        ("shout(g)", lambda d: d.g.str.upper()),
    ],
)
def test_a_call_is_the_column_that_it_computes(data, written, computed, missing):
    data.loc[5, "x"], data.loc[6, "g"] = np.nan, None
    built = build_design(f"y ~ {written}", data, env=ENV, missing=missing)
    plain = build_design("y ~ v", data.assign(v=computed(data)), missing=missing)
    assert built.rows.tolist() == plain.rows.tolist()
    np.testing.assert_allclose(built.X, plain.X)
    training, held = [4, 0, 2, 3], [1, -1]
    fold, expected = pickle.loads(pickle.dumps(built)).take(training), plain.take(training)
    np.testing.assert_allclose(fold.X, expected.X)
    np.testing.assert_allclose(fold.encode(built, held), expected.encode(plain, held))
    recipe = Recipe.from_json(json.loads(json.dumps(whole(built).recipe.to_json())), ENV)
    new = whole(plain).recipe.matrix(data.assign(v=computed(data)))[0]
    np.testing.assert_allclose(recipe.matrix(data)[0], new)


def test_what_an_argument_learned_is_kept(data):
    model = whole(build_design("y ~ padded(x - mean(x))", data, env=ENV))
    recipe = Recipe.from_json(model.recipe.to_json(), ENV)
    assert recipe.matrix({"x": [10, 0]})[0][1, 1] == pytest.approx(10 - data.dropna().x.mean())


@pytest.mark.parametrize(
    ("term", "rival"),
    [("lag(x)", False), ("padded(x)", False), ("running(x)", False), ("centred(x)", True)],
)
def test_only_a_function_of_the_same_row_is_a_rival(data, term, rival):
    assert bool(build_design(f"y ~ x + {term}", data, env=ENV).candidates[0].rivals) == rival


def test_a_function_of_the_row_that_is_undefined_is_still_an_error(data):
    with np.errstate(invalid="ignore"), pytest.raises(DataError, match=r"root\(x\) has no finite"):
        build_design("y ~ root(x)", data, env=ENV)
