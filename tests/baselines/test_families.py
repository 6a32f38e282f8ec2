"""`compare` for the families that `glm` does not fit, against R scripts that do it by hand."""

import numpy as np
import pandas as pd
import pytest

import holiform as hf
from holiform.baselines import r_methods
from holiform.matrix import factors
from tests.baselines.test_comparison import in_r

pytestmark = pytest.mark.usefixtures("live_r")
RIGHT = "a + b + c + e + g"
CASES = {
    "cox": ("Surv(time, event)", " + strata(site)", "coxph({}, d, ties = 'breslow')"),
    "negbin": ("visits", "", "glm.nb({}, d)"),
    "ordinal": ("ordered(grade)", "", "polr({}, d)"),
    "multinomial": ("grade", "", "multinom({}, d, trace = FALSE)"),
    "inverse_gaussian": ("cost", "", "glm({}, inverse.gaussian, d)"),
}
ATTACH = "library(survival); library(MASS); library(nnet)\n"


@pytest.fixture
def cases(plots):
    generator = np.random.default_rng(0)
    return plots.assign(
        time=np.ceil(10 * generator.exponential(np.exp(-plots.y / 3))),
        event=generator.binomial(1, 0.7, len(plots)),
        site=generator.choice(["north", "south"], len(plots)),
        visits=generator.negative_binomial(2, 2 / (2 + 4 * np.exp(plots.y / 4))),
        grade=pd.qcut(plots.y, 3, labels=list("pqr")).astype(str),
        cost=10 + plots.y / 2,
    )


def compare(family, data, k, test=None):
    response, fixed, _ = CASES[family]
    options = {"family": family, "ties": "breslow" if family == "cox" else None}
    return hf.compare(f"{response} ~ {RIGHT}{fixed}", data, k, test, significance=None, **options)


@pytest.mark.parametrize("family", CASES)
def test_step_is_stepwise_search_by_bic(cases, tmp_path, family):
    response, fixed, call = CASES[family]
    step, rows = ("step", "sum(d$event)") if family == "cox" else ("stepAIC", "nrow(d)")
    (line,) = in_r(
        cases,
        tmp_path,
        f"""{ATTACH}null <- {call.format(f"{response} ~ 1{fixed}")}
        scope <- list(lower = ~ 1{fixed}, upper = ~ {RIGHT}{fixed})
        fit <- {step}(null, scope, k = log({rows}), trace = 0)
        cat(setdiff(labels(terms(fit)), "strata(site)"))""",
    )
    table = compare(family, cases, None)
    assert sorted(table.terms["step"]) == sorted(line.split())
    lacking = family in ("negbin", "ordinal")
    assert ("failed: glmnet has no" in table.note["glmnet"]) == lacking
    assert table.terms.isna().sum() == lacking


@pytest.mark.parametrize("family", ["cox", "multinomial"])
def test_glmnet_takes_the_terms_that_its_path_first_has_k_of(cases, tmp_path, family):
    y = "glmnet::stratifySurv(Surv(d$time, d$event), d$site)" if family == "cox" else "d$grade"
    (line,) = in_r(
        cases,
        tmp_path,
        f"""{ATTACH}x <- model.matrix(~ {RIGHT}, d)[, -1]
        path <- glmnet::glmnet(x, {y}, "{family}", type.multinomial = "grouped")
        beta <- as.matrix(if (is.list(path$beta)) path$beta[[1]] else path$beta)
        sets <- apply(beta, 2, function(b) unique(substr(colnames(x), 1, 1)[b != 0]))
        cat(sets[[match(2, lengths(sets))]])""",
    )
    assert compare(family, cases, 2).terms["glmnet"] == line.split()


@pytest.mark.parametrize("family", ["ordinal", "multinomial"])
def test_classes_are_scored_by_the_probability_of_the_true_one(cases, tmp_path, family):
    row = compare(family, cases[:80], 2, cases[80:]).loc["best subset"]
    response, _, call = CASES[family]
    call = call.format(f"{response} ~ {' + '.join(row.terms)}, subset = 1:80")
    (line,) = in_r(
        cases,
        tmp_path,
        f"""{ATTACH}shares <- predict({call}, d[81:120, ], type = "probs")
        cat(-2 * mean(log(shares[cbind(1:40, d$grade[81:120])])))""",
    )
    assert row.test_error == pytest.approx(float(line), rel=1e-3)


def test_survival_is_scored_by_what_the_test_rows_add_to_the_partial_likelihood(cases, tmp_path):
    table = compare("cox", cases[:80], 2, cases[80:])
    null = compare("cox", cases[:80], 0, cases[80:]).test_error["holiform"]
    formula = f"Surv(time, event) ~ {' + '.join(table.terms['holiform'])} + strata(site)"
    (line,) = in_r(
        cases,
        tmp_path,
        f"""{ATTACH}part <- coxph({formula}, d[1:80, ], ties = "breslow")
        at <- function(b) update(part, data = d, init = b, iter.max = 0)$loglik[2]
        cat(-2 * (at(coef(part)) - at(0 * coef(part)) - diff(part$loglik)) / 40)""",
    )
    assert table.test_error["holiform"] - null == pytest.approx(float(line), rel=1e-5)


def test_baselines_take_a_fractional_polynomial_as_a_line(plots):
    table = hf.compare("amount ~ fp(y, df = 2) + e", plots, 1)
    assert table.terms["step"] == table.terms["forward"] == ["y"]
    assert "simplest form" in table.note["glmnet"]
    assert table.deviance["holiform"] < table.deviance["step"]


def test_only_holiform_is_fitted_within_bounds(plots):
    free = hf.compare("y ~ a + b", plots, 2, plots, significance=None)
    rule = hf.Bounds({"a": (-0.1, 0.1)})
    table = hf.compare("y ~ a + b", plots, 2, plots, significance=None, rules=rule)
    for column in ("deviance", "test_error"):
        assert table[column].tolist()[1:] == pytest.approx(free[column].tolist()[1:])
        assert table[column]["holiform"] > 1.1 * free[column]["holiform"]
    assert [len(broken) for broken in table.rules_broken] == [0, 1, 1, 1, 1]


def test_an_absorbed_factor_is_scored_as_its_dummies_are(plots, monkeypatch):
    data = plots.assign(firm=[f"f{i % 12}" for i in range(len(plots))])
    arguments = "y ~ a + b + firm", data[:96], 2, data[96:]
    dense = hf.compare(*arguments, include="firm")
    monkeypatch.setattr(factors, "MANY_LEVELS", 10)
    monkeypatch.setattr(factors, "_QUICK", 0)
    table = hf.compare(*arguments, include="firm")
    pd.testing.assert_frame_equal(table.drop(columns="seconds"), dense.drop(columns="seconds"))

    monkeypatch.setattr(r_methods, "_COPIES", 1e15)
    table = hf.compare(*arguments, include="firm")
    assert table.note.str.startswith("failed: R's model matrix").tolist() == [0, 1, 1, 0, 0]
