"""The ordinary forms in which people give data, formulas and the names of terms."""

import datetime
import json

import formulaic
import numpy as np
import pandas as pd
import patsy
import polars as pl
import pyarrow as pa
import pytest

import holiform as hf
from holiform.errors import DataError, DataWarning, FormulaError, OptionError
from holiform.matrix import Recipe, build_design

pytestmark = pytest.mark.filterwarnings("error")


def whole(formula, data, **options):
    built = build_design(formula, data, **options)
    return built.model(range(len(built.candidates)))


def reloaded(recipe):
    return Recipe.from_json(json.loads(json.dumps(recipe.to_json())))


@pytest.mark.parametrize("by", ["term", "column"])
def test_a_dummy_named_like_a_column(by):
    data = {"q": list("aabbaabb"), "qb": [3, 1, 4, 1, 5, 9, 2, 6]}
    data["y"] = [3.1, 0.8, 14.2, 11.1, 4.7, 9.3, 12.1, 15.8]
    model = hf.fit("y ~ .", data, by=by)
    assert model.params.to_dict() == pytest.approx(
        {"(Intercept)": -0.11545, "q[b]": 10.10013, "qb": 1.02010}, abs=1e-5
    )
    assert build_design(model.formula, data, by=by).columns == ("q[b]", "qb")
    assert build_design("y ~ .", data, by=by).take(range(6)).model([0]).columns[1] == "q[b]"


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("y ~ x + g - gb", ("x", "gc")),
        ("y ~ . - gb - gc - z", ("x",)),
        ("y ~ x*g - x:gc", ("x", "gb", "gc", "x:gb")),
        ("y ~ x*g - `gc:x` - gb", ("x", "gc", "x:gb")),
        ("y ~ poly(x, 3) - `poly(x, 3)2`", ("poly(x, 3)1", "poly(x, 3)3")),
        ("y ~ ga + gc + gc:z", ("ga", "gc", "gc:z")),
        ("y ~ g + gb", ("gb", "gc")),
        ("y ~ `ordered(g).Q` + `I(z > 4)TRUE`", ("ordered(g).Q", "I(z > 4)TRUE")),
    ],
)
def test_a_columns_name_may_stand_in_the_formula(frame, formula, columns):
    built = build_design(formula, frame, by="column")
    assert built.columns == columns
    assert not any(c.rivals for c in built.candidates)
    model = built.model(range(len(columns)))
    np.testing.assert_array_equal(build_design(model.formula, frame, by="column").X, built.X)
    np.testing.assert_array_equal(reloaded(model.recipe).matrix(frame)[0], model.X)
    np.testing.assert_array_equal(built.take(range(8)).X, built.X)


def test_a_dummy_taken_away_from_warpbreaks(public_table):
    data = public_table("datasets::warpbreaks")
    built = build_design("breaks ~ wool + tension - tensionL", data, by="column")
    assert built.columns == ("woolB", "tensionM")
    np.testing.assert_array_equal(built.X[:, 1], data.tension == "M")


def test_a_columns_name_that_cannot_be_used(frame):
    with pytest.raises(FormulaError, match=r'one column of the term g.*by="column"'):
        build_design("y ~ g - gb", frame)
    with pytest.raises(FormulaError, match=r"g has no column ga. Its columns are gb, gc"):
        build_design("y ~ g - ga", frame, by="column")
    with pytest.raises(FormulaError, match="no column named gq"):
        build_design("y ~ g - gq", frame, by="column")


def test_a_series_beside_the_data_in_another_order(frame):
    for beside in (frame.z, frame[["x", "z"]]):
        with pytest.raises(OptionError, match=r"env\['v'\] has the labels .* in another order"):
            build_design("y ~ v", frame.sort_values("z"), env={"v": beside})
    assert build_design("y ~ v", frame, env={"v": frame.z}).X[:, 0].tolist() == frame.z.tolist()


def test_terms_may_be_named_by_a_formula(frame):
    built = build_design("y ~ x*z + log(x) + `a+b`", {**frame, "a+b": frame.z**2})
    names = built.term_names(["x*z", "~ np.log(x) + z", "a+b", "z:x"])
    assert [built.lookup(name)[0] for name in names] == [0, 1, 4, 2, 1, 3, 4]
    with pytest.raises(OptionError, match=r"several terms. Name them apart: x, z"):
        built.lookup("x + z")


@pytest.mark.parametrize("term", ["x*x", "x:x", "log(x)*log(x)"])
def test_a_variable_times_itself(frame, term):
    with pytest.warns(DataWarning, match=r"is just .* For the square write I\(.*x.*\^2\)"):
        assert len(build_design(f"y ~ {term}", frame).columns) == 1


def test_a_spline_beyond_its_boundary(frame):
    recipe = whole("y ~ bs(x, df=4) + ns(z, 2)", frame).recipe
    recipe.matrix({"x": [1, 8], "z": 100})
    with pytest.warns(DataWarning, match=r"bs\(x, df = 4\) is asked for 20, beyond .* 1 and 8"):
        assert np.isfinite(recipe.matrix({"x": [20], "z": 3})[0]).all()


def test_one_row_or_one_column_as_a_series(frame):
    model = whole("y ~ log(x) + g + z", frame)
    X, _, index = model.recipe.matrix(frame.iloc[4])
    assert (X.tolist(), index.tolist()) == (model.X[4:5].tolist(), [4])
    model = whole("y ~ x", frame)
    np.testing.assert_array_equal(model.recipe.matrix(frame.x)[0], model.X)


