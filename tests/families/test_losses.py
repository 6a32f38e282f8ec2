"""The reference fits of Cox, negative binomial, ordinal and multinomial models."""

import numpy as np
import pytest
from scipy import stats

from holiform.fitting.held_out import held_out_deviances
from holiform.fitting.loss import loss_of
from holiform.fitting.sample import Sample
from holiform.fitting.sandwich import Heteroskedastic
from holiform.fitting.subset import estimate, estimate_kept, to_raw_scale
from tests.families.tables import CASES, READ, draw, every_case
from tests.support import needs_r, run_r

TERMS = ["a", "b", "g"]
COX = [CASES[name] for name in ("efron", "breslow", "counting")]


def whole_fit(case, data, terms=TERMS, **options):
    sample = case.problem(terms, data, **options).sample
    return estimate(sample, np.arange(sample.p))


def raw(fit, sandwich=None):
    change, coef = to_raw_scale(fit.sample, fit.columns, fit.coef)
    return coef, fit.covariance(sandwich).of(change).standard_errors


@pytest.fixture(scope="module")
def from_r(tmp_path_factory):
    """For each case, R's names and then lines of numbers."""
    folder = tmp_path_factory.mktemp("losses")
    draw().to_csv(folder / "d.csv", index=False)
    each = """m <- {}; V <- vcov(m); cat("#", paste(rownames(V), collapse = ";"), "\\n")
        show(if (is.matrix(coef(m))) t(coef(m)) else coef(m), m$zeta); show(sqrt(diag(V)))
        show(logLik(m), AIC(m), if (inherits(m, "negbin")) BIC(logLik(m)) else BIC(m))
        if (inherits(m, "negbin")) show(m$theta, m$SE.theta, deviance(m))
        if (inherits(m, "coxph")) {{
            show(residuals(m)); show(sqrt(diag(vcov(update(m, robust = TRUE, id = seq_along(w))))))
        }} else show(if (is.matrix(fitted(m))) t(fitted(m)) else fitted(m))
        """
    code = "".join(each.format(case.in_r.format(case.formula(TERMS))) for case in CASES.values())
    answers = {}
    for case, text in zip(CASES.values(), run_r(READ + code, folder).split("#")[1:], strict=True):
        names, *lines = text.strip().splitlines()
        numbers = (np.array(line.split(), float) for line in lines)
        answers[id(case)] = names.strip().split(";"), *numbers
    return answers


@needs_r
@every_case
def test_the_fit_is_rs(case, from_r):
    names, coef, errors, (llf, aic, bic), *rest = from_r[id(case)]
    fit = whole_fit(case, draw())
    loss, count = fit.sample.loss, fit.sample.loss.parameters(4)
    assert loss.names(["a", "b", "gq", "gr"]) == names and not fit.separated
    assert raw(fit)[0] == pytest.approx(coef, abs=2e-6)
    assert raw(fit)[1] == pytest.approx(errors, rel=1e-4)
    assert loss.log_likelihood(fit.deviance) == pytest.approx(llf, rel=1e-10)
    assert 2 * count - 2 * llf == pytest.approx(aic)
    assert np.log(loss.effective_nobs) * count - 2 * llf == pytest.approx(bic)
    if case in COX:
        assert loss.martingale(fit.basis, fit.coef) == pytest.approx(rest[0], abs=1e-7)
        assert raw(fit, Heteroskedastic(0))[1] == pytest.approx(rest[1], rel=1e-7)
    else:
        assert fit.fitted.ravel() == pytest.approx(rest[-1], rel=1e-5, abs=1e-6)
    if case is CASES["negbin"]:
        theta = fit.family.distribution.theta
        deviance = 2 * fit.sample.w @ fit.family.curves(fit.eta, fit.sample.y)[0]
        assert [theta, loss.theta_error(fit.eta, theta), deviance] == pytest.approx(rest[0], 1e-4)


@every_case
def test_derivatives(case):
    fit = whole_fit(case, draw())
    loss, basis, coef = fit.sample.loss, fit.basis, 0.8 * fit.coef
    value, gradient, hessian = loss.derivatives(basis, coef)
    assert value == pytest.approx(loss.value(basis, coef), rel=1e-13) and value > fit.deviance / 2
    for place, step in enumerate(1e-4 * np.eye(len(coef))):
        above, below = loss.derivatives(basis, coef + step), loss.derivatives(basis, coef - step)
        assert gradient[place] == pytest.approx((above[0] - below[0]) / 2e-4, rel=1e-5, abs=1e-7)
        assert hessian[place] == pytest.approx((above[1] - below[1]) / 2e-4, rel=1e-5, abs=1e-6)
    if not case.family.is_glm:
        assert loss.scores(basis, coef).sum(axis=0) == pytest.approx(-gradient)


@every_case
def test_frequencies_are_copies_of_rows(case):
    data = draw(1).assign(copies=np.random.default_rng(0).integers(1, 4, 150))
    counted = whole_fit(case, data, frequencies="copies")
    copied = whole_fit(case, data.loc[data.index.repeat(data.copies)].reset_index())
    assert counted.deviance == pytest.approx(copied.deviance, rel=1e-11)
    assert counted.sample.loss.effective_nobs == copied.sample.loss.effective_nobs
    for sandwich in (None, Heteroskedastic(1)):
        assert np.ravel(raw(counted, sandwich)) == pytest.approx(np.ravel(raw(copied, sandwich)))


