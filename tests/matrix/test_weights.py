"""Rows that stand for several, or for none."""

import numpy as np
import pandas as pd
import pytest

from holiform.errors import DataError, DataWarning, OptionError
from holiform.matrix import build_design

pytestmark = pytest.mark.filterwarnings("error")

LEARNING = [
    "y ~ x + g + log(.)",
    "y ~ poly(x, 3) + ns(z, 4) + bs(x, 6) + scale(z) + factor(round(z) > 0)",
    "y ~ I(x - mean(x)) + I(z/sd(z)) + I(x > median(x)) + I(z/sum(x)) + I(x/var(x) - min(z))",
    "I(y - mean(y)) ~ pmax(x, quantile(x, 0.35)) + offset(scale(z))",
]


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({name: rng.normal(size=40) for name in "yxz"})
    return data.assign(g=np.resize(list("abc"), 40))


def assert_same(built, rows, other):
    assert built.columns == other.columns
    np.testing.assert_allclose(built.X[rows], other.X, atol=1e-12)
    np.testing.assert_allclose(built.response.values[rows], other.response.values, atol=1e-12)
    if built.offset is not None:
        np.testing.assert_allclose(built.offset[rows], other.offset)


@pytest.mark.parametrize("missing", ["drop", "fill"])
@pytest.mark.parametrize("formula", LEARNING)
def test_frequencies_give_the_design_of_the_expanded_table(data, formula, missing):
    counts = np.random.default_rng(1).integers(0, 5, 40)
    counts[:3], data.loc[[1, 2], "x"], data.loc[0, "g"] = [0, 2, 1], np.nan, "absent"
    built = build_design(formula, data.assign(n=counts), frequencies="n", missing=missing)
    expanded = build_design(formula, data.loc[data.index.repeat(counts)], missing=missing)
    rows = np.repeat(np.arange(len(built.rows)), built.frequencies.astype(int))
    assert_same(built, rows, expanded)
    assert (built.n_missing, built.frequencies_name) == (expanded.n_missing, "n")
    drawn = np.random.default_rng(2).choice(len(rows), 50, replace=False)
    positions, times = np.unique(rows[drawn], return_counts=True)
    fold = built.take(positions, times)
    assert fold.frequencies.tolist() == times.tolist()
    assert_same(fold, np.searchsorted(positions, rows[drawn]), expanded.take(drawn))


def test_a_table_of_counts_has_a_level_a_row_and_is_no_id():
    data = {"y": [1, 3, 2, 5], "g": list("abcd"), "n": [5, 6, 7, 8]}
    assert build_design("y ~ .", data, frequencies="n").columns == ("gb", "gc", "gd")


@pytest.mark.parametrize(
    ("frequencies", "error", "message"),
    [
        ([1.5] * 8, DataError, "whole numbers of rows, and row 0 has 1.5"),
        ([-1] * 8, DataError, "not negative"),
        ([0] * 8, DataError, "All frequencies are zero"),
        ([1e300] * 8, DataError, "too many"),
        ("Freq", OptionError, "frequencies cannot be found"),
        (pd.Series(1, range(7, -1, -1)), OptionError, "another order"),
    ],
)
def test_bad_frequencies(frame, frequencies, error, message):
    with pytest.raises(error, match=message):
        build_design("y ~ x", frame, frequencies=frequencies)


@pytest.mark.parametrize("missing", ["drop", "fill"])
@pytest.mark.parametrize("formula", LEARNING)
def test_rows_of_weight_zero_shape_nothing(data, formula, missing):
    weights = np.r_[np.zeros(5), np.arange(1.0, 36)]
    data.loc[0, "x"], data.loc[1, "g"], data.loc[2, "z"] = -999, "absent", np.nan
    built = build_design(formula, data, weights=weights, missing=missing)
    without = build_design(formula, data[5:], weights=weights[5:], missing=missing)
    assert_same(built, built.weights > 0, without)
    assert {3, 4} <= set(built.rows) and np.isfinite(built.X).all()
    fold = built.take(np.flatnonzero(built.rows < 30))
    assert_same(fold, fold.weights > 0, without.take(range(25)))


def test_a_row_of_weight_zero_that_cannot_be_encoded_is_left_out(frame):
    frame.loc[0, "g"], frame.loc[1, "y"] = "other", 0
    built = build_design("log(y) ~ g", frame, weights=[0, 0, 0, 1, 1, 1, 1, 1])
    assert (built.rows.tolist(), built.n_missing) == ([2, 3, 4, 5, 6, 7], 0)


def test_a_row_without_trials_shapes_nothing():
    data = {"s": [0, 1, 2, 3], "f": [0, 3, 2, 1], "g": list("abcb"), "x": [-5, 1, 2, 3]}
    assert build_design("cbind(s, f) ~ g + log(.)", data).columns == ("gc", "log(x)")


def test_a_column_that_varies_only_without_weight_leaves_the_dot(frame):
    with pytest.warns(DataWarning, match="leaves out v: it is constant in the rows used"):
        build_design("y ~ .", frame.assign(v=[1] + [2] * 7), weights=[0] + [1] * 7)
