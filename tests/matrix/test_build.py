"""Terms, rivals, rows and errors of a design."""

import json
import random
import re
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import patsy
import pytest

from holiform.errors import (
    ArgumentTypeError,
    DataError,
    DataWarning,
    FormulaError,
    HoliformError,
    OptionError,
    TooLargeError,
)
from holiform.formula.evaluate.functions import FUNCTIONS
from holiform.matrix import build_design
from holiform.matrix.overview import design
from holiform.support import memory
from tests.support import DATA, SHARED, needs_shared

pytestmark = pytest.mark.filterwarnings("error")


def names(built):
    return [candidate.name for candidate in built.candidates]


def least_squares(formula, data, **options):
    built = build_design(formula, data, **options)
    model = built.model(range(len(built.candidates)))
    return np.linalg.lstsq(model.X, built.response.values, rcond=None)[0]


def test_caret_inside_i_is_a_power(frame):
    assert least_squares("y ~ I(x^2)", frame)[1] == pytest.approx(0.19972, abs=1e-5)


def test_dot_leaves_out_a_dotted_response(frame):
    built = build_design("log(Leaf.Area) ~ .", frame.rename(columns={"y": "Leaf.Area"}))
    assert (built.response.name, names(built)) == ("log(Leaf.Area)", ["x", "z", "g"])


def test_keywords_and_backticks(frame):
    frame.columns = ["yield", "2nd dose", "class", "g"]
    found = least_squares("yield ~ `2nd dose` + log(class)", frame)
    assert found == pytest.approx([-0.96366, 1.61452, 1.74999], abs=1e-5)


@pytest.mark.parametrize("name", ["C", "I", "log", "Q", "T", "pi", "True"])
def test_columns_and_functions_are_separate(frame, name):
    built = build_design(f"y ~ {name} + log({name}) + I({name}^2) + C(g)", {**frame, name: frame.z})
    np.testing.assert_allclose(built.X[:, :3].T, [frame.z, np.log(frame.z), frame.z**2])


@pytest.mark.parametrize("name", [0, ("a", 1), ".", "a`b", "a\\b", "a\nb", "x:z", "1 + x", "体重"])
def test_any_label_survives_the_selected_formula(frame, name):
    data = {"y": frame.y, name: frame.z}
    built = build_design("y ~ . + log(.)", data)
    assert built.lookup(str(name)) == (0,)
    np.testing.assert_array_equal(build_design(built.model([0, 1]).formula, data).X, built.X)


def test_responses(frame):
    frame["s"] = frame.x > 4
    kinds = {
        left: build_design(f"{left} ~ z", frame).response
        for left in ("s", "g", "cbind(x, 10-x)", "I(x > 4)", "y/2")
    }
    assert [r.kind for r in kinds.values()] == ["logical", "factor", "pair", "logical", "numeric"]
    assert kinds["s"].values.tolist() == [0] * 4 + [1] * 4
    assert kinds["g"].levels == ("a", "b", "c")
    assert kinds["cbind(x, 10-x)"].name == "cbind(x, 10 - x)"
    assert kinds["cbind(x, 10-x)"].values[0].tolist() == [1, 9]


def test_offsets_add_up_and_stay_in_the_formula(frame):
    built = build_design("y ~ 0 + x + offset(log(z)) + offset(x)", frame)
    np.testing.assert_allclose(built.offset, np.log(frame.z) + frame.x)
    assert built.model([0]).formula == "y ~ 0 + x + offset(log(z)) + offset(x)"
    assert build_design("y ~ x", frame).model([]).formula == "y ~ 1"


def test_log_of_the_dot(frame):
    frame["two"], frame["low"] = frame.x % 2, frame.z - 3.25
    built = build_design("y ~ . - x + log(.)", frame)
    assert names(built) == ["z", "g", "two", "low", "log(z)", "log(low + 3.25)"]
    np.testing.assert_array_equal(built.X[:, -1], np.log(frame.low + 3.25))
    assert built.lookup("log(low)") == built.lookup("log(low+3.25)") == (5,)
    assert names(build_design("y ~ log(.) - log(low) - z", frame)) == ["log(x)"]
    assert names(build_design("y ~ log(.) + log(low + 3.25) - z - x", frame)) == ["log(low + 3.25)"]


def test_shift_comes_from_the_rows_used():
    data = {"y": [None, *range(19)], "x": [-50, *range(-2, 17)]}
    assert names(build_design("y ~ log(.)", data)) == ["log(x + 3)"]


