"""`Bounds` and `Constraint`, against SciPy's solver on every subset and against R."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import holiform as hf
from holiform.estimators import HoliformRegressor
from tests.families import tables
from tests.problem.limited import limits, table
from tests.support import needs_gurobi, needs_r, run_r

pytestmark = pytest.mark.filterwarnings("ignore::holiform.HoliformWarning")
SUM = hf.Constraint({"a": 1, "b": 1}, lower=1, upper=1)


def linear_limits(rules, names):
    """Rows over these coefficients, with their lower and upper ends, from the rules' own words."""
    found = []
    for rule in rules:
        if isinstance(rule, hf.Constraint):
            found.append(([rule.weights.get(x, 0) for x in names], rule.lower, rule.upper))
        else:
            pairs = ((x, rule.bounds.get("g" if x[0] == "g" else x, (None, None))) for x in names)
            found += [([x == other for other in names], *pair) for x, pair in pairs]
    rows, low, high = (np.array(part, float) for part in zip(*found, strict=True))
    return rows, np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)


def least_deviance(data, terms, rules, family):
    """None if no coefficients meet the limits."""
    X = pd.get_dummies(data[list(terms)], prefix_sep="", drop_first=True, dtype=float)
    X["(Intercept)"] = 1.0
    rows, low, high = linear_limits(rules, list(X))
    lengths, y, w = np.linalg.norm(X, axis=0), data.y.to_numpy(), data.w.to_numpy()
    X, rows = X.to_numpy() / lengths, rows / lengths
    within = optimize.LinearConstraint(rows, low, high)
    if (
        start := optimize.milp(0 * lengths, constraints=within, bounds=(-np.inf, np.inf)).x
    ) is None:
        return None

    def deviance(coef):
        eta = X @ coef
        if family == "gaussian":
            return w @ (eta - y) ** 2, 2 * X.T @ (w * (eta - y))
        return 2 * w @ (np.logaddexp(0, eta) - y * eta), 2 * X.T @ (w * (special.expit(eta) - y))

    used = rows.any(axis=1) & (np.isfinite(low) | np.isfinite(high))
    parts = [part for part in (used & (low == high), used & (low < high)) if part.any()]
    sides = [optimize.LinearConstraint(rows[part], low[part], high[part]) for part in parts]
    settings = {"method": "SLSQP", "tol": 1e-11, "options": {"maxiter": 500}}
    return optimize.minimize(deviance, start, jac=True, constraints=sides, **settings).fun


def check_every_subset(seed, family, engine):
    data, units = table(seed, family, count=3)
    rules, terms, ours, expected = limits(seed, units), [*units, "g"], {}, {}
    options = {"family": family, "weights": "w", "rules": rules, "engine": engine, "n_jobs": 1}
    for k in range(1, 5):
        own = {x: least_deviance(data, x, rules, family) for x in itertools.combinations(terms, k)}
        if own := {subset: value for subset, value in own.items() if value is not None}:
            model = hf.fit("y ~ a + b + c + g", data, k, nbest=6, significance=None, **options)
            others = model.runners_up
            ours |= dict(zip(map(tuple, others.terms), others.deviance, strict=True))
            ours[tuple(model.terms)], expected = model.deviance, expected | own
            assert model.status == "optimal"
    assert ours == pytest.approx(expected, rel=1e-6)
    assert len(expected) > 2


@pytest.mark.parametrize("engine", ["native", pytest.param("gurobi", marks=needs_gurobi)])
@pytest.mark.parametrize(
    ("family", "seed"), [("gaussian", 0), ("gaussian", 1), ("gaussian", 2), ("binomial", 4)]
)
def test_every_subset_has_the_fit_of_an_independent_solver(family, seed, engine):
    check_every_subset(seed, family, engine)


@pytest.fixture(scope="module")
def shares():
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(2, [1, 2, 1, 30], (120, 4)), columns=list("abcd"))
    eta = data @ [0.7, 0.4, 0.9, 0.02]
    return data.assign(y=eta + rng.normal(size=120), up=(eta + rng.logistic(size=120) > 4) * 1)


def limited_fit(data, response="y", **options):
    rules = [SUM, hf.Bounds({"c": (0, 0.5), "d": (0, None)})]
    return hf.fit(f"{response} ~ a + b + c + d", data, 4, rules=rules, significance=None, **options)


@needs_r
def test_errors_are_those_of_the_model_with_the_binding_limits_written_in(shares, tmp_path):
    shares.to_csv(tmp_path / "d.csv", index=False)
    code = """d <- read.csv("d.csv"); show <- function(...) cat(sprintf("%.15g", c(...)), "\\n")
    X <- model.matrix(y ~ a + b + c + d, d); unit <- diag(5)
    A <- cbind(c(0, 1, 1, 0, 0), unit[, 4], -unit[, 4], unit[, 5])
    show(quadprog::solve.QP(crossprod(X), crossprod(X, d$y), A, c(1, 0, -0.5, 0), 1)$solution)
    m <- lm(y ~ I(a - b) + d + offset(b + c / 2), d)
    g <- glm(up ~ I(a - b) + d + offset(b + c / 2), binomial, d, epsilon = 1e-14)
    for (v in list(vcov(m), sandwich::vcovHC(m, "HC3"), sandwich::vcovHC(m, "HC1"), vcov(g)))
        show(sqrt(diag(v)))
    show(predict(m, d[1, ], interval = "prediction")); show(coef(g))"""
    lines = [np.array(line.split(), float) for line in run_r(code, cwd=tmp_path).splitlines()]
    models = [limited_fit(shares, vcov=vcov) for vcov in (None, "HC3", "HC1")]
    models.append(limited_fit(shares, "up", family="binomial"))
    free = ["(Intercept)", "a", "d"]
    np.testing.assert_allclose(models[0].params, lines[0], rtol=1e-9)
    for model, errors in zip(models, lines[1:5], strict=True):
        np.testing.assert_allclose(model.bse[free], errors, rtol=1e-6)
    np.testing.assert_allclose(models[0].predict(shares[:1], interval="prediction"), [lines[5]])
    np.testing.assert_allclose(models[3].params[free], lines[6], rtol=1e-6)