@pytest.mark.parametrize("place", ["dict", "env"])
def test_a_matrix_is_one_term(frame, place):
    M = np.column_stack([frame.x, frame.z**2]).astype(float)
    M[2, 1] = np.nan
    extra = {"M": M, "one": M[:, :1]}
    data, env = ({"y": frame.y, **extra}, None) if place == "dict" else (frame[["y"]], extra)
    with pytest.warns(DataWarning, match="1 of 8 rows"):
        built = build_design("y ~ M + one + log(.) - log(one)", data, env=env)
    assert (built.columns, len(built.candidates)) == (("M1", "M2", "one"), 2)
    np.testing.assert_array_equal(built.take([0, 1, 2]).X[:, :2], M[[0, 1, 3]])
    recipe = reloaded(built.model([0]).recipe)
    np.testing.assert_array_equal(recipe.matrix({"M": M})[0][3:, 1:], M[3:])
    with pytest.raises(DataError, match="M had 2 columns in the fit, and in newdata it has 1"):
        recipe.matrix({"M": [1.0]})


def test_a_response_of_two_columns(frame):
    data = {"Y": frame[["x", "z"]].to_numpy(), "g": frame.g}
    assert build_design("Y ~ .", data).response.kind == "pair"


def test_a_formula_of_formulaic(frame):
    text = "np.log(y) ~ 0 + {x**2} + `a b`:C(g, contr.treatment(base='b')) + bs(z, lower_bound=0)"
    model = whole(formulaic.Formula(text), {**frame, "a b": frame.z}, pairing=False)
    assert model.formula == (
        "log(y) ~ 0 + I(x^2) + bs(z, Boundary.knots = c(0, max(z)))"
        ' + `a b`:relevel(factor(g), ref = "b")'
    )
    assert whole(formulaic.Formula("y ~ x"), frame).formula == "y ~ x"
    for text in ("x + z", "y ~ x | g"):
        with pytest.raises(FormulaError, match="needs a response"):
            build_design(formulaic.Formula(text), frame)


@pytest.mark.parametrize(
    "term",
    [
        "cr(x, df=4)",
        "cr(x, df=3, constraints='center')",
        "cc(z, df=3, lower_bound=0, upper_bound=12, constraints='center')",
        "te(cr(x, df=3), cc(z, knots=[3, 6]), constraints='center')",
    ],
)
def test_patsys_smooths_are_patsys(term):
    frame = pd.DataFrame(np.random.default_rng(0).uniform(1, 9, (40, 3)), columns=list("yxz"))
    model, theirs = whole(f"y ~ 0 + {term}", frame), patsy.dmatrix(f"0 + {term}", frame)
    new = {"x": np.array([-1, 2.5, 12]), "z": np.array([0.5, 4.5, 30])}
    np.testing.assert_allclose(model.X, theirs, atol=1e-12)
    expected = patsy.dmatrix(theirs.design_info, new)
    np.testing.assert_allclose(reloaded(model.recipe).matrix(new)[0], expected, atol=1e-12)


@pytest.mark.parametrize("text", [pa.string(), pa.large_string(), pa.string_view()])
def test_arrow_text(frame, text):
    table = pa.table({"y": frame.y, "g": pa.array([*"abcabca", None], text)})
    assert build_design("y ~ g", table, missing="fill").columns == ("gb", "gc", "g(missing)")


HOURS = pd.date_range("2021-03-27 20:00", periods=12, freq="h", tz="UTC")
ZONED = {
    "pandas": lambda t: pd.DataFrame({"t": t}),
    "objects": lambda t: {"t": list(t.to_pydatetime())},
    "offsets": lambda t: {"t": [datetime.datetime.fromisoformat(x.isoformat()) for x in t]},
    "polars": lambda t: pl.DataFrame({"t": list(t.to_pydatetime())}),
    "arrow": lambda t: pa.table({"t": t}),
}


@pytest.mark.parametrize("frame_of", ZONED.values(), ids=ZONED)
def test_times_with_a_zone_are_instants(frame_of):
    berlin = HOURS.tz_convert("Europe/Berlin")  # whose clocks go forward in these hours
    model = whole("y ~ t", frame_of(berlin), env={"y": np.arange(12)})
    np.testing.assert_allclose(np.diff(model.X[:, 1]), 1 / 24)
    for zone in ("UTC", "Asia/Tokyo"):
        new = frame_of(HOURS.tz_convert(zone))
        np.testing.assert_array_equal(reloaded(model.recipe).matrix(new)[0], model.X)


def test_dates_and_times_without_a_zone_are_on_the_clock_of_the_fit():
    tokyo = HOURS.tz_convert("Asia/Tokyo") + pd.Timedelta(hours=12)
    model = whole("y ~ I(t >= '2021-03-29') + factor(as.Date(t))", {"y": range(12), "t": tokyo})
    assert model.X[:, 1].tolist() == model.X[:, 2].tolist() == (tokyo.day == 29).tolist()
    for new in (tokyo.tz_localize(None), tokyo.tz_convert("America/Lima")):
        np.testing.assert_array_equal(reloaded(model.recipe).matrix({"t": new})[0], model.X)
    recipe = whole("y ~ t", {"y": range(12), "t": HOURS.tz_convert("Europe/Berlin")}).recipe
    with pytest.raises(DataError, match="clocks skip or repeat 2021-03-28 02:30"):
        recipe.matrix({"t": pd.to_datetime(["2021-03-28 02:30"])})


def test_a_recipe_of_version_1_keeps_its_own_clock():
    saved = whole("y ~ t", {"y": range(12), "t": HOURS}).recipe.to_json()
    old = Recipe.from_json({key: x for key, x in saved.items() if key not in ("types", "response")})
    tokyo, utc = (old.matrix({"t": HOURS.tz_convert(zone)})[0] for zone in ("Asia/Tokyo", "UTC"))
    np.testing.assert_allclose(tokyo[:, 1] - utc[:, 1], 9 / 24)
