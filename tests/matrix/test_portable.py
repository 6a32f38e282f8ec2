"""A written formula gives the model's own columns in patsy, formulaic and R."""

import functools
import json
import warnings

import formulaic
import numpy as np
import pandas as pd
import patsy
import pytest

from holiform.errors import DataWarning, OptionError
from holiform.matrix import Recipe, build_design
from holiform.matrix.portable import r_expression, write_formula
from tests.formula.test_against_r import FIT, NEW, WRITTEN, coded, random_formulas
from tests.support import needs_r, run_r


def extended(data, gaps):
    n, rng = len(data), np.random.default_rng(0)
    data = data.assign(
        tied=np.where(np.arange(n) % 5 < 3, 0, data.x),
        mid=np.where(np.arange(n) % 5 < 4, 5, data.x),
        padded=np.resize([" big", "Small ", "big", "é'`\"{\\)"], n),
        cased=np.resize(["b", "C", "a"], n),
        tenth=np.resize([0.1 + 0.2, 0.3, 0.7], n),
        small=np.resize([100, 120, 90, 7], n).astype("int8"),
        code=pd.Categorical(np.resize([3, 1, 2], n), [9, 3, 2, 1]),
        t=pd.Timestamp("2020-03-28", tz="Europe/Berlin")
        + pd.to_timedelta(data.x * 10, "h").dt.round("s"),
        **{"it's": data.w, "a`b": data.x**2, "lambda": data.z},
    )
    for name in ("x", "z", "g", "l", "o", "day", "code", "padded") if gaps else ():
        data[name] = data[name].mask(rng.random(n) < 0.2)
    return data


AWKWARD = [
    "y ~ padded + cased + factor(tenth) + code + log(small) + I(small^2) + I(k*k*k*k)",
    "y ~ `it's` + `a\\`b` + log(`if`) + lambda + I(padded == 'big') + I(g == cased)",
    "y ~ bs(tied, df=5) + ns(tied, df=4) + poly(x, 8)",
    "y ~ bs(mid, df=8) + bs(z, df=3, degree=1)",
    "y ~ C(g, Sum) + C(k, Helmert) + C(h, Poly) + factor(o, ordered=FALSE)",
    "y ~ t + I(t > '2020-03-30') + as.Date(t)",
    "y ~ log(.) - z - lambda + I(x - mean(x)) + I(z/sd(z)) + I((x - max(x))^2)",
    "y ~ cr(x, df=4) + cc(z, df=4, constraints='center') + cr(w, knots=c(1.5), lower_bound=1.1)",
    "y ~ te(cr(x, df=3), cc(z, df=3), constraints='center') + te(cr(w, df=3), x)",
    "y ~ factor(log(k)) + cbind(x) + c(z)",
    "h ~ x*g + o*l",
    "l ~ 0 + g + h",
    "code ~ x",
    "cbind(k, small + 1) ~ x:g",
    "I(y - mean(y)) ~ x",
]
FILLED = [
    "y ~ x + g + l + o + day + code + padded + w",
    "y ~ log(x)*g + ns(z, 3) + poly(day, 2) + I(x > 5) + I(x*z)",
    "y ~ x*z + bs(x, 4):h + C(g, Sum) + factor(round(z) > 0) + cr(z, df=3)",
]
CASES = [
    *((formula, "term", False) for formula in [*WRITTEN, *AWKWARD, *random_formulas(12, seed=3)]),
    *((formula, "column", False) for formula in AWKWARD),
    *((formula, by, True) for formula in FILLED for by in ("term", "column")),
]


@functools.cache
def rows(new, gaps):
    return extended(NEW if new else FIT, gaps)


def model_of(formula, by, fill, data=None):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        data = rows(False, fill) if data is None else data
        built = build_design(formula, data, by=by, missing="fill" if fill else "drop")
    if by == "column":
        return built, built.model(range(0, len(built.candidates), 2))
    return built, built.model(coded(built, dict.fromkeys(c.name for c in built.candidates))[0])


