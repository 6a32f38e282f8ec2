"""Columns for new rows, and saved recipes."""

import copy
import json
import pickle

import numpy as np
import pandas as pd
import pytest

from holiform.errors import DataError, DataWarning, FileFormatError, FormulaError, HoliformError
from holiform.matrix import Recipe, build_design

pytestmark = pytest.mark.filterwarnings("error")


def whole(formula, data, **options):
    built = build_design(formula, data, **options)
    return built.model(range(len(built.candidates)))


def test_one_row_out_for_each_row_in(frame):
    model = whole("y ~ x + g", frame)
    new = pd.DataFrame({"x": [1, np.nan, 3], "g": list("cab")}, index=list("pqr"))
    X, offset, index = model.recipe.matrix(new)
    predicted = X @ np.linalg.lstsq(model.X, frame.y, rcond=None)[0]
    np.testing.assert_allclose(predicted, [2.14815, np.nan, 6.37037], atol=1e-5)
    assert (offset, index.tolist()) == (None, list("pqr"))
    assert model.recipe.matrix(new[:0])[0].shape == (0, 4)
    assert np.isnan(model.recipe.matrix({"x": [None], "g": [None]})[0]).all()


def test_only_selected_variables_are_needed(frame):
    recipe = build_design("y ~ . + offset(log(z))", frame).model([0]).recipe
    X, offset, _ = recipe.matrix({"x": [2, 3], "z": 1})
    assert (X.tolist(), offset.tolist()) == ([[1, 2], [1, 3]], [0, 0])


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ({"x": [1], "g": ["q"]}, "g has a level that the fit never saw where g is 'q'"),
        ({"x": ["many"], "g": ["a"]}, "x was numeric.*'many'"),
        ({"x": [np.inf], "g": ["a"]}, "x is infinite"),
        ({"x": [1], "g": [2]}, "g is '2'"),
        ({"X": [1], "g": ["a"]}, "newdata has no column named x. Did you mean X"),
    ],
)
def test_bad_new_rows(frame, new, message):
    with pytest.raises(DataError, match=message):
        whole("y ~ x + g", frame).recipe.matrix(new)


def test_levels_match_whatever_the_storage(frame):
    frame["k"], frame["flag"] = [1, 100000] * 4, frame.x > 4
    frame["c"] = pd.Categorical([1, 1, 2, 2] * 2)
    recipe = whole("y ~ factor(k) + flag + c", frame).recipe
    assert recipe.matrix({"k": [1e5], "flag": [1], "c": [2.0]})[0].tolist() == [[1, 1, 1, 1]]


def test_summaries_and_shifts_are_those_of_the_fit(frame):
    recipe = whole("y ~ I(x - mean(x)) + log(.) - x", frame.assign(z=frame.z - 1)).recipe
    with pytest.warns(DataWarning, match=r"log\(z \+ 1\) is not defined where z is -3"):
        X, _, _ = recipe.matrix({"x": [0, 1], "z": [np.e - 1, -3]})
    np.testing.assert_allclose(X, [[1, -4.5, 1], [1, -3.5, np.nan]])


def test_functions_are_pickled_but_not_saved(frame):
    env = {"f": lambda x, a: x**a, "a": 3, "unused": 1}
    model = whole("y ~ f(x, a)", frame, env=env)
    saved = json.loads(json.dumps(model.recipe.to_json()))
    assert (saved["constants"], saved["functions"]) == ({"a": [3]}, ["f"])
    for recipe in (pickle.loads(pickle.dumps(model.recipe)), Recipe.from_json(saved, env)):
        np.testing.assert_array_equal(recipe.matrix(frame)[0], model.X)
    with pytest.raises(FormulaError, match="needs the function f"):
        Recipe.from_json(saved).matrix(frame)


def paths(value, path=()):
    yield path
    if isinstance(value, (dict, list)):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from paths(value[key], (*path, key))


@pytest.mark.filterwarnings("ignore::holiform.errors.DataWarning")
def test_damage_anywhere_is_refused_or_harmless(frame):
    formula = "y ~ poly(x, 2):g + ns(z, d) + scale(x) + ordered(g) + offset(z)"
    saved = whole(formula, frame, env={"d": 2}).recipe.to_json()
    refused = 0
    for *parents, last in list(paths(saved))[1:]:
        for junk in (None, -1, 10**30, "open('x')", [], {}, [[1]], float("nan")):
            damaged = holder = copy.deepcopy(saved)
            for key in parents:
                holder = holder[key]
            holder[last] = junk
            try:
                recipe = Recipe.from_json(damaged)
            except FileFormatError:
                refused += 1
                continue
            try:
                assert len(recipe.matrix(frame)[0]) == 8
            except HoliformError:
                assert "levels" in parents  # A renamed level is then unseen.
    assert refused > 500
    with pytest.raises(FileFormatError):
        Recipe.from_json([])


def test_description_for_r(frame):
    built = build_design("y ~ z + poly(x, 2):g", frame, by="column")
    (column,) = built.model(built.lookup("poly(x, 2)2:gb")).recipe.r_terms()["columns"]
    assert (column["term"], column["position"]) == ("poly(x, 2):g", 4)
    assert [(part["variable"], part["position"]) for part in column["parts"]] == [
        ("poly(x, 2)", 2),
        ("g", 2),
    ]
