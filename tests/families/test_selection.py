"""Selection for Cox, negative binomial, ordinal and multinomial models, from formula to answer."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import holiform as hf
from holiform.fitting.penalty import Penalty, fit_penalised
from holiform.fitting.significance import bootstrap_coefficients
from holiform.fitting.subset import estimate, standard_basis
from tests.families.tables import CASES, READ, draw, every_case
from tests.support import needs_r, run_r

TERMS = ["a", "b", "c", "d", "g"]
SUBSETS = [list(s) for k in range(6) for s in itertools.combinations(TERMS, k)]
ONE_OF_EACH = ("counting", "negbin", "logit", "multinomial")
each_family = pytest.mark.parametrize("case", [CASES[x] for x in ONE_OF_EACH], ids=ONE_OF_EACH)


def fit(case, k=None, data=None, terms=TERMS, **options):
    data = draw(4) if data is None else data
    return hf.fit(case.formula(terms), data, k, n_jobs=1, **case.options, **options)


@pytest.fixture(scope="module")
def enumerated(tmp_path_factory):
    """R's fit of every subset in each case, with the largest p-value of Wald's test of a term."""
    folder = tmp_path_factory.mktemp("enumerated")
    draw(4).to_csv(folder / "d.csv", index=False)
    code = r"""report <- function(m, terms) {
        b <- c(if (is.matrix(coef(m))) t(coef(m)) else coef(m), m$zeta)
        p <- vapply(terms, function(term) {
            V <- vcov(m)
            own <- grep(paste0("(^|:)", term, "[qr]?$"), rownames(V))
            pchisq(b[own] %*% solve(V[own, own], b[own]), length(own), lower.tail = FALSE)
        }, 0)
        show(logLik(m), AIC(m), BIC(m), max(0, p))
    }
    """
    for case, terms in itertools.product(CASES.values(), SUBSETS):
        listed = ", ".join(map(repr, terms))
        code += f"report({case.in_r.format(case.formula(terms))}, c({listed}))\n"
    (folder / "all.R").write_text(READ + code)
    numbers = np.array(run_r('source("all.R")', folder).split(), float).reshape(len(CASES), -1, 4)
    tables = (pd.DataFrame(x, columns=["llf", "aic", "bic", "p"]) for x in numbers)
    sizes = list(map(len, SUBSETS))
    return {
        id(case): table.assign(terms=SUBSETS, k=sizes)
        for case, table in zip(CASES.values(), tables, strict=True)
    }


@needs_r
@every_case
def test_the_choice_is_that_of_rs_enumeration(case, enumerated):
    table = enumerated[id(case)]
    path = fit(case, range(1, 5), weights="w", significance=None).path
    for k, row in path.iterrows():
        best = table.loc[table.llf.where(table.k == k).idxmax()]
        assert (row.terms, row.status) == (best.terms, "optimal")
        assert (row.aic, row.bic) == pytest.approx((best.aic, best.bic), rel=1e-9)
    for criterion, level in (("bic", 0.05), ("aic", 1e-3)):
        best = table.loc[table[criterion].where(table.p <= level).idxmin()]
        model = fit(case, weights="w", criterion=criterion, significance=level)
        assert (model.terms, model.status) == (best.terms, "optimal")


@needs_r
@each_family
def test_near_best_lists_rs_models(case, enumerated):
    table = enumerated[id(case)].query("p <= 0.05").sort_values("bic")
    near = fit(case, weights="w").near_best(within=90)
    expected = table[table.bic <= table.bic.min() + 90]
    assert near.complete and list(near.models.terms) == list(expected.terms) and len(near) > 1


@each_family
def test_near_best_averages_the_predictions_of_its_models(case):
    near, new = fit(case).near_best(within=8), draw(5)[:6]
    models = [fit(case, len(terms), terms=terms) for terms in near.models.terms]
    weighted = list(zip(near.models.weight, models, strict=True))
    for kind in ("response", "link"):
        expected = sum(weight * model.predict(new, type=kind) for weight, model in weighted)
        assert near.predict(new, type=kind).to_numpy() == pytest.approx(expected.to_numpy(), 1e-4)
    assert near.predict()[:6].to_numpy() == pytest.approx(near.predict(draw(4)[:6]).to_numpy())
    params = pd.concat([weight * model.params for weight, model in weighted], axis=1).sum(axis=1)
    assert near.params[params.index].to_numpy() == pytest.approx(params.to_numpy(), abs=1e-5)


@each_family
def test_the_rows_can_be_split(case):
    model = fit(case, data=draw(6, 400), terms=["a", "b", "e"])
    assert model.terms == ["a", "b"] and model.why_not("e").model.bic > model.bic
    pvalues = model.adjusted_pvalues(splits=2)
    assert pvalues["a"] < 0.01 and pvalues["e"] > 0.05
    assert model.stability(resamples=2).share["a"] == 1
    assert model.split_inference().nobs == 200
    assert {"a", "b"} <= set(model.update(criterion=hf.CV(3)).terms)
    with pytest.raises(hf.OptionError, match="needs normal errors"):
        model.selective_inference()


@each_family
def test_a_penalised_fit_is_the_minimum(case):
    sample, columns = case.problem(["a", "b", "e"], draw()).sample, np.arange(3)
    penalty, loss, basis = Penalty(30.0, 3.0), sample.loss, standard_basis(sample, columns)
    lasso, ridge = (loss.per_coefficient(part) for part in penalty.per_column(sample))

    def objective(coef):
        return 2 * (loss.value(basis, coef) + lasso @ np.abs(coef)) + ridge @ coef**2

    value, coef = fit_penalised(sample, columns, penalty)
    assert value == pytest.approx(objective(coef)) and (coef == 0).any()
    polished = optimize.minimize(objective, coef, method="Nelder-Mead", options={"maxfev": 150})
    assert polished.fun >= value * (1 - 1e-10)


@each_family
def test_the_bootstrap_spreads_as_the_information_says(case):
    sample = case.problem(["a"], draw(7, 300), weights=None).sample
    whole = estimate(sample, np.arange(1))
    spread = bootstrap_coefficients(whole, 60, 0).std(axis=0)
    assert spread == pytest.approx(whole.classical.standard_errors, rel=0.45)


def test_a_factor_is_tested_on_the_rank_that_it_adds_for_all_classes():
    data = draw(4).assign(z=lambda d: d.s.mask(d.g == "q", "q"))
    case, rule = CASES["multinomial"], {"significance": 0.05}
    aliased = case.problem(["z", "g"], data, include=["z"], **rule)
    plain = case.problem(["z", "I(g == 'r')"], data, include=["z"], **rule)
    ours, theirs = (x.conditions[0].judge(x.trial((0, 1)))[0] for x in (aliased, plain))
    assert (ours.statistic, ours.pvalue) == pytest.approx((theirs.statistic, theirs.pvalue))


def test_a_monotone_likelihood_is_named_and_tested_by_likelihood_ratio():
    data = draw().assign(z=lambda d: 1 - d.event)
    with pytest.warns(hf.SeparationWarning, match="monotone.* z does so by itself"):
        assert "z" in fit(CASES["efron"], data=data, terms=["a", "b", "z"]).terms


def test_counts_without_overdispersion_are_warned_of():
    data = draw().assign(o=0.0)
    data["count"] = np.random.default_rng(0).binomial(9, 1 / (1 + np.exp(-data.a / 2)))
    with pytest.warns(hf.DataWarning, match="no overdispersion.*theta is infinite"):
        model = fit(CASES["negbin"], data=data)
    poisson = hf.fit("count ~ a", data, family="poisson")
    assert model.theta == np.inf and model.llf == pytest.approx(poisson.llf)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("Surv(time, 0 * event) ~ a", {"family": "cox"}, "has no events"),
        ("Surv(time, start, event) ~ a", {"family": "cox"}, "start"),
        ("Surv(time - 1e-12, time, event) ~ a", {"family": "cox"}, "stops when it starts"),
        ("Surv(time, event) ~ a", {}, 'survival times.*family="cox"'),
        ("time ~ a", {"family": "cox"}, r"needs the response Surv\(time, event\)"),
        ("time ~ a + strata(s)", {}, "baseline hazard"),
        ("Surv(time, event) ~ a - 1", {"family": "cox"}, "no intercept to remove"),
        ("Surv(time, event) ~ a", {"family": "cox", "ties": "exact"}, "ties must be"),
        ("time ~ a", {"ties": "efron"}, 'takes no ties. It is for family="cox"'),
        ("kind ~ a", {"family": "ordinal"}, r'no order.*ordered\(kind, levels = c\("x", "y"'),
        ("grade ~ a", {"family": "ordinal"}, r"write ordered\(grade\)"),
        ("ordered(s) ~ a", {"family": "ordinal"}, "has two levels"),
        ("grade ~ a", {"family": "multinomial"}, r"write factor\(grade\)"),
        ("lone ~ a", {"family": "multinomial"}, "class 'only' of lone has one row"),
        ("kind ~ a + offset(o)", {"family": "multinomial"}, "offset makes no sense"),
        ("kind ~ a", {"family": "multinomial", "rules": hf.Sign({"a": 1})}, "makes no sense"),
        ("kind ~ a", {"family": "multinomial", "vcov": "HC3"}, "HC3 makes no sense"),
        ("kind ~ a", {"family": "multinomial", "residuals": 0.01}, "makes no sense"),
        ("kind ~ a", {"family": "binomial"}, 'Use family="multinomial"'),
        ("I(count / 2) ~ a", {"family": "negbin"}, "fractional counts"),
        ("count ~ a", {"family": "inverse.gaussian"}, "not positive"),
        ("time ~ a - 1", {"family": "gamma", "link": "inverse"}, "needs an intercept"),
    ],
)
def test_bad_input_is_named(formula, options, message):
    data = draw().assign(lone=lambda d: d.kind.mask(d.index == 3, "only"))
    with warnings.catch_warnings(), pytest.raises(hf.HoliformError, match=message):
        warnings.simplefilter("ignore")
        hf.fit(formula, data, **options)