def written(built, model, dialect):
    saved = Recipe.from_json(json.loads(json.dumps(model.recipe.to_json())))
    return write_formula(saved, dialect, built.response.name, True)


def assert_same_columns(ours, theirs, context):
    """Libraries order their columns differently, and write a repeated one once."""
    assert len(ours) == len(theirs) and theirs.shape[1] <= ours.shape[1], context
    distances = np.abs(ours[:, :, None] - theirs[:, None, :]).max(axis=0)
    same = distances <= 1e-8 * np.abs(ours).max(axis=0, initial=1)[:, None]
    assert same.any(axis=0).all() and same.any(axis=1).all(), context


def new_columns(model, fill):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return model.recipe.matrix(rows(True, fill))[0]


def in_python(dialect, text, data, new):
    if dialect == "patsy":
        y, X = patsy.dmatrices(text, data)
        return y, X, patsy.dmatrix(X.design_info, new)
    y, X = formulaic.model_matrix(text, data)
    return y, X, X.model_spec.get_model_matrix(new)


@pytest.mark.parametrize("dialect", ["patsy", "formulaic"])
def test_python_builds_the_same_columns(dialect):
    for formula, by, fill in CASES:
        built, model = model_of(formula, by, fill)
        text = written(built, model, dialect)
        found = in_python(dialect, text, rows(False, fill), rows(True, fill))
        y, X, new = (np.asarray(matrix, float) for matrix in found)
        expected = built.response.values - (0 if built.offset is None else built.offset)
        np.testing.assert_allclose(y, expected.reshape(len(y), -1), atol=1e-12, err_msg=text)
        assert_same_columns(
            np.vstack([model.X, new_columns(model, fill)]), np.vstack([X, new]), text
        )


R_SCRIPT = r"""
read <- function(path) {
  d <- read.csv(path, check.names = FALSE, na.strings = "", encoding = "UTF-8")
  d$o <- factor(d$o, levels = c("lo", "mid", "hi", "top", "max", "unused"), ordered = TRUE)
  d$l <- as.logical(d$l); d$day <- as.Date(d$day); d$t <- .POSIXct(d$t, "Europe/Berlin")
  d
}
answer <- function(case) suppressWarnings({
  frame <- model.frame(as.formula(case$text), read(paste0("fit", case$fill)))
  right <- delete.response(terms(frame))
  new <- model.frame(right, read(paste0("new", case$fill)), xlev = .getXlevels(right, frame))
  y <- model.response(frame); X <- model.matrix(terms(frame), frame)
  list(y = I(as.numeric(y) - is.factor(y)), offset = I(as.numeric(model.offset(frame))),
       X = I(c(rbind(X, model.matrix(right, new, attr(X, "contrasts"))))))
})
cat(jsonlite::toJSON(lapply(jsonlite::read_json("cases.json"), answer), digits = NA))
"""


def ask_r(cases, folder):
    for name, data in (("fit", FIT), ("new", NEW)):
        for fill in (False, True):
            frame = extended(data, fill)
            frame["t"] = frame.t.map(pd.Timestamp.timestamp)
            frame.to_csv(folder / f"{name}{fill:d}", index=False)
    asked = [{"text": text, "fill": int(fill)} for text, fill in cases]
    (folder / "cases.json").write_text(json.dumps(asked))
    return json.loads(run_r(R_SCRIPT, cwd=folder))


@needs_r
def test_r_builds_the_same_columns(tmp_path):
    models = [(*model_of(*case), case[2]) for case in CASES]
    cases = [(written(built, model, "r"), fill) for built, model, fill in models]
    for (built, model, fill), (text, _), answer in zip(
        models, cases, ask_r(cases, tmp_path), strict=True
    ):
        ours = np.vstack([model.X, new_columns(model, fill)])
        assert_same_columns(ours, np.reshape(answer["X"], (len(ours), -1), order="F"), text)
        np.testing.assert_allclose(answer["y"], built.response.values.ravel("F"), atol=1e-12)
        np.testing.assert_allclose(answer["offset"], [] if built.offset is None else built.offset)


