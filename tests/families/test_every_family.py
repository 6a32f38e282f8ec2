"""What every registered GLM family and link must satisfy. A new one is tested here by default."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest

import holiform as hf
from holiform.criteria.information import Criterion
from holiform.errors import EngineError
from holiform.families.family import FAMILIES, Family, find_family
from holiform.families.gaussian import Gaussian
from holiform.families.links import Log
from holiform.matrix import build_design
from holiform.problem.pose import build_problem
from tests.support import needs_r, run_r

GLMS = [family for family in FAMILIES if family.is_glm and family.name != "negbin"]
every_family = pytest.mark.parametrize("family", GLMS, ids=lambda f: f"{f.name}-{f.link.name}")
pytestmark = pytest.mark.filterwarnings("ignore::holiform.OverdispersionWarning")


def draw(family, n=120):
    """Weighted rows with an offset, and the first kind of response that the family admits."""
    rng = np.random.default_rng(5)
    data = pd.DataFrame(rng.normal(size=(n, 5)), columns=list("abcde"))
    data["o"], data["w"] = rng.normal(size=n) / 5, rng.integers(1, 4, n)
    eta = (0.6 * data.a - 0.4 * data.b + 0.2 * data.c + data.o).to_numpy()
    if family.link.is_positive:
        return data.assign(y=family.mean(3 + eta) * rng.gamma(30, 1 / 30, n))
    counts, amounts = rng.poisson(np.exp(eta)).astype(float), rng.gamma(4, 1 / 4, n)
    for y in (counts * amounts, np.exp(eta) * amounts, counts, np.minimum(counts, 1)):
        if not any(fault.where.any() for fault in family.distribution.faults(y, False)):
            return data.assign(y=y)
    raise AssertionError(f"Add a response that the {family.name} family admits.")


def predictors(family, count):
    return np.linspace(0.2 if family.link.is_positive else -3, 2, count)


def fit(family, terms, k, **options):
    named = {"family": family.name, "link": family.link.name, **family.parameters}
    formula = f"y ~ {' + '.join(terms)} + offset(o)"
    return hf.fit(formula, draw(family), k, weights="w", significance=None, **named, **options)


def statsmodels_family(family):
    from statsmodels.genmod import families

    link = getattr(families.links, family.link.statsmodels_name)()
    kind = getattr(families, family.distribution.statsmodels_name)
    return kind(link, **family.distribution.statsmodels_options())


@every_family
def test_derivatives_and_convexity(family):
    y, step = draw(family).y.to_numpy(), 1e-5
    eta = predictors(family, len(y))
    _, slope, curvature = family.curves(eta, y)
    above, below = family.curves(eta + step, y), family.curves(eta - step, y)
    assert slope == pytest.approx((above[0] - below[0]) / (2 * step), rel=1e-6, abs=1e-8)
    assert curvature == pytest.approx((above[1] - below[1]) / (2 * step), rel=1e-6, abs=1e-8)
    assert (curvature >= 0).all()
    mu, rise = family.link.guarded(eta)
    assert family.predictor(mu) == pytest.approx(eta) and family.mean(eta) == pytest.approx(mu)
    assert family.information(eta) == pytest.approx(rise**2 / family.distribution.variance(mu))
    for far in (-1e3, 1e3):
        outside = family.link.is_positive and far < 0
        loss, *derivatives = family.curves(np.full(len(y), far), y)
        assert (np.isposinf(loss) if outside else np.isfinite(loss)).all()
        assert np.isfinite(derivatives).all()


@every_family
def test_the_deviance_is_that_of_statsmodels(family):
    y = draw(family).y.to_numpy()
    eta = predictors(family, len(y))
    expected = statsmodels_family(family).resid_dev(y, family.mean(eta)) ** 2
    assert 2 * family.curves(eta, y)[0] == pytest.approx(expected, rel=1e-8)


@every_family
def test_a_criterion_can_be_inverted_for_pruning(family):
    sample = build_problem(build_design("y ~ a + b", draw(family), weights="w"), family).sample
    criterion, deviance = Criterion("bic", sample), 0.7 * sample.null_fit[0]
    score = criterion.value(deviance, 2)
    assert criterion.objective(score, np.array([2]))[0] == pytest.approx(deviance, rel=1e-9)


@needs_r
@every_family
def test_the_fit_is_rs(family, tmp_path):
    draw(family).to_csv(tmp_path / "d.csv", index=False)
    in_r = {"tweedie": "statmod::tweedie({power}, link.power = 0)"}.get(family.name, "{0}('{1}')")
    in_r = in_r.format(family.r_name, family.link.name, **family.parameters)
    if "::" in in_r and "TRUE" not in run_r(f"cat(requireNamespace('{in_r.split('::')[0]}'))"):
        pytest.skip(f"R lacks the package of {in_r}")
    printed = run_r(
        f"""m <- glm(y ~ a + b + offset(o), {in_r}, read.csv("d.csv"), weights = w)
        numbers <- c(coef(summary(m)), deviance(m), m$null.deviance, AIC(m), summary(m)$dispersion)
        cat(sub("NA", "nan", sprintf("%.15g", numbers)))""",
        cwd=tmp_path,
    )
    model = fit(family, "ab", 2)
    ours = [*model.params, *model.bse, *model.tvalues, *model.pvalues, model.deviance]
    ours += [model.null_deviance, model.aic, model.dispersion]
    assert ours == pytest.approx(list(map(float, printed.split())), rel=1e-6, nan_ok=True)


@every_family
def test_the_search_agrees_with_enumeration(family):
    from statsmodels.genmod.generalized_linear_model import GLM

    data = draw(family).assign(one=1.0)

    def refit(terms):
        model = GLM(
            data.y, data[["one", *terms]], statsmodels_family(family), data.o, var_weights=data.w
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return model.fit(tol=1e-12)

    path = fit(family, "abcde", range(1, 5)).path
    for k in range(1, 5):
        deviance, terms = min((refit(s).deviance, s) for s in itertools.combinations("abcde", k))
        assert (path.terms[k], path.status[k]) == (list(terms), "optimal")
        assert path.deviance[k] == pytest.approx(deviance, rel=1e-8)
    free = fit(family, "abcde", None)
    assert free.terms == path.terms[path.criterion.idxmin()]
    assert free.to_statsmodels().params.to_numpy() == pytest.approx(
        refit(free.terms).params.to_numpy(), rel=1e-3
    )


@every_family
def test_it_is_saved_whole(family, tmp_path):
    model = fit(family, "abc", 2)
    model.save(tmp_path / "model.json")
    again = hf.load(tmp_path / "model.json")
    assert (again.family, again.link) == (family.name, family.link.name)
    assert again.power == family.parameters.get("power")
    assert str(again.summary()) == str(model.summary())
    pd.testing.assert_series_equal(again.resid, model.resid)


def test_a_link_without_a_loss_is_refused():
    with pytest.raises(hf.OptionError, match="no loss for the log link"):
        Family(Gaussian(), Log())
    with pytest.raises(hf.OptionError, match="not offered"):
        find_family("gaussian", "log")


@pytest.mark.parametrize("k", [None, 2, range(1, 4)])
def test_a_score_that_is_not_a_number_is_an_error(k, monkeypatch):
    monkeypatch.setattr(Gaussian, "likelihood_constant", lambda *_: np.nan)
    with pytest.raises(EngineError, match="cannot be ranked"):
        fit(FAMILIES[0], "abc", k)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "tweedie"}, "needs power, as in power=1.5"),
        ({"family": "tweedie", "power": 2}, "strictly between 1 and 2"),
        ({"family": "gamma", "power": 1.5}, 'takes no power. It is for family="tweedie"'),
        ({"family": "tweedie", "power": 1.5, "engine": "gurobi"}, "needs the native engine"),
    ],
)
def test_what_the_tweedie_family_refuses(options, message):
    with pytest.raises(hf.OptionError, match=message):
        hf.fit("y ~ a", draw(FAMILIES[0]), 1, **options)
