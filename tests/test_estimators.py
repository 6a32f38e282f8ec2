import inspect
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

pytest.importorskip("sklearn")

from sklearn.base import clone
from sklearn.datasets import load_diabetes
from sklearn.feature_selection import SelectFromModel
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    check_estimator,
)

import holiform as hf
from holiform.engines.plain import Plain
from holiform.estimators import HoliformClassifier, HoliformRegressor
from tests.families.tables import draw
from tests.selection.posing import frame
from tests.support import ROOT


@pytest.fixture
def mixed():
    """Predictors with text and awkward names, one of them "y", and a response."""
    data = frame(90, (2, 0, 0)).assign(soil=["clay", "loam", "sand"] * 30)
    y = data.pop("y") + 3 * (data.soil == "sand")
    return data.rename(columns={"x1": "2nd dose", "x2": "y"}).set_axis(range(90, 0, -1)), y


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "estimator",
    [HoliformRegressor(), HoliformRegressor(family="gamma"), HoliformClassifier()],
    ids=repr,
)
def test_scikit_learns_own_checks(estimator):
    results = check_estimator(estimator, on_fail=None)
    assert len(results) > 40
    assert [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"] == []
    check_dataframe_column_names_consistency(type(estimator).__name__, estimator)


def test_a_frame_with_text_gives_what_fit_gives(mixed):
    X, y = mixed
    before, weights = X.copy(), pd.Series(1.0 + np.arange(90) % 4)
    estimator = HoliformRegressor(k=2).fit(X, y, weights=weights)
    model = hf.fit("out ~ .", X.assign(out=y.to_numpy()), k=2, weights=weights.to_numpy())
    assert estimator.predict(X) == pytest.approx(model.predict(X).to_numpy())
    assert list(estimator.columns_) == ["2nd dose", "y", "x3", "soil", "soilloam", "soilsand"]
    assert estimator.coef_[[0, 4, 5]] == pytest.approx(model.params.to_numpy()[1:])
    assert not estimator.coef_[1:4].any()
    pd.testing.assert_frame_equal(X, before)


def test_a_polars_frame(mixed):
    X, y = mixed
    other = pytest.importorskip("polars").DataFrame(X.to_dict("list"))
    expected = HoliformRegressor().fit(X, y).predict(X)
    assert HoliformRegressor().fit(other, y).predict(other) == pytest.approx(expected)


def test_penalised_coefficients_are_the_ones_used():
    data = frame()
    y, X = data.pop("y"), (data / data.std()).to_numpy()
    estimator = HoliformRegressor(k=4, l2=5, significance=None).fit(X, y)
    ridge = Ridge(alpha=10).fit(X, y)
    assert estimator.coef_ == pytest.approx(ridge.coef_)
    assert estimator.predict(X) == pytest.approx(X @ estimator.coef_ + estimator.intercept_)


@pytest.mark.parametrize("formula", ["~ x0 * x1", "x0 * x1", "price ~ x0 * x1"])
def test_the_formula_names_an_arrays_columns(formula):
    X = frame().to_numpy()
    y = X[:, 0] * X[:, 1] + X[:, 2] / 10
    assert HoliformRegressor(formula=formula).fit(X, y).model_.terms == ["x0", "x1", "x0:x1"]


def test_a_transformed_response_is_refused(mixed):
    with pytest.raises(hf.FormulaError, match="TransformedTargetRegressor"):
        HoliformRegressor(formula="log(y) ~ .").fit(*mixed)


def test_missing_values_are_refused_and_a_pipeline_can_fill_them(mixed):
    X, y = mixed
    X = X.drop(columns="soil").assign(x3=np.where(np.arange(90) % 9, X.x3, np.nan))
    with pytest.raises(hf.DataError, match=r"missing values .* in x3"):
        HoliformRegressor().fit(X, y)
    pipeline = make_pipeline(SimpleImputer().set_output(transform="pandas"), HoliformRegressor())
    assert pipeline.fit(X, y)[-1].model_.terms == ["`2nd dose`"]


def test_a_grid_search_over_sizes_and_rules(mixed):
    grid = {"k": [1, 2], "rules": [(), [hf.AtMostOne("soil", "2nd dose")]]}
    search = GridSearchCV(HoliformRegressor(significance=None), grid, cv=3, error_score="raise")
    assert search.fit(*mixed).best_params_ == {"k": 2, "rules": ()}


def test_counts():
    X = frame(120, family="poisson")
    y = X.pop("y")
    assert HoliformRegressor(family="poisson").fit(X, y).predict(X).sum() == pytest.approx(y.sum())


def test_the_classifier_is_logistic_regression_on_its_subset():
    X = frame(150, family="binomial")
    y = X.pop("y").map({0: "No", 1: "maybe"})
    estimator = HoliformClassifier(k=2).fit(X, y)
    plain = LogisticRegression(C=1e12, tol=1e-10).fit(X[["x1", "x2"]], y)
    assert estimator.predict_proba(X) == pytest.approx(plain.predict_proba(X[["x1", "x2"]]), 1e-5)
    assert list(estimator.predict(X)) == list(plain.predict(X[["x1", "x2"]]))
    assert cross_val_score(estimator, X, y, scoring="roc_auc", cv=3).mean() > 0.7


@pytest.mark.parametrize("link", ["probit", "cloglog"])
def test_classes_follow_the_probabilities_under_any_link(link):
    X = frame(150, family="binomial")
    y = X.pop("y")
    estimator = HoliformClassifier(link=link).fit(X, y)
    assert list(estimator.predict(X)) == list(estimator.predict_proba(X).argmax(axis=1))


def test_three_classes_under_a_binomial_model_need_one_against_the_rest():
    X = frame(120, (2, 0))
    y = np.digitize(X.pop("y"), [-1, 1])
    with pytest.raises(hf.DataError, match="OneVsRestClassifier"):
        HoliformClassifier(family="binomial").fit(X, y)
    assert OneVsRestClassifier(HoliformClassifier()).fit(X, y).score(X, y) > 0.6


def test_many_classes_are_multinomial_regression_on_the_subset():
    X, y = draw()[list("abcde")], draw().kind
    estimator = HoliformClassifier(k=3, engine=Plain()).fit(X, y)
    chosen = X[estimator.model_.terms]
    plain = LogisticRegression(C=1e12, tol=1e-10, max_iter=1000).fit(chosen, y)
    assert estimator.predict_proba(X) == pytest.approx(plain.predict_proba(chosen), abs=1e-5)
    assert list(estimator.predict(X)) == list(plain.predict(chosen))
    scores = X.to_numpy() @ estimator.coef_.T + estimator.intercept_
    assert estimator.decision_function(X) == pytest.approx(scores)
    assert list(SelectFromModel(estimator).fit(X, y).get_feature_names_out()) == list(chosen)


def test_ordinal_classes_keep_the_order_of_a_categorical():
    data, names = draw(), ["none", "some", "much", "all"]
    X, y = data[["a", "b"]], pd.Series(pd.Categorical.from_codes(data.grade, names, ordered=True))
    named, coded = (
        HoliformClassifier(2, family="ordinal", engine=Plain()).fit(X, x) for x in (y, data.grade)
    )
    assert (named.model_.classes, list(named.classes_)) == (names, sorted(names))
    assert named.predict_proba(X) == pytest.approx(coded.predict_proba(X)[:, [3, 2, 0, 1]])
    assert list(named.predict(X)) == [names[code] for code in coded.predict(X)]
    with pytest.raises(hf.OptionError, match="Use HoliformClassifier"):
        HoliformRegressor(family="ordinal").fit(X, data.grade)


def test_survival_is_scored_by_concordance():
    data = draw()
    X, y = data[["a", "b", "g", "s"]], data[["time", "event"]]
    options = {"family": "cox", "ties": "breslow", "engine": Plain()}
    estimator = HoliformRegressor(formula="~ a + b + g + strata(s)", **options).fit(X, y)
    model = hf.fit("Surv(time, event) ~ a + b + g + strata(s)", data, **options)
    assert estimator.predict(X) == pytest.approx(model.predict(data, "risk").to_numpy())
    assert estimator.score(X, y) == pytest.approx(model.glance().concordance.item())
    records = np.rec.fromarrays([data.event == 1, data.time], names="dead,days")
    scores = [cross_val_score(estimator, X, x, cv=2, error_score="raise") for x in (records, y)]
    assert scores[0] == pytest.approx(scores[1])
    with pytest.raises(hf.DataError, match="columns time and event"):
        estimator.fit(X, data.time)


def test_a_fractional_polynomial_is_one_feature():
    X = pd.DataFrame({"u": np.linspace(0.2, 4, 60), "v": 2 + np.sin(np.arange(60) ** 2)})
    y = 1 / X.u + np.sin(np.arange(60) * 7) / 50
    estimator = HoliformRegressor(formula="~ fp(., df=2)").fit(X, y)
    assert (estimator.feature_importances_.tolist(), len(estimator.coef_)) == ([1, 0], 3)
    assert estimator.score(X, y) > 0.99


def test_scikit_learn_is_optional():
    code = (
        "import sys; sys.modules['sklearn'] = None\n"
        "import holiform as hf\n"
        "try: hf.HoliformRegressor\n"
        "except ImportError as error: print(isinstance(error, hf.HoliformError), error)"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert done.stdout.startswith("True"), done.stderr
    assert "pip install" in done.stdout


@pytest.mark.parametrize(
    ("kind", "senseless"),
    [(HoliformRegressor, set()), (HoliformClassifier, {"family", "power", "ties", "residuals"})],
)
def test_every_option_of_fit_has_a_counterpart(kind, senseless):
    # An estimator is copied and run in silence, by scikit-learn's own workers.
    options = inspect.signature(hf.fit).parameters
    wanted = options.keys() - {"data", "executor", "progress"} - senseless
    parameters = kind().get_params()
    assert wanted - parameters.keys() - inspect.signature(kind.fit).parameters.keys() == set()
    for name in parameters.keys() - {"formula", "link", "significance"} - senseless:
        assert parameters[name] == options[name].default, name
    for copy in (kind(), clone(kind()), pickle.loads(pickle.dumps(kind()))):
        assert copy.time_limit is options["time_limit"].default


@pytest.fixture
def diabetes():
    return load_diabetes(return_X_y=True, as_frame=True, scaled=False)


def test_a_value_outside_a_transforms_domain_does_not_void_a_grid_search(diabetes):
    X, y = diabetes
    X = X[["bmi", "bp", "s3", "s5"]].assign(s5=np.exp(X.s5))
    X.loc[0, "s5"] = 0
    estimator = HoliformRegressor(formula="~ . + log(.)")
    with pytest.warns(hf.DataWarning, match="not defined in 1 of the 148 rows.*of s5"):
        search = GridSearchCV(estimator, {"k": [1, 2, 3]}, cv=3).fit(X, y)
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()
    assert search.best_params_ == {"k": 3}


@pytest.mark.parametrize(
    ("term", "given", "taken"),
    [("log(a)", -3, 1), ("sqrt(a)", -3, 1), ("log(10 - a)", 12, 9), ("I(1/(a - 2.5))", 2.5, 5)],
)
def test_only_the_undefined_value_is_replaced(term, given, taken):
    X = pd.DataFrame({"a": np.arange(1.0, 10), "b": [2.0, 7, 1, 8, 3, 9, 4, 6, 5]})
    estimator = HoliformRegressor(2, formula=f"~ {term} + log(b)", significance=None)
    estimator.fit(X, np.sin(X.a) + X.b)
    with pytest.warns(hf.DataWarning, match="nearby value of a that") as caught:
        predicted = estimator.predict(pd.DataFrame({"a": [given, 9.5], "b": 100.0}))
    assert len(caught) == 1
    expected = estimator.model_.predict({"a": [taken, 9.5], "b": [100.0, 100.0]})
    assert predicted == pytest.approx(expected.to_numpy())


@pytest.mark.parametrize("formula", ["~ .", "~ . + log(.)"])
@pytest.mark.parametrize("scale", [1, 1e9])
def test_select_from_model_keeps_the_selected_variables(diabetes, formula, scale):
    X, y = diabetes
    X = X.assign(sex=X.sex == 2, bp=X.bp * scale)
    for k, kept in ((0, []), (3, ["bmi", "bp", "s5"]), (5, ["sex", "bmi", "bp", "s3", "s5"])):
        selector = SelectFromModel(HoliformRegressor(k, formula=formula)).fit(X, y)
        assert list(selector.get_feature_names_out()) == kept
    assert len(selector.estimator_.coef_) > X.shape[1]
    assert not hasattr(selector.estimator_, "penalty")


def test_a_level_spelled_like_a_column_keeps_its_own_coefficient():
    X = pd.DataFrame({"q": list("aabbaabb"), "qb": [3, 1, 4, 1, 5, 9, 2, 6]})
    y = [3.1, 0.8, 14.2, 11.1, 4.7, 9.3, 12.1, 15.8]
    estimator = HoliformRegressor().fit(X, y)
    assert list(estimator.columns_) == ["q", "qb", "q[b]"]
    assert estimator.coef_ == pytest.approx([0, 1.02010, 10.10013], abs=1e-5)
    assert HoliformRegressor(1).fit(X, y).coef_[:2].tolist() == [0, 0]


def test_an_arrow_table_with_text_and_all_cores_but_one(mixed):
    X, y = mixed
    table = pytest.importorskip("pyarrow").table(X.to_dict("list"))
    estimator = HoliformRegressor(n_jobs=-2).fit(table, y)
    assert list(estimator.feature_names_in_) == list(X.columns)
    assert estimator.predict(table) == pytest.approx(HoliformRegressor().fit(X, y).predict(X))


def test_frequencies_and_vcov_reach_the_fit():
    rng = np.random.default_rng(0)
    X, counts = rng.normal(size=(30, 2)), rng.integers(1, 4, 30)
    y, each = X[:, 0] + rng.normal(size=30), np.repeat(np.arange(30), counts)
    counted = HoliformRegressor(vcov="HC1").fit(X, y, frequencies=counts)
    expanded = HoliformRegressor(vcov="HC1").fit(X[each], y[each])
    np.testing.assert_allclose(counted.model_.bse, expanded.model_.bse)
    assert "(HC1)" in str(counted.model_.summary())