def test_what_binds_is_marked_and_saved(shares, tmp_path):
    model = limited_fit(shares)
    model.save(tmp_path / "model.json")
    for own in (model, hf.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(model))):
        text = " ".join(str(own.summary()).split())
        assert own.binding == ["a + b = 1", "c <= 0.5"]
        assert own.params["c"] == 0.5
        assert np.isnan(own.pvalues["c"])
        assert all(x in text for x in ("a [c]", "b [c]", "c [c]", "take them as equalities"))
        assert "d [c]" not in text
        expected = own.params.iloc[0] + shares[list("abcd")] @ own.params.iloc[1:]
        np.testing.assert_allclose(own.predict(shares), expected)


def test_the_estimator_fits_within_the_limits(shares):
    model = limited_fit(shares)
    rules = [SUM, hf.Bounds({"c": (0, 0.5)})]
    estimator = HoliformRegressor(k=4, rules=rules).fit(shares[list("abcd")], shares.y)
    np.testing.assert_allclose(estimator.coef_, model.params[1:])


def test_a_term_on_a_bound_of_zero_is_not_significant_and_one_held_away_is_untested(shares):
    noise = np.random.default_rng(0).normal(size=len(shares))
    rules = [hf.Bounds({"a": (None, 0), "z": (0.2, None)})]
    data, formula = shares.assign(z=noise), "y ~ a + b + c + z"
    model = hf.fit(formula, data, 3, rules=rules)
    assert (model.status, model.terms, model.params["z"]) == ("optimal", ["b", "c", "z"], 0.2)
    assert hf.fit(formula, data, 4, rules=rules).status == "infeasible"


@pytest.mark.parametrize(
    ("blamed", "include"),
    [
        ([SUM, hf.Bounds({"a": (None, 0.4), "b": (None, 0.4)})], ()),
        ([SUM, hf.Sign({"a": -1, "b": -1})], ()),
        ([SUM, hf.Bounds({"a": (2, 3), "b": (0, None)})], "a"),
        ([hf.Bounds({"a": (1, 2)}), hf.Bounds({"a": (None, 0)})], ()),
        ([hf.Bounds({"a": (0, 2)}), hf.Sign({"a": -1})], ()),
    ],
    ids=str,
)
def test_a_conflict_names_its_rules_and_no_others(shares, blamed, include):
    rules = [hf.Bounds({"d": (0, 1)}), *blamed, hf.Sign({"c": 1})]
    with pytest.raises(hf.OptionError, match="No coefficients can meet") as raised:
        hf.fit("y ~ a + b + c + d", shares, rules=rules, include=include)
    assert str(raised.value).endswith(f": {'; '.join(map(repr, blamed))}.")


def test_a_term_that_the_limits_bar_is_named(shares):
    rules = [SUM, hf.Bounds({"a": (2, 3)}), hf.Sign({"b": 1})]
    with pytest.warns(hf.HoliformWarning, match="a can never enter a model"):
        assert hf.fit("y ~ a + b + c", shares, rules=rules).params["b"] == 1


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("kind ~ a + b", {"family": "multinomial"}, "makes no sense for the multinomial"),
        ("count ~ fp(a) + b", {}, r"whose form fp\(\) chooses"),
        ("count ~ a + c", {}, "'b' is not among the formula's candidates"),
        ("count ~ a + b", {"rules": [SUM, hf.Significant(test="bootstrap")]}, "on its bound"),
        ("count ~ g", {"rules": [hf.Constraint({"g": 1}, 0)]}, "Name them: gq, gr"),
        ("count ~ a - 1", {"rules": [hf.Bounds({"(Intercept)": (0, 1)})]}, "the model has none"),
    ],
)
def test_limits_that_make_no_sense_are_refused(formula, options, message):
    with pytest.raises(hf.OptionError, match=message):
        hf.fit(formula, tables.draw(), **{"rules": [SUM]} | options)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: hf.Bounds({"a": (2, 1)}), "lower limit 2 is above"),
        (lambda: hf.Bounds({"a": 0}), "a lower and an upper limit"),
        (lambda: hf.Bounds({"a": (np.nan, 1)}), "must be a finite number"),
        (lambda: hf.Constraint({"a": 1}), "needs lower, upper or both"),
        (lambda: hf.Constraint({"a": 0}, 1), "a weight that is not zero"),
    ],
)
def test_bad_limits_are_named(make, message):
    with pytest.raises(hf.HoliformError, match=message):
        make()