def test_undefined_automatic_transform_is_left_out(frame):
    with pytest.warns(DataWarning, match=r"leaves out sqrt\(z\).*z is -1"):
        assert names(build_design("y ~ sqrt(.)", frame.assign(z=frame.z - 3))) == ["sqrt(x)"]


@pytest.mark.parametrize(
    ("a", "b", "rivals"),
    [
        *(("x", b, True) for b in ("log(x)", "sqrt(x)", "exp(x)", "I(1/x)", "scale(x)")),
        *(("log(x)", b, True) for b in ("factor(x)", "poly(x, 2)", "ns(x, 2)", "I(x^0.5)")),
        *(("x", b, False) for b in ("I(x^2)", "I((x - 4)^3)", "I(x*x)", "I(x > 4)", "I(x/z)")),
        ("log(x)", "I(x^2)", False),
        ("sin(x)", "cos(x)", False),
        ("x", "x:log(x)", False),
        ("x:z", "log(x):z", True),
        ("log(x)", "x:g", True),
    ],
)
def test_rivals(frame, a, b, rivals):
    built = build_design(f"y ~ {a} + {b}", frame)
    assert [c.rivals for c in built.candidates] == ([(1,), (0,)] if rivals else [(), ()])
    unpaired = build_design(f"y ~ {a} + {b}", frame, pairing=False)
    assert not any(c.rivals for c in unpaired.candidates)


def test_by_column_keeps_rivals_and_drops_margins(frame):
    built = build_design("y ~ x*g + poly(x, 2)", frame, by="column")
    assert names(built) == ["x", "gb", "gc", "poly(x, 2)1", "poly(x, 2)2", "x:gb", "x:gc"]
    assert built.candidates[3].rivals == (0, 5, 6)
    assert not any(c.margins or c.needs or c.excludes for c in built.candidates)
    assert (built.lookup("g"), built.lookup("g:x"), built.lookup("gc : x")) == (
        (1, 2),
        (5, 6),
        (6,),
    )
    assert built.model([0, 3]).formula == "y ~ x + `poly(x, 2)1`"


def test_interaction_needs_the_margins_on_offer(frame):
    crossed = build_design("y ~ x + z + x:z + z:g", frame).candidates
    assert (crossed[2].margins, crossed[2].needs) == ((0, 1), ((0,), (1,)))
    assert crossed[3].needs == ((1,),)


def test_lookup(frame):
    built = build_design("y ~ `a b` + log(x) + I(z^2) + factor(g) + z:x", {**frame, "a b": frame.z})
    spellings = ["a b", "np.log( x )", "I(z ** 2)", "C(g)", "`z`:x"]
    assert [built.lookup(name) for name in spellings] == [(0,), (1,), (2,), (3,), (4,)]
    for name, advice in [
        ("lg(x)", r"mean log\(x\)"),
        ("g", "mean factor"),
        ("factor(g)b", "whole"),
    ]:
        with pytest.raises(OptionError, match=advice):
            built.lookup(name)


@pytest.mark.parametrize(
    ("formula", "why"),
    [
        ("y ~ g*I(g == 'b')", "can never enter.*margins already span"),
        ("y ~ x + I(z > 0)", "constant"),
        ("y ~ x*log(x)", "rivals"),
        ("y ~ x + x^2", r"write I\(x\^2\)"),
        ("y ~ x + y", "response y is left out"),
    ],
)
def test_terms_that_do_nothing_get_a_warning(frame, formula, why):
    with pytest.warns(DataWarning, match=why):
        build_design(formula, frame)


@pytest.mark.parametrize("term", ["g*h", "bs(z, df=4, intercept=TRUE)", "ns(pmax(x, 6), df=3)"])
def test_a_term_that_adds_some_rank_gets_no_warning(frame, term):
    built = build_design(f"y ~ {term}", frame.assign(h=list("uuuvvuuv")))
    X = built.model(range(len(built.candidates))).X
    assert 1 < np.linalg.matrix_rank(X) < X.shape[1]


def test_rows_are_dropped_once_and_by_position(frame):
    data = pd.concat([frame] * 4).assign(w=1.0, unused=np.nan)
    data.iloc[1, 0] = data.iloc[2, 2] = data.iloc[3, 3] = data.iloc[4, 4] = None
    data.iloc[5, 4] = 0
    built = build_design("y ~ . - unused - w", data, weights="w")
    assert (built.n_missing, built.rows[:2].tolist(), built.weights[1]) == (4, [0, 5], 0)
    assert built.index.equals(data.index[built.rows])
    assert built.weights_name == "w"


