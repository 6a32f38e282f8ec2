"""Files as people save them give the clean design, or a message with the column and the cause."""

import io
import re

import numpy as np
import pandas as pd
import pytest

from holiform.errors import DataError, DataWarning, FormulaError
from holiform.matrix import build_design

pytestmark = pytest.mark.filterwarnings("error")


def read(text):
    return pd.read_csv(io.StringIO(text))


@pytest.mark.parametrize("formula", ["y ~ .", "y ~ v", "y ~ log(v)", "v ~ x", "y ~ offset(v)"])
@pytest.mark.parametrize(
    "value", ["3,5", "1 200", "1\u00a0200", "1,200.50", "1'200", "12%", "$4", "−3", "?", "-", "1O"]
)
def test_numbers_read_as_text(frame, formula, value):
    frame["v"] = ["1", "2", "2", value, "1", "1", "2", "3"]
    with pytest.raises(
        DataError, match=f"Column v holds numbers as text.*{re.escape(repr(value))}"
    ):
        build_design(formula, frame)


def test_measurements_with_units(frame):
    data = {"y": range(40), "v": [f"{i % 15} kg" for i in range(40)]}
    with pytest.raises(DataError, match="numbers as text, such as '0 kg'"):
        build_design("y ~ .", data)


@pytest.mark.parametrize("levels", [["1", "2"], ["0", "1", "2", "3+"], ["18-24", "25-34"]])
def test_codes_are_a_factor(frame, levels):
    assert (
        len(build_design("y ~ v", frame.assign(v=np.resize(levels, 8))).columns) == len(levels) - 1
    )


def test_factor_insists_on_categories(frame):
    frame["v"] = ["1,5", "2,5"] * 4
    assert build_design("y ~ factor(v)", frame).columns == ("factor(v)2,5",)
    assert build_design("y ~ v", frame.astype({"v": "category"})).columns == ("v2,5",)


@pytest.mark.parametrize(
    ("name", "values", "why"),
    [
        ("name", list("pqrstuvw"), "ID or a name"),
        ("patient_id", [f"00{i}" for i in range(8)], "ID"),
        ("id", range(101, 109), "numbers the rows"),
        ("Unnamed: 0", range(8), "saved row index"),
        ("same", 4.0, "constant"),
        ("same", "a", "constant"),
        ("empty", np.nan, "no values"),
        ("empty", None, "no values"),
        ("when", ["2024-01-31", "2024-02-29"] * 4, "dates as text"),
        ("when", ["31.01.2024", "29.02.2024"] * 4, "dates as text"),
        ("when", ["1/31/24 10:00", "Jan 5, 2024"] * 4, "dates as text"),
    ],
)
def test_dot_leaves_out_what_cannot_predict(frame, name, values, why):
    frame[name] = values
    with pytest.warns(DataWarning, match=f"leaves out `?{name}.*{why}"):
        built = build_design("y ~ . + log(.)", frame)
    assert (built.columns, built.n_missing) == (("x", "z", "gb", "gc", "log(x)", "log(z)"), 0)


def test_column_of_ones_stands_in_for_a_removed_intercept(frame):
    assert "one" in build_design("y ~ 0 + .", frame.assign(one=1)).columns


def test_named_dates_as_text_are_an_error(frame):
    with pytest.raises(DataError, match=r"when holds dates as text.*to_datetime"):
        build_design("y ~ when", frame.assign(when=["2024-01-31", "2024-02-29"] * 4))


def test_stray_spaces_and_blank_rows_give_the_clean_design(frame):
    text = frame.to_csv(index=False).replace(",a\n", ", a \n", 1) + ",,,\n, ,, \n".replace(
        " ,", ","
    )
    built, clean = build_design("y ~ .", read(text)), build_design("y ~ .", frame)
    assert (built.columns, built.n_missing) == (clean.columns, 2)
    np.testing.assert_array_equal(built.X, clean.X)


@pytest.mark.parametrize(
    ("level", "why"),
    [
        ("A", "'a' and 'A'"),
        ("?", "level '?'"),
        ("a.", "'a' and 'a.'"),
        ("ａ", "'a' and 'ａ'"),
        ("Total", "ends with 'Total'"),
    ],
)
def test_doubtful_levels(frame, level, why):
    frame.loc[7, "g"] = level
    with pytest.warns(DataWarning, match=f"Column g .*{re.escape(why)}"):
        build_design("y ~ .", frame)


@pytest.mark.parametrize(
    ("change", "why"),
    [
        (lambda text: text.replace("y,", "y ,"), "'y ' has stray spaces"),
        (lambda text: "Trial 4,,,\n" + text, "title above its header"),
        (lambda text: "Trial 4\n" + text, "title above its header"),
        (lambda text: text.replace(",", ";"), "sep=';'"),
    ],
)
def test_misread_headers(frame, change, why):
    with pytest.raises(FormulaError, match=why):
        build_design("y ~ .", read(change(frame.to_csv(index=False))))


def test_excel_with_a_saved_index_and_a_note_in_a_cell(frame, tmp_path):
    frame.to_excel(tmp_path / "a.xlsx")
    with pytest.warns(DataWarning, match="saved row index"):
        assert len(build_design("y ~ .", pd.read_excel(tmp_path / "a.xlsx")).candidates) == 3
    frame.assign(z=[2.5, 7, "lost", 8, 3, 9, 4, 6]).to_excel(tmp_path / "b.xlsx", index=False)
    with pytest.raises(DataError, match=r"Column z .* 'lost'"):
        build_design("y ~ .", pd.read_excel(tmp_path / "b.xlsx"))
