import itertools
import pickle

import numpy as np
import pandas as pd
import pytest

import holiform as hf
from tests.support import DATA, needs_r, run_r

GARDEN = pd.read_csv(DATA / "garden.csv")
FORMULA = "yield ~ Leaf.Area + `2nd dose` + class + I + rain + soil + irrigated"


def fit(k=3, formula=FORMULA, **options):
    return hf.fit(formula, GARDEN, k, **options)


def test_an_unknown_term_gets_its_nearest_match():
    with pytest.raises(hf.OptionError, match=r"Leaf\.Area"):
        fit(rules=[hf.AtLeastOne("Leaf.Aera")])


@pytest.mark.parametrize(
    ("options", "named", "spared"),
    [
        (
            {
                "rules": [hf.Together("rain", "I"), hf.AtMostOne("rain", "I"), hf.MaxVIF(9)],
                "include": "rain",
            },
            ["Together", "AtMostOne", "include='rain'", "any size"],
            "MaxVIF",
        ),
        (
            {"rules": [hf.Together("rain", "I", "class", "soil")], "include": "I"},
            ["k=3"],
            "any size",
        ),
        (
            {
                "rules": [hf.Sign({"Leaf.Area": -1}), hf.Requires("I", "rain")],
                "include": "Leaf.Area",
            },
            ["Sign", "include"],
            "Requires",
        ),
        ({"include": ["rain", "I", "class", "soil"]}, ["k=3", "include='soil'"], "any size"),
        ({"rules": [hf.MaxVIF(1.0000001)]}, ["MaxVIF", "k=3"], "include"),
    ],
)
def test_conflicts_are_named(options, named, spared):
    with pytest.raises(hf.OptionError) as caught:
        fit(**options)
    assert all(part in str(caught.value) for part in named)
    assert spared not in str(caught.value)


@pytest.mark.parametrize(
    "make",
    [
        lambda: hf.Sign({"x": 2}),
        lambda: hf.Sign("x"),
        lambda: hf.MaxVIF(0.5),
        lambda: hf.MaxCorrelation(1.5),
        lambda: hf.NoMulticollinearity(0),
        lambda: hf.Significant(5),
        lambda: hf.Significant(test="hc0"),
        lambda: hf.Significant(0.001, test="bootstrap", resamples=100),
        lambda: hf.Together(),
        lambda: hf.Together(1, 2),
        lambda: hf.Check("x"),
        lambda: hf.Closest(count=-1),
    ],
)
def test_a_bad_rule_is_refused_when_made(make):
    with pytest.raises(hf.HoliformError):
        make()


def test_rules_are_frozen_values():
    for rule in (hf.Together("a", "b"), hf.Sign({"a": 1}), hf.MaxVIF(), hf.Requires("a", "b")):
        copy = pickle.loads(pickle.dumps(rule))
        assert (copy, hash(copy)) == (rule, hash(rule))
        with pytest.raises(AttributeError):
            rule.terms = ()
    assert hf.Together("a", "b") != hf.AtMostOne("a", "b")


@pytest.mark.filterwarnings("ignore::holiform.HoliformWarning")
@pytest.mark.parametrize("family", ["gaussian", "poisson", "gamma"])
def test_a_check_sees_what_the_result_shows(family):
    seen = {}
    formula = FORMULA.replace("yield", "pests") if family == "poisson" else FORMULA

    def without_soil(model):
        seen[tuple(model.terms)] = model
        return "soil" not in model.terms

    model = fit(2, formula, family=family, weights="hours", rules=[hf.Check(without_soil)])
    assert "soil" not in model.terms
    candidate = seen[tuple(model.terms)]
    for name in ("params", "bse", "tvalues", "fittedvalues", "resid"):
        pd.testing.assert_series_equal(
            getattr(candidate, name), getattr(model, name), rtol=1e-3, atol=1e-4, check_names=False
        )
    for name in ("deviance", "aic", "bic", "llf", "nobs", "df_resid", "rsquared"):
        assert getattr(candidate, name) == pytest.approx(getattr(model, name), rel=1e-6)


def test_a_check_that_nothing_passes_bends_and_one_that_returns_nothing_is_an_error():
    with pytest.warns(hf.NoValidModelWarning, match="Check"):
        assert fit(rules=[hf.Check(lambda model: False)]).terms == fit().terms
    with pytest.raises(TypeError, match="True or False"):
        fit(rules=[hf.Check(lambda model: None)])


def test_by_column_a_term_stands_for_its_columns():
    options = {"by": "column", "significance": None}
    assert {"soilloam", "soilsand"} <= set(fit(rules=[hf.Together("soil")], **options).terms)
    assert "soilsand" not in fit(7, rules=[hf.AtMostOne("soil")], **options).terms


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_the_bootstrap_agrees_with_plain_resampling(family):
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(80, 2)), columns=["a", "b"])
    data["y"] = data.a + 0.25 * data.b + rng.normal(size=80)
    data["y"] = data.y if family == "gaussian" else 1.0 * (data.y > 0)
    rule = hf.Significant(0.99, test="bootstrap", resamples=99)
    checks = hf.fit("y ~ a + b", data, 2, family=family, rules=[rule], seed=3)._source.selection
    X, kind = data.assign(y=1.0).to_numpy(), getattr(families, family.title())()
    draws = np.random.default_rng(3).integers(80, size=(99, 80))
    slopes = np.array([GLM(data.y.to_numpy()[rows], X[rows], kind).fit().params for rows in draws])
    expected = (2 * np.minimum((slopes <= 0).sum(0), (slopes >= 0).sum(0)) + 1) / 100
    assert [verdict.pvalue for verdict in checks.verdicts[:2]] == pytest.approx(expected[:2])


@needs_r
@pytest.mark.filterwarnings("ignore::holiform.HoliformWarning")
def test_the_statistics_of_the_checks_are_rs():
    rules = [hf.Linear(1e-9), hf.Significant(0.9, test="hc3"), hf.MaxCondition(99)]
    model = fit(3, "yield ~ Leaf.Area + class + I", rules=rules)
    found = {(v.check, v.term): v for v in model._source.selection.verdicts}
    printed = run_r(f"""
        d <- read.csv("{DATA / "garden.csv"}"); m <- lm(yield ~ Leaf.Area + class + I, d)
        e <- resid(m); f <- fitted(m); values <- eigen(cor(model.matrix(m)[, -1]))$values
        cat(format(digits = 15, c(
          coef(summary(lm(abs(e) ~ f)))[2, 4],
          pchisq(90 * summary(lm(e^2 ~ model.matrix(m)))$r.squared, 3, lower.tail = FALSE),
          anova(m, update(m, . ~ . + I(f^2) + I(f^3)))[2, 6],
          coef(m)["I"] / sqrt(car::hccm(m)["I", "I"]), max(car::vif(m)), values[1] / values[3])))
    """)
    ours = [
        *(found[name, None].pvalue for name in ("absolute residuals", "Breusch-Pagan")),
        found["linearity (RESET)", None].pvalue,
        found["significance (hc3)", "I"].statistic,
        *(found[name, None].statistic for name in ("largest VIF", "condition number")),
    ]
    assert ours == pytest.approx([float(word) for word in printed.split()], rel=1e-8)


def test_margins_hold_in_every_size():
    path = fit(range(1, 7), "yield ~ (rain + I + irrigated)^2", significance=None).path
    for terms in path["terms"]:
        parts = itertools.chain.from_iterable(term.split(":") for term in terms)
        assert set(parts) <= set(terms)
