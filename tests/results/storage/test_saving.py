import copy
import json
import os

import numpy as np
import pandas as pd
import pytest

import holiform as hf
from holiform import CV, load
from holiform.errors import FileFormatError

MODELS = {
    "bases": ("yield ~ soil + log(.) + ns(rain, 3) + poly(hours, 2)", {"k": [2, 3], "nbest": 2}),
    "closest": ("yield ~ class + rain + soil", {"k": 3, "weights": "2nd dose"}),
    "tuned": ("yield ~ rain + soil + I", {"k": [1, 2], "l1": [0.5, 2], "criterion": CV(3)}),
    "columns": ("yield ~ soil * irrigated", {"k": 2, "by": "column"}),
    "empty": ("yield ~ rain", {"k": 0}),
    "counts": ("pests ~ soil + rain + offset(log(hours))", {"k": 1, "family": "quasipoisson"}),
    "trials": ("cbind(grew, 12 - grew) ~ soil", {"k": 1, "family": "binomial", "link": "cloglog"}),
}


@pytest.fixture
def file(tmp_path):
    return tmp_path / "model.json"


def everything(model, data):
    tables = [model.tidy(), model.glance(), model.path, model.runners_up, model.diagnostics]
    tables += [model.predict(data, interval="confidence", penalized=False), model.predict(data)]
    tables += [table for table in (model.tuning, model.penalized_params) if table is not None]
    return [repr(model), str(model.summary()), *(table.to_csv() for table in tables)]


@pytest.mark.filterwarnings("ignore::holiform.HoliformWarning")
@pytest.mark.parametrize("name", MODELS)
def test_a_loaded_model_is_the_same_model(garden, file, name):
    formula, options = MODELS[name]
    model = hf.fit(formula, garden.drop(columns=["sold"]), **options)
    model.save(file, rows=False)
    assert everything(load(file), garden) == everything(model, garden)
    model.save(str(file))
    again, text = load(str(file)), file.read_text()
    assert everything(again, garden) == everything(model, garden)
    pd.testing.assert_series_equal(again.resid, model.resid)
    assert repr(again.anova()) == repr(model.anova())
    json.loads(text, parse_constant=pytest.fail)
    again.save(file)
    assert file.read_text() == text


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(list("abcdefgé"), name="plot"),
        pd.Index(np.arange(8) / 3),
        pd.date_range("2020-03-27", periods=8),
        pd.date_range("2020-03-27", periods=8, tz="Europe/Oslo"),
        pd.MultiIndex.from_product([["a", "b"], range(4)], names=["site", None]),
    ],
)
def test_row_labels_survive(small, file, index):
    hf.fit("y ~ x", small.set_axis(index), k=1).save(file)
    labels = load(file).resid.index
    assert list(map(str, labels)) == list(map(str, index)) and labels.names == index.names
    assert (labels == index).all()


def test_what_a_loaded_model_cannot_do(model, file):
    model.save(file, rows=False)
    again = load(file)
    for method in (again.update, again.stability, again.adjusted_pvalues, again.split_inference):
        with pytest.raises(hf.OptionError, match="loaded model"):
            method()
    for method in (again.residuals, again.predict, again.anova, again.to_statsmodels):
        with pytest.raises(hf.OptionError, match="rows=False"):
            method()


def test_own_functions_are_given_again(small, file):
    env = {"cube": lambda x: x**3}
    model = hf.fit("y ~ cube(x)", small, k=1, env=env)
    model.save(file)
    pd.testing.assert_series_equal(load(file, env).predict(small), model.predict(small))
    with pytest.raises(hf.HoliformError, match="cube"):
        load(file).predict(small)


def test_a_failed_write_leaves_the_old_file(model, file, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    file.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"model\.json"):
        model.save(file)
    assert file.read_text() == "old" and list(file.parent.iterdir()) == [file]


def test_saving_keeps_links_and_permissions(model, file):
    file.touch(0o600)
    (link := file.with_name("latest.json")).symlink_to(file)
    model.save(link)
    assert link.is_symlink() and file.stat().st_mode & 0o777 == 0o600
    assert load(file).terms == model.terms
    with pytest.raises(hf.OptionError, match="not a regular file"):
        model.save(file.parent)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[: len(text) // 2], "not JSON"),
        (lambda text: b"\x80\x04\x95", "not JSON"),
        (lambda text: b"[" * 100_000, "not JSON"),
        (lambda text: b"[1]", "not a saved holiform model"),
        (lambda text: text.replace(b'"version": 3', b'"version": 4'), "newer holiform"),
        (lambda text: text.replace(b"0.1564", b"0.1565"), "checksum"),
        (lambda text: text.replace(b'"nobs"', b'"n"'), "statistics.nobs is missing"),
        (lambda text: text.replace(b'"expression": "soil"', b'"expression": "exit(soil)"'), "dama"),
    ],
)
def test_damage_is_reported(model, file, damage, message):
    model.save(file)
    file.write_bytes(damage(file.read_bytes()))
    with pytest.raises(FileFormatError, match=message):
        load(file)


def test_layout_may_change(model, file):
    model.save(file)
    text = json.dumps(json.loads(file.read_text()), indent=1, sort_keys=True)
    file.write_bytes(text.replace("\n", "\r\n").encode("utf-8-sig"))
    assert str(load(file).summary()) == str(model.summary())


def places(value, path=()):
    yield path
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(min(len(value), 1)):
            yield from places(value[key], (*path, key))


def test_any_wrong_field_is_refused_or_harmless(small, file):
    hf.fit("y ~ x + g", small, k=2, l2=1, significance=None, weights="z").save(file)
    content, refused = {**json.loads(file.read_text()), "checksum": None}, 0
    for *parents, key in list(places(content))[1:]:
        for wrong in (None, "text", -1, [], {}, 10**400):
            changed = part = copy.deepcopy(content)
            for step in parents:
                part = part[step]
            part[key] = wrong
            file.write_text(json.dumps(changed))
            try:
                model = load(file)
            except FileFormatError:
                refused += 1
            else:
                assert str(model.summary()) and len(model.params) == 4
                assert changed["rows"] is None or len(model.resid) == 8
    assert refused > 500
