"""`fp()` from the formula to the fitted model, against R."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import holiform as hf
from holiform.matrix import build_design
from tests.support import needs_gurobi, needs_r, run_r

pytestmark = pytest.mark.filterwarnings("error::holiform.HoliformWarning")


@pytest.fixture(scope="module")
def data():
    generator, n = np.random.default_rng(0), 150
    x, z = generator.uniform(0.3, 6, n), generator.uniform(-2, 4, n).round(1)
    table = pd.DataFrame({"x": x, "z": z, "u": generator.uniform(1, 2, n)})
    table["g"], table["b"] = generator.choice(list("pq"), n), generator.integers(2, size=n)
    return table.assign(y=3 * np.log(x) ** 2 + 8 / (z + 3) + 0.3 * generator.normal(size=n))


@pytest.fixture(scope="module")
def model(data):
    return hf.fit("y ~ . + fp(.)", data)


def forms(formula, data, **options):
    return [x.form or x.name for x in build_design(formula, data, **options).candidates]


def test_the_forms_and_their_degrees_of_freedom(data):
    design = build_design("y ~ fp(x)", data)
    degrees = [len(x.columns) + x.powers for x in design.candidates]
    assert degrees == [1] + [2] * 7 + [4] * 36
    assert forms("y ~ fp(x, powers = c(1, 0, -2), df = 2)", data) == ["x", "I(x^-2)", "log(x)"]
    assert forms("y ~ fp(z, 4, p)", data, env={"p": [1, 0.5]}) == [
        "z",
        "I((z + 3)^0.5)",
        "I((z + 3)^0.5) + I((z + 3)^0.5 * log(z + 3))",
        "I((z + 3)^0.5) + z",
        "z + I((z + 3) * log(z + 3))",
    ]
    assert forms("y ~ fp(x/10, df = 2, powers = 1:2)", data) == ["I(x/10)", "I((x/10)^2)"]


def test_the_dot_offers_each_form_once(data):
    overview = hf.design("y ~ . + log(.) + sqrt(x) + fp(., df = 2) + fp(x) - u", data)
    assert list(overview.candidates.index) == ["fp(x)", "fp(z)", "g", "b", "sqrt(x)"]
    assert [len(x) for x in overview.candidates["columns"][:2]] == [16, 8]
    assert overview.candidates.loc["sqrt(x)", "rivals"] == ("fp(x)",)
    assert forms("y ~ fp(b)", data) == ["b"]
    assert len(forms("y ~ fp(t)", data.assign(t=1 + np.arange(len(data)) % 3))) == 9


@pytest.mark.parametrize(
    ("right", "error", "cause"),
    [
        ("fp(x, df = 3)", hf.FormulaError, "df must be 1"),
        ("fp(x, z)", hf.FormulaError, "one variable"),
        ("fp(x, powers = 'a')", hf.FormulaError, "finite numbers"),
        ("fp(x, df = 1, powers = 0)", hf.FormulaError, "lacks 1"),
        ("fp(x, select = 0.05)", hf.FormulaError, "argument select"),
        ("fp(x) + fp(x, df = 2)", hf.FormulaError, "Keep one"),
        ("fp(x)*g", hf.FormulaError, "interaction"),
        ("log(fp(x))", hf.FormulaError, "term of its own"),
        ("fp(g)", hf.DataError, "column of numbers"),
        ("fp(log(b))", hf.DataError, "finite"),
    ],
)
def test_misuse_names_its_cause(data, right, error, cause):
    with pytest.raises(error, match=cause):
        hf.design(f"y ~ {right}", data)


def test_a_form_is_one_term_and_its_powers_count_in_the_criterion(model):
    assert model.terms == ["log(x) + I(log(x)^2)", "I((z + 3)^-1)"]
    assert list(model.params.index) == ["(Intercept)", "log(x)", "I(log(x)^2)", "I((z + 3)^-1)"]
    best = model.path.iloc[0]
    assert (best["k"], best["bic"]) == (2, pytest.approx(model.bic))
    assert best["criterion"] == pytest.approx(model.bic + 3 * np.log(model.nobs))
    assert model.bound == best["criterion"]


def test_options_name_a_variable_in_any_form(model):
    for name in ("u", "fp(u)", "fp(u, df=4)"):
        assert model.update(include=name).terms == [*model.terms, "u"]
    answer = model.why_not("fp(u)")
    assert answer.reason in ("worse", "fails") and "u" in answer.model.formula


def test_rules_name_a_variable_or_one_form(model):
    assert model.update(rules=[hf.AtMostOne("x", "fp(z)")], significance=None).terms[1:] == []
    assert model.why_not("fp(x)").reason == "selected"
    assert model.why_not("I(x^2)").model.terms[0] == "I(x^2)"
    assert model.why_not("log(z)").model.terms[1] == "log(z + 3)"


def test_a_saved_model_predicts_and_searches_again(model, data, tmp_path):
    model.save(tmp_path / "model.json")
    loaded, pickled = hf.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(model))
    for copy in (loaded, pickled):
        pd.testing.assert_series_equal(copy.predict(data), model.fittedvalues)
        assert (copy.formula_for("r"), copy.terms) == (model.formula_for("r"), model.terms)
    assert pickled.near_best(2).models["terms"].iloc[0] == model.terms


@pytest.mark.parametrize("missing", ["drop", "fill"])
def test_patsy_refits_the_selected_form(data, missing):
    gaps = data.assign(x=data["x"].mask(data.index < 5))
    model = hf.fit("y ~ fp(x, powers = c(0, 2)) + z", gaps, missing=missing)
    assert " + " in model.terms[0]
    refit = smf.ols(model.formula_for("patsy"), gaps.loc[model.fittedvalues.index]).fit()
    np.testing.assert_allclose(refit.params, model.params, rtol=1e-8)


def test_folds_learn_their_own_shift(data):
    design = build_design("y ~ fp(z, df = 2, powers = 0)", data)
    high = np.flatnonzero(data["z"] >= 1)
    part = design.take(high)
    np.testing.assert_allclose(part.X[:, 0], np.log(data["z"][high]))
    assert np.isfinite(part.encode(design, slice(None))).all()


@needs_gurobi
def test_gurobi_counts_the_powers_too(data):
    native = hf.fit("y ~ fp(x, df = 2) + fp(u, df = 2, powers = 0:1)", data, nbest=4)
    other = native.update(engine=hf.Gurobi())
    assert other.status == "optimal"
    np.testing.assert_allclose(other.runners_up["criterion"], native.runners_up["criterion"])


@needs_r
def test_r_refits_the_formula_and_finds_none_better(data, tmp_path):
    """Years make the two columns of a form agree to six digits."""
    years = data.assign(x=(1990 + 5 * data["x"]).round())
    model = hf.fit("y ~ fp(x) + fp(z, df = 2)", years, significance=None)
    years.to_csv(tmp_path / "d.csv", index=False)
    printed = run_r(
        f"""d <- read.csv("d.csv"); m <- lm({model.formula}, d)
        P <- c(-2, -1, -0.5, 0, 0.5, 1, 2, 3); up <- function(x, p) if (p) x^p else log(x)
        one <- function(x) c(list(list(NULL, 0)), lapply(P, \\(p) list(up(x, p), p != 1)))
        two <- \\(x, p, q) list(cbind(up(x, p), if (p == q) up(x, p) * log(x) else up(x, q)), 2)
        pairs <- subset(expand.grid(p = P, q = P), p <= q)
        xs <- c(one(d$x), Map(two, list(d$x), pairs$p, pairs$q)); best <- Inf
        for (a in xs) for (b in one(d$z + 3)) {{
          X <- cbind(rep(1, nrow(d)), a[[1]], b[[1]])
          best <- min(best, BIC(lm(d$y ~ 0 + X)) + (a[[2]] + b[[2]]) * log(nrow(d)))
        }}
        writeLines(c(names(coef(m)), sprintf("%.15g", c(coef(summary(m))[, 1:2], best))))""",
        tmp_path,
    ).splitlines()
    count = len(model.params)
    assert printed[:count] == list(model.params.index)
    ours = [*model.params, *model.bse, model.path["criterion"].iloc[0]]
    np.testing.assert_allclose(ours, np.array(printed[count:], float), rtol=1e-7)
