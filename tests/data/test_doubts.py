"""Values that are used as they stand get a warning if they may not be what they seem."""

import io
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest

from holiform.errors import DataError, DataWarning, FormulaError
from holiform.matrix import build_design

pytestmark = pytest.mark.filterwarnings("error")


def read(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


@pytest.fixture
def soil():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"y": rng.uniform(1, 9, 40).round(2), "x": rng.integers(10, 60, 40)})
    return data.assign(g=["clay", "sand"] * 20)


@pytest.mark.parametrize("dtype", ["str", object])
@pytest.mark.parametrize(
    "value",
    [
        "clay\tfoo",
        "clay\x00junk",
        "clay<br>",
        "clay&nbsp;",
        "clay_x000D_",
        "clay,",
        "caly",
        "cly\ufffd",
    ],
)
def test_a_stray_level_is_shown(soil, value, dtype):
    soil["g"] = pd.Series([*soil.g[:6], value, *soil.g[7:]], dtype=dtype)
    with pytest.warns(DataWarning, match=f"stray level {re.escape(repr(value))}, in 1 of its 40"):
        assert len(build_design("y ~ g", soil).columns) == 2


@pytest.mark.parametrize("value", ["clay loam", "silt", "<5 cm", "clay+"])
def test_a_rare_level_is_not_stray(soil, value):
    soil.loc[6, "g"] = value
    assert len(build_design("y ~ g", soil).columns) == 2


@pytest.mark.parametrize("formula", ["y ~ .", "y ~ v"])
@pytest.mark.parametrize("codes", [["3", "4", "6", "8"], ["0.5", "1", "2", "2"]])
@pytest.mark.parametrize("rows", [[20], [20, 30]])
def test_codes_with_a_word_are_a_factor(soil, formula, codes, rows):
    soil["v"] = codes * 10
    soil.loc[rows, "v"] = "rotary"
    with pytest.warns(DataWarning, match="v holds numbers and the word 'rotary'"):
        assert build_design(formula, soil).columns[-1] == "vrotary"


def test_numbered_labels_with_a_letter_are_a_factor(soil):
    soil["family"] = [*map(str, np.arange(39) // 3), "12A"]
    with pytest.warns(DataWarning, match="family holds numbers and the word '12A'"):
        assert len(build_design("y ~ family", soil).columns) == 13


def test_months_are_not_measurements(soil):
    soil["month"] = [f"{1987 + i // 6} {name}" for i, name in enumerate(["Apr", "May"] * 20)]
    assert len(build_design("y ~ month", soil).columns) == 13


def test_the_dot_offers_text_of_thousands_of_levels():
    n = 60_000
    data = {
        "y": np.arange(n) % 7,
        "x": np.arange(n) % 5,
        "tail": [f"N{i % 3000}" for i in range(n)],
    }
    assert len(build_design("y ~ .", data).columns) == 3000


def test_the_cylinders_of_cars93(public_table):
    with pytest.warns(DataWarning, match="Cylinders holds numbers and the word 'rotary'"):
        built = build_design("Price ~ Cylinders", public_table("MASS::Cars93"))
    assert len(built.columns) == 5


@pytest.mark.parametrize(
    "code", [-(2**31), 2**31 - 1, -999, 9999, -99.9, -3.4028235e38, -(2.0**63)]
)
@pytest.mark.parametrize("gap", [False, True])
def test_a_code_for_missing_among_numbers(soil, code, gap):
    soil["x"] = [code, np.nan if gap else 20, *soil.x[2:]]
    with pytest.warns(DataWarning, match="x has .* in 1 of its .* a code for missing"):
        build_design("y ~ x", soil)


def test_nines_among_their_like_are_numbers(soil):
    build_design("y ~ x + z", soil.assign(x=np.linspace(5, 999, 40), z=np.linspace(-99, 50, 40)))


def test_statas_missing_values(soil, tmp_path):
    soil.assign(x=soil.x.mask(soil.index == 3)).to_stata(tmp_path / "a.dta", write_index=False)
    built = build_design("y ~ .", pd.read_stata(tmp_path / "a.dta", convert_missing=True))
    assert (built.columns, built.n_missing) == (("x", "gsand"), 1)


@pytest.mark.parametrize("label", ["Total", "TOTAL:", "Grand total", "All", "Total (n = 40)"])
@pytest.mark.parametrize("place", ["column", "index", "polars", "category"])
def test_a_row_of_totals_outside_the_formula(soil, label, place):
    soil.loc[40] = [1.0, 20, label]
    data = {
        "column": soil,
        "index": soil.set_index("g"),
        "polars": pl.DataFrame(soil.to_dict("list")),
        "category": soil.astype({"g": "category"}),
    }[place]
    with pytest.warns(DataWarning, match=f"ends with {re.escape(repr(label))}"):
        build_design("y ~ x", data)


def test_a_row_of_totals_without_a_label(soil):
    soil.loc[40] = [soil.y.sum(), soil.x.sum(), None]
    with pytest.warns(DataWarning, match="In y and x, the last row is the sum"):
        build_design("y ~ x", soil)
    build_design("y ~ x + g", soil)  # which drops that row


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ .", "x ~ g"])
def test_a_row_of_units(soil, formula):
    text = soil.to_csv(index=False).replace("\n", "\nt/ha,cm,\n", 1)
    with pytest.raises(DataError, match=r"first row holds units.*skiprows=\[1\]"):
        build_design(formula, read(text))


def test_a_header_of_two_rows(soil):
    text = "crop,site,site\n" + soil.to_csv(index=False)
    with pytest.raises(FormulaError, match=r"no column named y.*header=1"):
        build_design("y ~ x", read(text))
    with pytest.raises(DataError, match=r"skiprows=\[1\], or with header="):
        build_design("crop ~ .", read(text))
    with pytest.raises(FormulaError, match="header has several rows"):
        build_design("y ~ x", read(text, header=[0, 1]))


@pytest.mark.parametrize("formula", ["y ~ .", "` x` ~ y", "y ~ ` x`"])
def test_a_space_after_each_comma(soil, formula):
    text = soil.assign(x=soil.x.mask(soil.index == 3)).to_csv(index=False, na_rep="NA")
    with pytest.raises(DataError, match="skipinitialspace=True"):
        build_design(formula, read(text.replace(",", ", ")))


@pytest.mark.parametrize(
    ("options", "shown"),
    [
        ({"sep": ";"}, "';'"),
        ({"sep": ";", "decimal": ","}, "';'"),
        ({"sep": "\t"}, r"'\t'"),
        ({"sep": " "}, r"'\\s+'"),
    ],
)
def test_another_separator_with_the_response_named_as_it_came(soil, options, shown):
    data = read(soil.to_csv(index=False, **options))
    with pytest.raises(DataError, match=f"sep={re.escape(shown)}"):
        build_design(f"`{data.columns[0]}` ~ .", data)
    with pytest.raises(FormulaError, match=f"sep={re.escape(shown)}"):
        build_design("y ~ .", data)