def test_weights_column_stays_in_the_dot_as_in_r(frame):
    assert names(build_design("y ~ .", frame, weights="z")) == ["x", "z", "g"]


def test_the_dot_leaves_out_columns_set_aside(frame):
    assert names(build_design("y ~ . + log(.)", frame, aside=["z"])) == ["x", "g", "log(x)"]


def test_costly_column_is_named(frame):
    with pytest.warns(DataWarning, match=r"chiefly in z \(2\)"):
        build_design("y ~ .", frame.assign(z=frame.z.where(frame.x > 2)))


def test_env_gives_functions_constants_and_vectors(frame):
    env = {"f": lambda x, by=1: x * by, "d": 2, "v": np.arange(8) ** 2, "x": 0, "np": np}
    built = build_design("y ~ f(x, by=d) + v + np.cbrt(z) + poly(z, d)", frame, env=env)
    np.testing.assert_allclose(built.X[:, :3].T, [2 * frame.x, env["v"], np.cbrt(frame.z)])
    assert built.columns[3:] == ("poly(z, d)1", "poly(z, d)2")


def test_patsy_model_description(frame):
    described = patsy.ModelDesc.from_formula("y ~ np.log(x) + C(g):z - 1")
    assert build_design(described, frame).model([0, 1]).formula == "y ~ 0 + log(x) + factor(g):z"


@pytest.mark.parametrize(
    ("formula", "error", "message"),
    [
        ("x + z", FormulaError, "needs a response"),
        ("y = x", FormulaError, "Write ~"),
        ("y ~ x ~ z", FormulaError, "exactly one ~"),
        ("y ~ log(x", FormulaError, "closing )"),
        ("y ~ 2nd dose", FormulaError, "backticks"),
        ("y ~ X", FormulaError, "Did you mean x?"),
        ("y ~ . - zz", FormulaError, "Did you mean z?"),
        ("y ~ lg(x)", FormulaError, "Did you mean log?"),
        ("y ~ x/2", FormulaError, "use I()"),
        ("y ~ x + (1 | g)", FormulaError, "random effects"),
        ("y ~ x:offset(z)", FormulaError, "offset"),
        ("y ~ poly(x, z)", FormulaError, "one variable"),
        ("y ~ __import__('os')", FormulaError, "not known"),
        ("y ~ x.__class__", FormulaError, "no column"),
        ("y ~ open('file')", FormulaError, "not known"),
        ("y ~ " + "(" * 500 + "x" + ")" * 500, FormulaError, "nests"),
        ("y ~ I(" + "+".join("x" * 5000) + ")", FormulaError, "nests"),
        ("y ~ " + ":".join("x" * 5000), FormulaError, "nested"),
        ("y ~ log(x - 1)", DataError, "log(x - 1) has no finite value where x is 1 (row 0)"),
        ("y ~ log(g)", DataError, "g holds categories"),
        ("y ~ poly(x, 8)", DataError, "more than 8 distinct"),
        ("y ~ relevel(g, 'q')", DataError, "'q' is not among"),
        ("y ~ factor(z > 0)", DataError, "one level"),
    ],
    ids=lambda value: str(value)[:25],
)
def test_errors_name_their_cause(frame, formula, error, message):
    with pytest.raises(error, match=re.escape(message)):
        build_design(formula, frame)


def test_typed_logarithm_is_never_shifted(frame):
    with pytest.raises(DataError, match=r"log\(z\) has no finite value where z is 0"):
        build_design("y ~ log(.) + log(z)", frame.assign(z=frame.z - 1))


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"by": "terms"}, OptionError),
        ({"pairing": "no"}, ArgumentTypeError),
        ({"env": 3}, ArgumentTypeError),
        ({"weights": 2.0}, ArgumentTypeError),
        ({"weights": "w"}, OptionError),
        ({"weights": [1, 2]}, OptionError),
        ({"weights": pd.Series(1.0, range(7, -1, -1))}, OptionError),
        ({"weights": "g"}, DataError),
        ({"weights": [-1] * 8}, DataError),
        ({"weights": [np.inf] * 8}, DataError),
        ({"weights": [0] * 8}, DataError),
    ],
)
def test_bad_options(frame, options, error):
    with pytest.raises(error, match=next(iter(options))):
        build_design("y ~ x", frame, **options)


def wide(n, p):
    return pd.DataFrame(np.random.default_rng(0).random((n, p + 1))).add_prefix("x")


def test_vast_expansion_is_refused():
    with pytest.raises(FormulaError, match="79,375,495 terms, and the limit is 50,000"):
        build_design("x0 ~ .^5", wide(10, 100))
    with pytest.raises(FormulaError, match="limit"):
        build_design("x0 ~ .*.*.*.", wide(10, 100))


