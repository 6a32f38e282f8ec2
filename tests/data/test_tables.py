"""Every kind of frame and column gives the same design."""

import datetime
import decimal
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from holiform.errors import ArgumentTypeError, DataError, DataWarning
from holiform.matrix import build_design
from tests.support import ROOT, needs_r, run_r

pytestmark = pytest.mark.filterwarnings("error")


def with_gap(values, row):
    return [None if i == row else values[i % len(values)] for i in range(60)]


COLUMNS = {
    "y": with_gap([1.5, 2.5, 0.25, 7.0], 0),
    "count": with_gap([1, 2, 3, 5, 8, 13, 21], 1),
    "text": with_gap(["b", "A", "c"], 2),
    "flag": with_gap([True, False], 3),
    "day": with_gap([datetime.date(1970, 1, d) for d in (2, 4, 9, 3, 20)], 4),
    "money": with_gap([decimal.Decimal("1.25"), decimal.Decimal("3.50"), decimal.Decimal("0")], 5),
}
FRAMES = {
    "dict": dict,
    "arrays": lambda d: {name: np.array(values) for name, values in d.items()},
    "pandas": pd.DataFrame,
    "objects": lambda d: pd.DataFrame(d, dtype=object),
    "nullable": lambda d: pd.DataFrame(d).convert_dtypes(),
    "arrow dtypes": lambda d: pa.table(d).to_pandas(types_mapper=pd.ArrowDtype),
    "arrow": pa.table,
    "arrow batch": pa.record_batch,
    "arrow dictionary": lambda d: pa.table({**d, "text": pa.array(pd.Categorical(d["text"]))}),
    "polars": pl.DataFrame,
    "polars lazy": pl.LazyFrame,
    "polars categorical": lambda d: pl.DataFrame(d, schema_overrides={"text": pl.Categorical}),
}


@pytest.mark.parametrize("kind", FRAMES)
def test_frames_agree(kind):
    data = FRAMES[kind](COLUMNS)
    built = build_design("y ~ .", data)
    assert built.columns == ("count", "textb", "textc", "flagTRUE", "day", "money")
    assert built.rows.tolist() == list(range(6, 60))
    assert built.X[:2].tolist() == [[21, 1, 0, 1, 3, 1.25], [1, 0, 0, 0, 8, 3.5]]
    X, _, _ = built.model(range(5)).recipe.matrix(data)
    np.testing.assert_array_equal(X[6:, 1:], built.X)


