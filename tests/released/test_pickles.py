"""What a release pickled opens in every later one, and new pickles name nothing private."""

import contextlib
import copy
import dataclasses
import inspect
import json
import pickle
import pickletools
import re
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

import holiform as hf
from holiform.pickling import state
from tests.released import examples
from tests.support import DATA, ROOT

pytestmark = [
    pytest.mark.filterwarnings("ignore::holiform.HoliformWarning"),
    pytest.mark.filterwarnings("ignore:Trying to unpickle estimator"),
]
OLD = {}
"""Each file that a release wrote, as "0.1.0/fits/plain.pickle"."""
RELEASES = sorted(path.parent.name for path in DATA.glob("*/pickles.zip"))
for release in RELEASES:
    with zipfile.ZipFile(DATA / release / "pickles.zip") as archive:
        OLD |= {f"{release}/{name}": archive.read(name) for name in archive.namelist()}
FITS = [name.removesuffix(".json") for name in OLD if name.endswith(".json")]
TABLE = examples.table()
every_release = pytest.mark.parametrize("release", RELEASES)


def kept(names):
    """Each release, with each of these objects that it had."""
    return [(x, name) for x in RELEASES for name in names if f"{x}/{name}.pickle" in OLD]


@pytest.fixture(scope="module")
def reports():
    return examples.reports()


def named_modules(pickled):
    """The modules of holiform that a pickle names, also in the pickles that it holds."""
    found = set()
    for _, value, _ in pickletools.genops(pickled):
        if isinstance(value, str) and (name := re.fullmatch(r"(holiform[\w.]*)( \w+)?", value)):
            found.add(name[1])
        elif isinstance(value, bytes) and value.startswith(b"\x80"):
            with contextlib.suppress(ValueError):  # numbers may start so too
                found |= named_modules(value)
    return found


def again(value):
    pickled = pickle.dumps(value)
    assert named_modules(pickled) <= {"holiform", "holiform.errors", "holiform.estimators"}
    return pickle.loads(pickled)


def assert_same_fit(model, other):
    assert str(model.summary()) == str(other.summary())
    for table in ("path", "runners_up", "diagnostics"):
        pd.testing.assert_frame_equal(getattr(model, table), getattr(other, table))
    pd.testing.assert_frame_equal(model.tidy(), other.tidy(), rtol=1e-7)
    pd.testing.assert_frame_equal(model.glance(), other.glance(), rtol=1e-7)
    predicted = (pd.DataFrame(x.predict(TABLE)) for x in (model, other))
    pd.testing.assert_frame_equal(*predicted, rtol=1e-9)
    assert str(model.tuning) == str(other.tuning)


@pytest.mark.parametrize("kind", ["pickle", "used"])
@pytest.mark.parametrize("name", FITS)
def test_an_old_fit_is_what_it_was(name, kind, tmp_path):
    model, said = pickle.loads(OLD[f"{name}.{kind}"]), json.loads(OLD[f"{name}.said"])
    assert (type(model), model.terms) == (hf.Fit, said["terms"])
    assert examples.predicted(model, TABLE) == pytest.approx(said["predicted"], rel=1e-9)
    (path := tmp_path / "model.json").write_bytes(OLD[f"{name}.json"])
    saved = hf.load(path, examples.ENV)
    assert_same_fit(model, saved)
    assert_same_fit(again(model), saved)
    if not name.endswith("/loaded_bare"):
        assert model.resid.to_numpy() == pytest.approx(saved.resid.to_numpy(), abs=1e-8)
        assert list(map(str, model.resid.index)) == list(map(str, saved.resid.index))


@pytest.mark.parametrize("name", FITS)
def test_an_old_fit_searches_again(name):
    if name.endswith("/gurobi"):
        pytest.importorskip("gurobipy")
    model, said = pickle.loads(OLD[f"{name}.pickle"]), json.loads(OLD[f"{name}.said"])
    if "updated" in said:
        assert model.update(k=None, seed=1).terms == said["updated"]
    else:
        with pytest.raises(hf.OptionError, match=r"held-out rows alone|a loaded model"):
            model.update(k=1)


@every_release
def test_an_old_fit_explains_and_resamples(release):
    old = pickle.loads(OLD[f"{release}/fits/plain.pickle"])
    new = hf.fit("y ~ a + b + `c d` + g", TABLE)
    assert repr(old.why_not("`c d`")) == repr(new.why_not("`c d`"))
    pd.testing.assert_frame_equal(old.stability(5), new.stability(5))
    assert "time_limit" not in repr(old.update(k=1))


@pytest.mark.parametrize(("release", "name"), kept(examples.settings()))
def test_rules_criteria_and_engines(release, name):
    setting, old = examples.settings()[name], pickle.loads(OLD[f"{release}/{name}.pickle"])
    for other in (old, again(setting), copy.deepcopy(setting)):
        assert (other, vars(other)) == (setting, vars(setting))