def test_matrix_too_large_for_memory_is_refused(monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: 2**20)
    with pytest.raises(TooLargeError, match="5,000 rows and 5,050 columns"):
        build_design("x0 ~ .^2", wide(5000, 100))


@pytest.mark.parametrize("order", "CF")
def test_tall_data_is_copied_once(order):
    values = np.asarray(wide(60_000, 50), order=order)
    data = pd.DataFrame(values, copy=False).add_prefix("x")
    tracemalloc.start()
    built = build_design("x0 ~ .", data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.15 * built.X.nbytes
    assert built.X.flags.f_contiguous
    np.testing.assert_array_equal(built.X, values[:, 1:])


def test_overview(frame):
    shown = design("y ~ 0 + x*g + log(x)", frame)
    assert shown.variables["type"].to_dict() == {
        **dict.fromkeys(["y", "x", "log(x)"], "numeric"),
        "g": "factor",
    }
    assert shown.candidates.loc["x:g"].tolist() == [("x:gb", "x:gc"), ("log(x)",), ("x", "g")]
    assert "8 rows, 4 candidates" in repr(shown)


def test_names_match_the_stored_r_fits():
    garden = pd.read_csv(DATA / "garden.csv")
    for case in json.loads((DATA / "r_cases.json").read_text()):
        built = build_design(case["formula"], garden, weights=case["options"]["weights"])
        if "terms" in case:
            model = built.model([built.lookup(term)[0] for term in case["terms"]])
            assert (list(model.terms), list(model.columns)) == (case["terms"], list(case["params"]))
            assert len(model.X) == case["nobs"]


@needs_shared
@pytest.mark.parametrize("file", ["validated.json", "best_subset.json"])
def test_candidate_counts_of_the_papers(file):
    cases = json.loads((SHARED / "reference" / file).read_text())
    for case in {(case["data"], case["formula"]): case for case in cases}.values():
        data = pd.read_csv(SHARED / "data" / case["data"]).drop(columns=case["drop"])
        built = build_design(case["formula"], data, by=case["options"].get("by", "term"))
        assert len(built.candidates) == case["candidates"], case["data"]


def random_expression(rng, depth):
    if depth == 0 or rng.random() < 0.25:
        atoms = "0 1 2 3 .5 1e999 1e300 TRUE 'a' '' . c() 1:3 Sum Treatment('b') contr.sum"
        return rng.choice([*"xxxzzzggodl", *atoms.split()])
    function = rng.choice([*FUNCTIONS, "Q", "center", "np.power", "poly", "bs", "ns", "factor"])
    args = [random_expression(rng, depth - 1) for _ in range(3)]
    if not function[0].isalpha():
        return {"(": f"({args[0]})", "!": f"!{args[0]}"}.get(function) or function.join(args[:2])
    keys = ["", "", "", "df=", "knots=", "levels=", "labels=", "Boundary.knots=", "raw="]
    options = [rng.choice(keys) + arg for arg in args[1 : rng.choice([1, 1, 2, 3])]]
    return f"{function}({', '.join([args[0], *options])})"


def random_text(rng):
    left = random_expression(rng, 1) if rng.random() < 0.1 else "y"
    text = f"{left} ~ {random_expression(rng, rng.randint(1, 3))}"
    if rng.random() < 0.2:
        at = rng.randrange(len(text))
        text = text[:at] + rng.choice([*"`'\"()[]{}~,=\\#$@\0\n²٣ -", ""]) + text[at + 1 :]
    return text


def test_any_text_gives_a_design_or_a_holiform_error(frame, count=4000):
    frame["o"] = pd.Categorical(frame.g, ordered=True)
    frame["d"], frame["l"] = pd.date_range("2020-01-01", periods=8), frame.z > 4
    rng, accepted = random.Random(0), 0
    warnings.simplefilter("ignore", DataWarning)
    for _ in range(count):
        text = random_text(rng)
        try:
            built = build_design(text, frame, by=rng.choice(["term", "column"]))
        except HoliformError:
            continue
        accepted += 1
        model = built.model(range(len(built.candidates)))
        assert np.isfinite(model.X).all(), text
        loaded = type(model.recipe).from_json(model.recipe.to_json())
        np.testing.assert_allclose(loaded.matrix(frame)[0], model.X, err_msg=text)
        fold = built.take([0, 0, 1, 3, 4])
        assert fold.encode(built, [2, 5]).shape == (2, fold.X.shape[1]), text
    assert accepted > count / 10