def test_polars_needs_no_pyarrow():
    code = """
import datetime, sys
sys.modules["pyarrow"] = None
import polars as pl
from holiform.matrix import build_design
data = pl.DataFrame({"y": [1, 2, 4, 3], "g": list("abab"), "e": list("uuvv"), "c": list("pqqp"),
                     "d": [datetime.date(2020, 1, d) for d in (1, 2, 3, 5)]},
                    schema_overrides={"e": pl.Enum(["v", "u"]), "c": pl.Categorical})
print(*build_design("y ~ .", data).columns)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=ROOT)
    assert done.stdout.split() == ["gb", "eu", "cq", "d"], done.stderr


def test_categories_keep_their_order_and_lose_unused_levels(frame):
    frame["g"] = pd.Categorical(frame.g, ["z", "c", "a", "b"])
    assert build_design("y ~ g", frame).columns == ("ga", "gb")


def test_many_ordered_levels_keep_orthonormal_contrasts():
    X = build_design("y ~ ordered(x)", {"y": range(80), "x": range(80)}).X
    np.testing.assert_allclose(X.T @ X, np.eye(79), atol=1e-12)


def test_dates_as_levels(frame):
    frame["d"] = pd.to_datetime(
        ["2020-01-01 00:00", "2020-01-02 00:00", "2020-01-02 06:30", "2020-01-01 00:00"] * 2
    )
    found = build_design("y ~ factor(d)", frame).columns
    assert found == ("factor(d)2020-01-02", "factor(d)2020-01-02 06:30:00")


def test_text_is_sorted_ignoring_case_and_accents(frame):
    frame["g"] = ["Zed", "école", "apple", "Fig"] * 2
    assert build_design("y ~ g", frame).columns == ("gécole", "gFig", "gZed")


@pytest.mark.parametrize(
    "days",
    [
        pd.date_range("1970-01-02", periods=8),
        pd.date_range("1970-01-02 09:00", periods=8, unit="s", tz="Asia/Tokyo"),
        pd.period_range("1970-01-02", periods=8),
        pd.to_timedelta(range(1, 9), "D"),
        pd.arrays.SparseArray(np.arange(1.0, 9)),
        np.arange(1, 9, dtype="u1"),
    ],
)
def test_times_are_days_and_small_integers_do_not_wrap(frame, days):
    built = build_design("y ~ d + I(d^4)", frame.assign(d=days))
    assert built.X.T.tolist() == [list(range(1, 9)), [d**4 for d in range(1, 9)]]


def test_design_and_data_are_independent(frame):
    data = {name: np.array(values) for name, values in frame.items()}
    weights = np.ones(8)
    spoil = {"f": lambda values: np.multiply(values, 2, out=values)}
    built = build_design("y ~ x + f(z) + offset(z)", data, weights=weights, env=spoil)
    assert data["z"].tolist() == frame.z.tolist()
    for values in (data["y"], data["x"], data["z"], weights):
        values[:] = 0
    for held in (built, built.take(range(8))):
        found = [held.response.values, *held.X.T, held.offset, held.weights]
        np.testing.assert_array_equal(found, [frame.y, frame.x, 2 * frame.z, frame.z, np.ones(8)])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.assign(z=d.z.replace(7, np.inf)), "z is infinite in row 1"),
        (lambda d: d.rename(columns={"z": "x"}), "more than one column named x"),
        (lambda d: d.assign(z=[[1]] * 8), "Column z holds values of type list"),
        (lambda d: d.assign(z=d.z * 1j), "Column z holds values of type complex"),
        (lambda d: d.assign(y=np.nan), "None of the 8 rows"),
        (lambda d: d[:0], "no rows"),
        (lambda d: {**d, "z": [1, 2]}, "differ in length"),
        (lambda d: {**d, "z": d.z[::-1]}, "another index"),
    ],
)
def test_unusable_data(frame, change, message):
    with pytest.raises(DataError, match=message):
        build_design("y ~ .", change(frame))


def test_columns_outside_the_formula_are_not_read(frame):
    frame = frame.assign(z=np.inf, lists=[[1]] * 8)
    assert build_design("y ~ . + log(.) - z - lists - g", frame).columns == ("x", "log(x)")


def test_swapped_arguments(frame):
    with pytest.raises(ArgumentTypeError, match="formula comes first"):
        build_design(frame, "y ~ x")
    with pytest.raises(ArgumentTypeError, match="not ndarray"):
        build_design("y ~ x", frame.to_numpy())


def test_reticulates_missing_values_only_count_inside_r(monkeypatch):
    data = {
        "y": np.arange(20.0),
        "i": np.array([-(2**31), *range(19)], np.int32),
        "s": ["a", "NA", *"ab" * 9],
        "flag": np.arange(20) > 9,
    }
    with (
        pytest.warns(DataWarning, match="has the level 'NA'"),
        pytest.warns(DataWarning, match="i has -2147483648 in 1 of its 20 values"),
    ):
        assert build_design("y ~ .", data).n_missing == 0
    monkeypatch.setitem(sys.modules, "rpycall", os)
    with pytest.warns(DataWarning) as caught:
        assert build_design("y ~ .", data).rows[0] == 2
    assert sorted(str(w.message).split()[1] for w in caught) == ["flag", "s"]


@needs_r
def test_formula_object_through_plain_reticulate():
    printed = run_r(
        f"""
        Sys.setenv(RETICULATE_PYTHON = "{sys.executable}")
        cars <- transform(mtcars, gear = replace(as.integer(gear), 1, NA))
        print(reticulate::import("holiform")$design(mpg ~ log(hp) + factor(gear), cars))
        """,
        cwd=ROOT,
    )
    assert "31 rows (1 dropped for missing values), 2 candidates" in printed
    assert "factor(gear)4, factor(gear)5" in printed