def test_an_old_engine_opens_without_a_parameter_that_would_spoil_its_proof():
    old = OLD["0.1.0/gurobi.pickle"].replace(b"MIPFocus", b"ObjScale")
    assert pickle.loads(old) == hf.Gurobi(t_cut=True, big_m=None)


@every_release
@pytest.mark.parametrize("name", ["regressor", "classifier"])
def test_old_estimators_predict_and_fit(release, name):
    pytest.importorskip("sklearn")
    X, y = TABLE[["a", "b", "g"]], TABLE.y if name == "regressor" else TABLE.label
    fitted, unfitted = (pickle.loads(OLD[f"{release}/{x}{name}.pickle"]) for x in ("", "unfitted_"))
    for estimator in (fitted, again(fitted), again(unfitted).fit(X, y), unfitted.fit(X, y)):
        predicted = getattr(estimator, "predict_proba", estimator.predict)(X)
        assert predicted == pytest.approx(np.array(json.loads(OLD[f"{release}/{name}.said"])))
        assert estimator.coef_ == pytest.approx(fitted.coef_)
    assert fitted.model_.update(k=0).terms == []


@pytest.mark.parametrize(
    ("release", "name"),
    kept(["relation", "why_not", "summary", "anova", "design", "error", "warning", "near_best"]),
)
def test_reports(release, name, reports):
    old, new = pickle.loads(OLD[f"{release}/{name}.pickle"]), reports[name]
    assert type(old) is type(new)
    assert repr(old) == repr(again(old)) == OLD[f"{release}/{name}.said"].decode()
    assert repr(again(new)) == repr(new)
    if name == "why_not":
        assert old.model.predict(TABLE).tolist() == pytest.approx(
            new.model.predict(TABLE).tolist(), nan_ok=True
        )


@every_release
def test_functions_and_classes_that_were_pickled_by_name(release, reports):
    assert pickle.loads(OLD[f"{release}/functions.pickle"]) == reports["functions"]


@pytest.mark.parametrize(
    "name", ["0.1.0/fits/plain", "0.1.0/cv", "0.1.0/relation", "0.2.0.dev0/fits/plain"]
)
def test_nothing_need_be_imported_first(name):
    code = "import pickle, sys; pickle.load(sys.stdin.buffer); "
    code += "import holiform; assert callable(holiform.relations)"
    subprocess.run([sys.executable, "-c", code], input=OLD[f"{name}.pickle"], cwd=ROOT, check=True)


def test_a_new_fit_keeps_its_labels_and_its_search():
    data = TABLE.set_axis(pd.period_range("2020-01", periods=len(TABLE), freq="M"))
    env = {"np": np, "half": lambda x: x / 2}
    model = hf.fit("y ~ np.cbrt(a) + half(b) + g", data, env=env, criterion=hf.CV(3))
    other = again(model)
    assert_same_fit(other, model)
    pd.testing.assert_series_equal(other.resid, model.resid)
    assert other.update(k=1).terms == model.update(k=1).terms


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ a + b", {"vcov": hf.Cluster("o"), "frequencies": "w"}),
        ("y ~ a + `c d`", {"vcov": "HC1", "missing": "fill", "k": 2}),
        ("y ~ g + o + g:o + I(g == 'u'):w", {"k": 4, "significance": None}),
        ("y ~ a + b", {"criterion": hf.CV(3, groups="g"), "l2": "auto"}),
    ],
)
def test_a_new_fit_pickles_with_any_option(formula, options):
    model = hf.fit(formula, TABLE.head(30), **options)
    other = again(model)
    assert_same_fit(other, model)
    assert_same_fit(other.update(), model)


@pytest.mark.parametrize("kind", state.constructed_classes())
def test_every_exported_class_keeps_its_arguments_under_their_names(kind):
    kept = {*dir(kind), *(field.name for field in dataclasses.fields(kind))}
    for parameter in inspect.signature(kind).parameters.values():
        in_terms = "terms" in kept and parameter.default is parameter.empty
        assert parameter.name in kept or in_terms or parameter.kind == parameter.VAR_KEYWORD


class Strict(hf.MaxVIF):
    pass


def test_a_users_subclass_stays_one():
    rule = pickle.loads(pickle.dumps(Strict(2)))
    assert (type(rule), rule.limit) == (Strict, 2)


@pytest.mark.parametrize(
    "arguments",
    [(state.VERSION + 1, "CV", ([], {})), (1, "Unheard", ([], {})), (1, "CV", ([], {"new": 1}))],
)
def test_a_pickle_from_a_newer_release_says_so(arguments):
    with pytest.raises(hf.FileFormatError, match="newer holiform"):
        hf._restore(*arguments)
