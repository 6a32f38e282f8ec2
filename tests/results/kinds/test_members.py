"""Every member of a fit works for each kind of model, or says why it does not."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import holiform as hf
from holiform.engines.plain import Plain
from tests.families.tables import CASES, draw, every_case

pytestmark = pytest.mark.filterwarnings("ignore::holiform.HoliformWarning")
DATA = draw(1)
NEW = DATA.head(5).set_axis(list("vwxyz"))


def fitted(case, terms=("a", "b", "g"), data=DATA, **options):
    given = {"k": len(terms), "significance": None, "engine": Plain()} | case.options | options
    return hf.fit(case.formula(terms), data, **given)


def assert_equal(one, other, **tolerance):
    pd.testing.assert_frame_equal(pd.DataFrame(one), pd.DataFrame(other), **tolerance)


def predictions(model, **options):
    made = [model.predict(NEW, type, **options) for type in ("response", "link")]
    return made + ([model.predict(NEW, times=[2, 9], **options)] if model.ties else [])


@every_case
@pytest.mark.parametrize("options", [{}, {"l2": 3, "vcov": "HC1", "frequencies": "w"}])
def test_a_saved_model_is_the_same(case, options, tmp_path):
    model = fitted(case, **options)
    model.save(tmp_path / "whole")
    model.save(tmp_path / "bare", rows=False)
    whole, bare = hf.load(tmp_path / "whole"), hf.load(tmp_path / "bare")
    for other in (whole, bare, pickle.loads(pickle.dumps(model))):
        assert (repr(other), str(other.summary())) == (repr(model), str(model.summary()))
        assert (other.theta, other.ties, other.classes) == (model.theta, model.ties, model.classes)
        assert_equal(other.glance(), model.glance())
        for given in ({}, {"interval": "confidence", "penalized": False}):
            for pair in zip(predictions(other, **given), predictions(model, **given), strict=True):
                assert_equal(*pair, rtol=1e-12)
    assert_equal(whole.resid, model.resid, rtol=1e-9)
    assert repr(whole.anova()) == repr(model.anova())
    with pytest.raises(hf.OptionError, match="rows=False"):
        bare.residuals()


@pytest.mark.parametrize(
    ("name", "field", "value"),
    [
        ("negbin", "theta", -1),
        ("logit", "classes", ["0", "1", "2"]),
        ("multinomial", "columns", ["a"]),
        ("breslow", "reference", [[0, 0, 0, 0, 0]]),
        ("efron", "baseline", None),
    ],
)
def test_damaged_details_are_refused(name, field, value, tmp_path):
    fitted(CASES[name]).save(path := tmp_path / "model.json")
    content = json.loads(path.read_text()) | {"checksum": None}
    content["details"][field] = value
    path.write_text(json.dumps(content))
    with pytest.raises(hf.FileFormatError, match="damaged"):
        hf.load(path)


@every_case
def test_frequencies_are_repeated_rows_and_zero_weights_are_absent_ones(case):
    counted = fitted(case, frequencies="w")
    repeated = fitted(case, data=DATA.loc[DATA.index.repeat(DATA.w)])
    assert_equal(counted.tidy(), repeated.tidy(), rtol=1e-6)
    assert_equal(counted.glance(), repeated.glance(), rtol=1e-6)
    assert_equal(counted.resid, repeated.resid[~repeated.resid.index.duplicated()], atol=1e-6)
    zeros, fewer = fitted(case, weights=(DATA.w > 1) * 1.0), fitted(case, data=DATA[DATA.w > 1])
    assert_equal(zeros.glance(), fewer.glance(), rtol=1e-6)
    assert_equal(zeros.resid[DATA.w > 1], fewer.resid, atol=1e-6)
    for pair in zip(predictions(zeros), predictions(fewer), strict=True):
        assert_equal(*pair, atol=1e-6)


@every_case
def test_penalised_coefficients_follow_their_names_and_predict(case):
    """A faint penalty changes nothing, though R's order of these columns is not the design's."""
    terms = ("g", "kind:g" if case.response != "kind" else "s:g", "a")
    faint = fitted(case, terms[1:], k=2, l2=1e-9, include=[terms[1], "a"])
    assert_equal(faint.penalized_params, faint.params.fillna(0), atol=1e-4)
    plain, heavy = fitted(case, l2=1e-9), fitted(case, l2=1e12)
    for pair in zip(predictions(plain), predictions(plain, penalized=False), strict=True):
        assert_equal(*pair, atol=1e-5)
    null = fitted(case, ())
    assert_equal(
        predictions(heavy)[-bool(null.ties)], predictions(null)[-bool(null.ties)], atol=1e-2
    )


@every_case
def test_a_missing_value_gets_nan_and_no_rows_get_none(case):
    model, new = fitted(case), NEW.assign(a=[1, np.nan, 0, 0, 1])
    kinds = [{}, {"type": "link", "interval": "confidence"}, {"interval": "confidence"}]
    kinds += [{"times": [0, 5]}] * bool(model.ties) + [{"type": "class"}] * bool(model.classes)
    for options in kinds:
        gaps = pd.DataFrame(model.predict(new, **options)).isna()
        assert gaps.all(axis=1).tolist() == gaps.any(axis=1).tolist() == [0, 1, 0, 0, 0]
        assert list(gaps.index) == list("vwxyz")
        assert not len(model.predict(new.head(0), **options))


@pytest.mark.parametrize("name", ["logit", "probit", "multinomial"])
def test_intervals_of_probabilities_follow_the_delta_method(name):
    from scipy import special

    model = fitted(CASES[name], ("a", "b"))
    row, cov, values = NEW.head(1), model.cov_params().to_numpy(), model.tidy().estimate.to_numpy()
    x, offset = row[["a", "b"]].to_numpy()[0], row.o.item() * (name == "logit")

    def log_odds(b):
        if name == "multinomial":
            return special.logit(special.softmax([0, *b.reshape(2, 3) @ [1, *x]]))
        below = (special.expit if name == "logit" else special.ndtr)(b[2:] - x @ b[:2] - offset)
        return special.logit(np.diff([0, *below, 1]))

    steps = 1e-6 * np.eye(len(values))
    slopes = np.array([log_odds(values + h) - log_odds(values - h) for h in steps]) / 2e-6
    reach = 1.644854 * np.sqrt(np.diag(slopes.T @ cov @ slopes))
    found = model.predict(row, interval="confidence", level=0.9)
    assert found["upr"].iloc[0].to_numpy() == pytest.approx(special.expit(log_odds(values) + reach))
    assert list(found["lwr"]) == model.classes


def test_rows_without_a_stratum_get_a_curve_in_each():
    model = fitted(CASES["breslow"])
    curves = model.predict(NEW.drop(columns="s"), times=[3, 10])
    assert list(curves.index[:3]) == [("v", "u"), ("v", "v"), ("w", "u")]
    for stratum in "uv":
        own = model.predict(NEW.assign(s=stratum), times=[3, 10])
        assert_equal(curves.xs(stratum, level="stratum"), own)
    assert list(model.predict(NEW, "survival")) == sorted({*DATA.time[DATA.event == 1]})


@every_case
def test_statsmodels_agrees(case):
    model = fitted(case)
    result = model.to_statsmodels()
    count = len(model.params)
    assert np.ravel(result.params, "F")[:count] == pytest.approx(model.params.to_numpy(), abs=1e-5)
    assert np.ravel(result.bse, "F")[:count] == pytest.approx(model.bse.to_numpy(), rel=1e-3)
    assert result.llf == pytest.approx(model.llf)
    if model.theta is None:
        with pytest.raises(hf.OptionError, match="takes no weights"):
            fitted(case, weights="w").to_statsmodels()


@every_case
def test_the_last_robust_test_in_sequence_is_that_of_the_table(case):
    model = fitted(case, ("g", "a"), vcov="HC0")
    names = [name for name in model.params.index if name.split(":")[-1] == "a"]
    b, cov = model.params[names], model.cov_params().loc[names, names]
    table = model.anova(robust=True)
    assert table.loc["a", ["Df", "Chisq"]].tolist() == pytest.approx(
        [len(names), b @ np.linalg.solve(cov, b)]
    )
    assert model.anova()["Df"].tolist()[1:] == table["Df"].tolist()


@pytest.mark.parametrize("name", ["counting", "negbin", "logit", "multinomial"])
def test_plots(name, tmp_path):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    fitted(CASES[name]).save(tmp_path / "model")
    model = hf.load(tmp_path / "model")
    panels = {"counting": 6, "negbin": 4, "logit": 4, "multinomial": 3}[name]
    assert len(model.plot().axes) == panels
    assert len(model.plot("effects").axes) == 3
    labels = [x.get_text() for x in model.plot("coefficients").axes[0].get_yticklabels()]
    assert labels == [x for x in model.params.index if "Intercept" not in x]
    if model.ties:
        assert len(model.plot("survival").axes[0].lines) == 2
        times, drawn = model.plot("survival", newdata=NEW).axes[0].lines[2].get_data()
        assert drawn == pytest.approx(model.predict(NEW, times=times).iloc[2].to_numpy())
    else:
        with pytest.raises(hf.OptionError, match='"survival" plot is not offered'):
            model.plot("survival")
    pyplot.close("all")


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("negbin", {"times": 3}, "times is not offered for the negbin"),
        ("efron", {"type": "risk", "times": 3}, "same at all times"),
        ("efron", {"times": ["soon"]}, "times must be"),
        ("efron", {"times": [1, np.nan]}, "times must be"),
        ("efron", {"type": "class"}, "survival"),
        ("efron", {"interval": "prediction"}, "for the gaussian family"),
        ("logit", {"type": "class", "interval": "confidence"}, "interval for a class"),
    ],
)
def test_a_prediction_that_makes_no_sense_says_so(name, options, message):
    with pytest.raises(hf.OptionError, match=message):
        fitted(CASES[name]).predict(NEW, **options)


def test_members_of_other_families_are_none(model):
    assert [model.theta, model.thresholds, model.classes, model.ties] == [None] * 4
    with pytest.raises(hf.OptionError, match="takes no ties"):
        model.update(ties="breslow")


def test_overdispersed_counts_are_pointed_to_the_negative_binomial():
    with pytest.warns(hf.OverdispersionWarning, match='family="negbin" or family="quasipoisson"'):
        model = hf.fit("count ~ a", DATA, family="poisson", engine=Plain())
    assert 'family="negbin"' in str(model.summary())


def test_counts_with_no_overdispersion_show_an_infinite_theta(tmp_path):
    data = DATA.assign(count=np.round(np.exp(1 + DATA.a / 3)), o=0.0)
    fitted(CASES["negbin"], ("a",), data).save(tmp_path / "model")
    model = hf.load(tmp_path / "model")
    poisson = hf.fit("count ~ a", data, 1, family="poisson", engine=Plain())
    assert model.theta == np.inf
    assert_equal(model.tidy(), poisson.tidy(), rtol=1e-3)
    assert "Theta:  Inf" in str(model.summary())


def test_a_monotone_likelihood_still_prints_saves_and_predicts(tmp_path):
    data = DATA.assign(time=np.arange(len(DATA)) + 1.0, a=-np.arange(len(DATA)), o=0.0)
    fitted(CASES["efron"], ("a",), data).save(tmp_path / "model")
    model = hf.load(tmp_path / "model")
    assert "Concordance= 1 " in str(model.summary())
    assert model.predict(data.iloc[[70]], times=[20, 120]).round(3).values.tolist() == [[1, 0]]


@pytest.mark.parametrize("options", [{"link": "inverse"}, {"family": "inverse_gaussian"}])
def test_an_inverse_link_keeps_its_limits_in_order_and_its_domain(options):
    data = DATA.assign(y=np.random.default_rng(0).gamma(9, 1 / 9, len(DATA)) / (6 + DATA.a))
    model = hf.fit("y ~ a", data, 1, **{"family": "gamma"} | options, engine=Plain())
    with pytest.warns(hf.DataWarning, match="not positive in 1 of these rows"):
        found = model.predict({"a": [0, -50]}, interval="confidence")
    assert found.lwr[0] < found.fit[0] < found.upr[0]
    assert found.loc[1].isna().all()
    assert (np.sign(model.resid) == np.sign(data.y - model.fittedvalues)).all()
