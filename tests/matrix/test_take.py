"""Designs on some of the rows."""

import pickle

import numpy as np
import pandas as pd
import pytest

from holiform.matrix import build_design

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    columns = {name: rng.normal(size=60) for name in "yxzw"}
    return pd.DataFrame({**columns, "g": list("abc") * 20}, index=range(100, 160))


@pytest.mark.parametrize(
    "formula",
    ["y ~ x + z + x:z", "y ~ . + log(.)", "y ~ poly(x, 3)*g + ns(z, 3) + scale(w) + offset(z)"],
)
def test_fold_is_the_design_of_its_rows(data, formula):
    weights = np.arange(1.0, 61)
    parent = pickle.loads(pickle.dumps(build_design(formula, data, weights=weights)))
    rows = np.random.default_rng(1).integers(0, 60, 40)
    fold, fresh = parent.take(rows), build_design(formula, data.iloc[rows], weights=weights[rows])
    assert (fold.candidates, fold.columns) == (parent.candidates, parent.columns)
    assert fold.X.flags.f_contiguous
    assert fold.index.equals(fresh.index)
    for name in ("X", "weights", "offset"):
        np.testing.assert_array_equal(getattr(fold, name), getattr(fresh, name))
    np.testing.assert_array_equal(fold.response.values, fresh.response.values)
    np.testing.assert_array_equal(fold.encode(parent, rows), fold.X)
    np.testing.assert_array_equal(fold.take(range(30)).X, parent.take(rows[:30]).X)
    everything = range(len(fold.candidates))
    assert fold.model(everything).formula == fresh.model(everything).formula


@pytest.mark.parametrize(("absent", "columns"), [("a", ("gc",)), ("b", ("gc",)), ("c", ("gb",))])
@pytest.mark.parametrize("by", ["term", "column"])
def test_absent_level(data, absent, columns, by):
    parent = build_design("y ~ g + x", data, by=by)
    fold = parent.take(np.flatnonzero(data.g != absent))
    assert fold.columns == (*columns, "x")
    assert [c.name for c in fold.candidates] == [c.name for c in parent.candidates]
    assert sum((c.columns for c in fold.candidates), ()) == (0, 1)
    np.testing.assert_array_equal(fold.encode(parent, range(60))[:, 0], data.g == columns[0][1])


def test_candidates_without_usable_columns(data):
    data["rare"] = np.arange(60) // 59
    parent = build_design("y ~ g + rare + poly(z, 3) + x", data)
    fold = parent.take([0, 3, 6, 6])
    assert [c.columns for c in fold.candidates] == [(), (), (), (0,)]
    np.testing.assert_array_equal(fold.encode(parent, [1, 2])[:, 0], data.x.iloc[1:3])
    assert fold.model([0, 3]).formula == "y ~ x"


def test_logarithm_is_clamped_outside_its_domain():
    parent = build_design("y ~ log(.)", {"y": range(6), "x": [-9, -1.5, -1, 0, 3, 4]})
    fold = parent.take([2, 3, 4, 5])
    np.testing.assert_allclose(fold.encode(parent, [0, 1, 3])[:, 0], np.log([1, 0.5, 2]))