@every_case
def test_held_out_rows_add_their_deviance_to_that_of_the_others(case):
    whole = case.problem(TERMS, draw(2)).sample
    held, columns = np.arange(whole.n) % 4 == 0, np.arange(whole.p)
    training, held_out = (
        Sample(whole.X[rows], loss_of(whole.loss.observed.take(rows), case.family))
        for rows in (~held, held)
    )
    fit = estimate(training, columns)
    losses = held_out_deviances(training, columns, fit.coef, held_out)
    basis = (whole.X - training.centre) / training.length
    basis = np.column_stack([basis, np.full((whole.n, int(whole.intercept)), fit.basis[0, -1])])
    at_theta = loss_of(whole.loss.observed, fit.family)
    llf = at_theta.log_likelihood(2 * at_theta.value(basis, fit.coef))
    assert losses.sum() == pytest.approx(whole.loss.deviance_at(llf) - fit.deviance, rel=1e-10)
    assert len(losses) == held.sum()


@pytest.mark.parametrize("case", COX[1:])
def test_what_strata_explain_is_aliased(case):
    data = draw().assign(z=lambda d: 3.0 * (d.s == "u"), h=lambda d: d.s + d.g)
    sample = case.problem(["a", "z", "h"], data).sample
    assert estimate(sample, np.array([0, 1])) is None
    assert len(estimate_kept(sample, np.arange(sample.p)).columns) == 1 + 4
    assert np.linalg.matrix_rank(sample.identified.cross_products[:-1, :-1]) == 1 + 4


def test_spells_that_share_no_risk_set_are_like_strata():
    data = draw().assign(late=lambda d: 1000.0 * (d.index % 2))
    data = data.assign(start=data.start + data.late, time=data.time + data.late)
    assert estimate(CASES["counting"].problem(["a", "late"], data).sample, np.arange(2)) is None


def test_times_that_differ_by_rounding_are_tied():
    data, case = draw(), CASES["efron"]
    blurred = data.assign(time=data.time * (1 + 1e-14 * np.arange(150)))
    assert whole_fit(case, blurred).deviance == whole_fit(case, data).deviance


def test_risks_far_apart_keep_their_digits():
    """Two spells, with an offset that would swamp the one in a running total of the other."""
    data = draw().assign(late=lambda d: 1000.0 * (d.index % 2))
    data = data.assign(start=data.start + data.late, time=data.time + data.late)
    shifted = CASES["counting"]._replace(fixed=" + strata(s) + offset(late)")
    expected = whole_fit(CASES["counting"], data).deviance
    assert whole_fit(shifted, data).deviance == pytest.approx(expected, rel=1e-11)


@every_case
def test_a_likelihood_without_a_maximum_is_noticed(case):
    data = draw(3)
    leaks = {"cox": 1 - data.event, "negbin": data["count"] == 0, "ordinal": data.grade == 3}
    data["z"] = 1.0 * leaks.get(case.family.name, data.kind == "y")
    data["h"] = np.where((data.z > 0) & (data.index % 2 == 0), "t", data.g)
    problem = case.problem(["a", "z", "g", "h"], data)
    sample, groups = problem.sample, problem.groups
    assert [sample.separates(group, ()) for group in groups] == [False, True, False, True]
    assert not sample.separates(groups[0], groups[3]) and sample.separates(groups[1], groups[0])
    fits = [estimate(sample, np.array(group)) for group in groups]
    assert [fit.separated for fit in fits] == [False, True, False, True]


@pytest.mark.parametrize("name", ["efron", "logit", "probit", "multinomial"])
def test_a_perfect_order_has_no_deviance(name):
    data = draw().assign(time=lambda d: (-d.a).rank(), grade=lambda d: np.digitize(d.a, [-1, 0, 1]))
    fit = whole_fit(CASES[name], data.assign(kind=data.grade.astype(str)), ["a"])
    assert fit.separated and fit.deviance < 1e-5 and fit.sample.separates((0,), ())


def test_counts_without_overdispersion_get_poissons_fit():
    data = draw().assign(count=np.random.default_rng(0).binomial(8, 0.5, 150), o=0.0)
    fit = whole_fit(CASES["negbin"], data)
    poisson = whole_fit(CASES["negbin"]._replace(options={"family": "poisson"}), data)
    assert fit.family.distribution.theta == np.inf
    assert fit.deviance == pytest.approx(poisson.deviance, rel=1e-12)
    assert np.ravel(raw(fit)) == pytest.approx(np.ravel(raw(poisson)))


@pytest.mark.parametrize("seed", range(6))
def test_theta_is_the_best_of_several_maxima(seed):
    """Large counts that vary little favour one θ, and small ones that vary much another."""
    rng, z = np.random.default_rng(seed), np.arange(16) < 7
    means = np.where(z, 2e4 * rng.gamma(3000, 1 / 3000, 16), rng.gamma(0.4, 8, 16))
    y = rng.poisson(means)
    fit = whole_fit(CASES["negbin"], draw(n=16).assign(count=y, z=1.0 * z, o=0.0, w=1), ["z"])
    mu, thetas = np.where(z, y[z].mean(), y[~z].mean()), np.geomspace(0.05, 1e6, 2000)[:, None]
    profile = stats.nbinom.logpmf(y, thetas, thetas / (thetas + mu)).sum(axis=1)
    assert fit.sample.loss.log_likelihood(fit.deviance) == pytest.approx(profile.max(), abs=1e-3)
    assert fit.family.distribution.theta == pytest.approx(thetas[profile.argmax(), 0], rel=0.01)