@needs_r
def test_an_r_expression_fills_gaps_that_the_fit_never_saw(tmp_path):
    _, model = model_of("y ~ log(x) + g + l + o + ns(z, 2)", "term", True, extended(FIT, False))
    terms = [r_expression(model.recipe, e) for e in model.recipe.encoders.values()]
    (answer,) = ask_r([(f"y ~ {' + '.join(terms)}", True)], tmp_path)
    theirs = np.reshape(answer["X"], (len(FIT) + len(NEW), -1), order="F")
    np.testing.assert_allclose(theirs[len(FIT) :], new_columns(model, True), atol=1e-10)


def test_plain_models_stay_readable():
    built, model = model_of("y ~ x + I(x^2) + log(w)*g + factor(small)", "term", False)
    assert written(built, model, "patsy") == (
        "y ~ x + I(x ** 2.0) + np.log(w) + g"
        " + C(np.asarray(small, 'float'), levels=[7, 90, 100, 120]) + np.log(w):g"
    )
    built, model = model_of("y ~ x + I(x^2) + log(w)*g + offset(z)", "term", False)
    assert written(built, model, "r") == model.formula


@pytest.mark.parametrize("dialect", ["patsy", "formulaic"])
def test_columns_may_hide_the_libraries_own_names(dialect):
    data = FIT.assign(C=FIT.x, I=FIT.z, Q=FIT.w, np=FIT.y**2, Sum=1.0)
    formula = "y ~ C + I(I^2) + log(Q) + np + `2nd dose` + C(g, 'contr.sum')"
    built, model = model_of(formula, "term", False, data)
    _, X, _ = in_python(dialect, written(built, model, dialect), data, data)
    assert_same_columns(model.X, np.asarray(X), dialect)


@pytest.mark.parametrize("backend", ["numpy_nullable", "pyarrow"])
@pytest.mark.parametrize("dialect", ["patsy", "formulaic"])
def test_nullable_columns(dialect, backend):
    data = extended(FIT, True).convert_dtypes(dtype_backend=backend)
    built, model = model_of("y ~ log(x) + k + g + h + l + I(g == 'a')", "term", True, data)
    _, X, _ = in_python(dialect, written(built, model, dialect), data, data)
    assert_same_columns(model.X, np.asarray(X, float), dialect)


def lag(x, by):
    return np.r_[np.full(by, np.nan), x[:-by]]


def test_own_functions_are_called_by_name():
    built = build_design("y ~ lag(x, by=k2)", FIT, env={"lag": lag, "k2": 2}, missing="fill")
    model = built.model([0])
    _, X = patsy.dmatrices(write_formula(model.recipe, "patsy", "y", True), FIT)
    np.testing.assert_allclose(X, model.X)


def test_an_offset_under_another_link_is_named_in_a_warning():
    recipe = build_design("k ~ x + offset(log(w))", FIT).model([0]).recipe
    with pytest.warns(DataWarning, match=r"pass np.log\(w\).* as offset="):
        assert write_formula(recipe, "patsy", "k", False) == "k ~ x"
    with pytest.raises(OptionError, match="dialect must be one of"):
        write_formula(recipe, "julia", "k", True)


def test_a_recipe_of_version_1():
    saved = build_design("log(w) ~ I(x^2) + g", FIT).model([0, 1]).recipe.to_json()
    old = Recipe.from_json({k: x for k, x in saved.items() if k not in ("types", "response")})
    assert write_formula(old, "patsy", "log(w)", True) == "np.log(w) ~ I(x ** 2.0) + g"
    with pytest.warns(DataWarning, match="without the type of its response"):
        write_formula(old, "patsy", "h", False)
