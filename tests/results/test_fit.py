"""A fit's tables, its text around R's, and the methods that repeat the search."""

import copy
import io
import itertools
import json
import pickle
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import holiform as hf
from holiform.results.call import merge_formulas
from tests.support import DATA, ROOT, needs_r, run_r


def prose(value):
    return " ".join(str(value).split())


def test_path_and_runners_up(garden, plants):
    model = hf.fit(plants, garden, k=range(1, 7), nbest=3)
    path, ranked = model.path, model.runners_up
    assert path.index.tolist() == path["k"].tolist() == [1, 2, 3, 4, 5, 6]
    assert path.loc[6, "status"] == "infeasible" and path.loc[6, "terms"] is None
    for k in (1, 3):
        alone = model.update(k=k)
        assert path.loc[k, "terms"] == alone.terms
        expected = [alone.deviance, alone.aic, alone.bic, alone.bic, 0]
        found = path.loc[k, ["deviance", "aic", "bic", "criterion", "gap"]].tolist()
        assert found == pytest.approx(expected)
    assert len(ranked) == 3 and ranked["terms"].iloc[0] == model.terms
    assert ranked["criterion"].is_monotonic_increasing and model.tuning is None


def test_diagnostics_agree_with_the_coefficients(model):
    checks = model.diagnostics
    row = checks.set_index("term").loc["Leaf.Area"]
    assert row["statistic"] == pytest.approx(model.tvalues["Leaf.Area"])
    assert row["pvalue"] == pytest.approx(model.pvalues["Leaf.Area"], rel=1e-6, abs=0)
    assert row["imposed"] and row["verdict"] == "pass"
    assert not checks.set_index("check").loc["Breusch-Pagan", "imposed"]


def test_tuning(garden, plants):
    model = hf.fit(plants, garden, k=[2, 3], l2=[0.1, 50], criterion=hf.CV(3))
    table = model.tuning
    best = table.loc[table["loss"].idxmin()]
    assert len(table) == 4 and table["chosen"].sum() == 1 and best["chosen"]
    assert (best["k"], best["l2"]) == (len(model.terms), model.l2)
    assert "3-fold CV chose the penalty and size" in prose(model.summary())
    rival = model.why_not("`2nd dose`").model
    assert (len(rival.terms), rival.l2) == (len(model.terms), model.l2)


@needs_r
@pytest.mark.parametrize(("response", "family"), [("yield", "gaussian"), ("pests", "poisson")])
@pytest.mark.filterwarnings("ignore::holiform.OverdispersionWarning")
def test_tidy_and_glance_are_brooms(garden, response, family):
    model = hf.fit(f"{response} ~ Leaf.Area + soil", garden, k=2, family=family)
    call = "lm(f, d)" if family == "gaussian" else "glm(f, poisson, d)"
    printed = run_r(
        f"d <- read.csv('garden.csv'); f <- {model.formula}; m <- {call}\n"
        f"write.csv(broom::tidy(m, conf.int = !is(m, 'glm')), row.names = FALSE)\n"
        "cat('---\\n'); write.csv(broom::glance(m), row.names = FALSE)",
        cwd=DATA,
    )
    tidy, glance = (pd.read_csv(io.StringIO(part)) for part in printed.split("---\n"))
    pd.testing.assert_frame_equal(model.tidy(conf_int=family == "gaussian"), tidy, rtol=1e-8)
    pd.testing.assert_frame_equal(model.glance(), glance, rtol=1e-8)


def test_conf_int_takes_alpha_or_level(model):
    pd.testing.assert_frame_equal(model.conf_int(0.1), model.conf_int(level=0.9))
    assert model.conf_int().columns.tolist() == ["2.5 %", "97.5 %"]
    with pytest.raises(hf.OptionError, match=r"level=0\.95"):
        model.conf_int(0.95)


def test_what_is_derived_from_an_anova_is_a_plain_frame(model):
    table = model.anova()
    assert table["Sum Sq"].sum() == pytest.approx(model.null_deviance)
    assert type(table[["Df"]]) is pd.DataFrame
    table["share"] = 1.0
    assert "share" in repr(table)


def test_summary_surrounds_rs_text(garden, plants):
    model = hf.fit(plants, garden, k=3, rules=[hf.AtMostOne("soil", "irrigated")], n_jobs=1)
    text, free = prose(model.summary()), model.update(rules=(), significance=None)
    assert f"fit(\"{plants}\", data, k=3, rules=[AtMostOne('soil', 'irrigated')])" in text
    assert model.formula in text and "(2 observations deleted due to missingness)" in text
    assert "Status: optimal. Proved the best valid model with 3 terms among 6 candidates." in text
    assert f"is {' + '.join(free.terms)}: RSS {free.deviance:.6g} against" in text
    assert all(name in text for name in ("adjusted_pvalues()", "split_inference()", "stability()"))
    assert str(model.summary()) == repr(model.update(n_jobs=2).summary())
    assert "Status" not in repr(model)


def test_the_closest_model_says_what_to_do(garden, plants):
    with pytest.warns(hf.NoValidModelWarning):
        model = hf.fit(plants, garden, k=6)
    for text in map(prose, (model, model.summary())):
        assert "infeasible. No model with 6 terms passes every check" in text
        assert f"class (p={model.pvalues['class']:.3g})" in text and "update(k=4)" in text
    assert model.update(k=4).status == "optimal"


@pytest.mark.parametrize(
    ("status", "caveat", "expected"),
    [
        ("feasible", None, "up to 12.5% less loss"),
        ("feasible", "a sampled bound was used", "not proved best: a sampled bound was used."),
        ("unknown", None, "Time ran out before a valid model with 3 terms was found"),
    ],
)
def test_an_unproved_model_says_so(model, status, caveat, expected):
    source = model._source
    best = replace(source.selection.best, status=status, gap=0.125)
    unproved = hf.Fit(
        replace(source, selection=replace(source.selection, best=best, caveat=caveat))
    )
    assert (unproved.status, unproved.gap) == (status, 0.125)
    assert expected in prose(unproved) and expected in prose(unproved.summary())
    assert "cost nothing" not in str(unproved.summary())


def test_names_are_escaped_in_html(small):
    name = "<script>alert(1)</script>"
    model = hf.fit("y ~ .", small[["y", "x", "z"]].rename(columns={"x": name}), k=1)
    for shown in (model.summary(), model.anova(), model.why_not(name)):
        assert "<script>" not in shown._repr_html_() and "&lt;script&gt;" in shown._repr_html_()


def test_wide_characters_keep_columns_aligned(small):
    model = hf.fit("y ~ 温度", small.rename(columns={"x": "温度"}), k=1)
    assert "\n(Intercept)         温度  \n" in repr(model)


@pytest.mark.parametrize(
    ("new", "expected"),
    [
        (". ~ . - x", "y ~ a.b + `.` + log(.) - x"),
        ("~ . + I(x^.5)", "y ~ a.b + `.` + log(.) + I(x^.5)"),
        ("log(.) ~ . + sqrt(.)", "log(y) ~ a.b + `.` + log(.) + sqrt(.)"),
        ("z ~ x * .", "z ~ x * (a.b + `.` + log(.))"),
        (".~(.)^2", "y ~ ((a.b + `.` + log(.)))^2"),
        (". ~ `~.`", "y ~ `~.`"),
    ],
)
def test_dots_stand_for_the_old_formula(new, expected):
    assert merge_formulas("y ~ a.b + `.` + log(.)", new) == expected


def test_update(model, garden, plants):
    without = hf.fit(plants.replace(" + soil", ""), garden.head(60), k=2, significance=None)
    changed = model.update(". ~ . - soil", k=2, data=garden.head(60), significance=None)
    pd.testing.assert_series_equal(changed.params, without.params)
    with pytest.raises(hf.OptionError, match="Did you mean significance"):
        model.update(signifcance=0.1)
    with pytest.raises(hf.OptionError, match=r"update\(k=3\)"):
        model.update("soil")


def test_update_survives_arguments_that_are_used_up(garden, plants):
    rules = iter([hf.AtMostOne("soil", "irrigated")])
    model = hf.fit(plants, garden, k=iter([2, 3]), rules=rules, include=iter(["rain"]))
    assert str(model.update().summary()) == str(model.summary())


def test_why_not_finds_the_best_valid_model_with_the_term(model, garden):
    answer = model.why_not("2nd dose")
    rest = ["Leaf.Area", "class", "rain", "soil", "irrigated"]
    rows, valid = garden.loc[model.resid.index], []
    for a, b in itertools.combinations(rest, 2):
        one = hf.fit(f"yield ~ `2nd dose` + {a} + {b}", rows, k=3, significance=None)
        if one.diagnostics.query("check == 'significance'")["passed"].all():
            valid.append(one.deviance)
    assert answer.reason == "worse" and answer.model.deviance == pytest.approx(min(valid))
    assert f"against {model.deviance:.6g}" in prose(answer) and "drops: irrigated" in prose(answer)


@pytest.mark.filterwarnings("error")
def test_why_not_names_the_check_or_rule(model):
    assert model.why_not("soil").reason == "selected"
    failing = model.why_not("class")
    assert failing.reason == "fails" and "fails: significance: class (p=" in prose(failing)
    barred = model.update(rules=[hf.Sign({"2nd dose": -1})], significance=None).why_not("2nd dose")
    assert (barred.reason, barred.model) == ("impossible", None) and "Sign" in str(barred)
    with pytest.raises(hf.OptionError, match="Did you mean rain"):
        model.why_not("rian")


def test_why_not_admits_that_an_unproved_model_is_beaten(model):
    worse = model.why_not("2nd dose").model._source.selection
    selection = replace(worse, best=replace(worse.best, status="feasible", gap=0.5))
    assert (
        hf.Fit(replace(model._source, selection=selection)).why_not("irrigated").reason == "better"
    )


def test_split_inference_is_an_ordinary_fit_of_the_held_out_rows(model, garden):
    part = model.split_inference(share=0.4, seed=1, n_jobs=1)
    assert part.nobs == pytest.approx(0.4 * model.nobs, abs=1)
    again = hf.fit(part.formula, garden.loc[part.resid.index], k=3, significance=None)
    pd.testing.assert_frame_equal(part.tidy(), again.tidy())
    text = prose(part.summary())
    assert "intervals are valid" in text and "ignore the selection" not in text
    with pytest.raises(hf.OptionError, match="held-out rows alone"):
        part.stability()


def test_resampling_methods(model):
    assert model.adjusted_pvalues(splits=4).idxmin() in model.terms
    table = model.stability(resamples=4, seed=2, progress=False)
    assert table["share"].sum() == 3 and table.loc["soil", "share"] == 1
    with pytest.raises(hf.OptionError, match="k cannot be set here"):
        model.stability(k=2)
    with pytest.raises(hf.OptionError, match="n_jobs"):
        model.stability(n_jobs=0)


def test_pickles_with_lambdas_and_an_executor(garden):
    env = {"root": lambda x: np.sqrt(x), "unused": threading.Lock()}
    rules = [hf.Check(lambda candidate: "rain" not in candidate.terms)]
    with ThreadPoolExecutor(1) as pool:
        formula = "yield ~ root(Leaf.Area) + rain + soil"
        model = hf.fit(formula, garden, k=2, env=env, rules=rules, executor=pool)
    for again in (pickle.loads(pickle.dumps(model)), copy.deepcopy(model)):
        assert str(again.summary()) == str(model.summary())
        pd.testing.assert_series_equal(again.predict(garden), model.predict(garden))
        assert again.update(k=1).status == "optimal"


@pytest.mark.parametrize("kind", ["frame", "dict"])
def test_later_edits_to_the_data_change_nothing(small, kind):
    frame = small[["y", "x", "z"]].astype(float)
    data = frame.copy() if kind == "frame" else {k: v.to_numpy().copy() for k, v in frame.items()}
    weights = np.arange(1.0, 9)
    expected = hf.fit("y ~ .", frame, k=1, weights=weights.copy()).params
    model = hf.fit("y ~ .", data, k=1, weights=weights)
    weights[0] = 99
    if kind == "frame":
        data.iloc[0] = 99.0
    else:
        data["x"][0] = data["y"][0] = 99
    pd.testing.assert_series_equal(model.params, expected)
    pd.testing.assert_series_equal(model.update().params, expected)


def test_edits_to_what_a_fit_hands_out_change_nothing(model):
    before = str(model.summary()), model.resid, model.path, model.terms
    for series in (model.params, model.bse, model.resid, model.fittedvalues):
        series.iloc[:] = 0.0
        series.index.name = "changed"
    model.terms.clear()
    model.path["terms"].iloc[0].clear()
    assert (str(model.summary()), model.terms) == (before[0], before[3])
    assert model.resid.index.name is None and model.resid.equals(before[1])
    assert model.path["terms"].iloc[0] == before[3]
    with pytest.raises(AttributeError):
        model.status = "feasible"


def test_fit_alone_imports_nothing_heavy():
    code = (
        "import sys, holiform as hf\n"
        "hf.fit('y ~ x', {'x': [1, 2, 3, 4, 5], 'y': [2, 4, 7, 8, 10]}, k=1).terms\n"
        "assert not {'statsmodels', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True)


def test_a_fit_is_its_document_and_its_arguments(model):
    document, arguments = model._state()
    again = hf.Fit._from_state(json.loads(json.dumps(document)), arguments)
    assert str(again.summary()) == str(model.summary())
    assert "design" not in vars(again._source)
    for term in ("soil", "class", "2nd dose"):
        assert str(again.why_not(term)) == str(model.why_not(term))
    pd.testing.assert_frame_equal(again.stability(3), model.stability(3))


def test_a_fit_knows_whether_it_was_given_a_time_limit(model):
    for same in (model, model.update(k=2), pickle.loads(pickle.dumps(model))):
        assert (same._source.options.time_limit, same._source.options.time_limit_given) == (
            60,
            False,
        )
    assert model.update(time_limit=60.0).update(k=2)._source.options.time_limit_given


def test_the_model_of_why_not_has_its_dispersion_checked(small):
    rival = hf.fit("y ~ x + z", small, k=1, family="poisson").why_not("z").model
    assert "dispersion" in rival.diagnostics["check"].tolist()


def test_a_status_reaches_users_as_a_plain_string(model):
    given = [model.status, *model.path["status"], *model.runners_up["status"]]
    given += model.stability(2).attrs["statuses"]
    assert {type(status) for status in given} == {str}


def test_missing_reaches_the_design_of_every_search(garden):
    garden.loc[::3, "Leaf.Area"] = np.nan
    with pytest.warns(hf.DataWarning, match="rows are dropped"):
        dropped = hf.fit("yield ~ Leaf.Area + rain", garden, k=1, significance=None)
    filled = dropped.update(missing="fill")
    assert dropped.nobs < filled.nobs == garden["yield"].count()
    other = ({"Leaf.Area", "rain"} - set(filled.terms)).pop()
    assert pickle.loads(pickle.dumps(filled)).why_not(other).model.nobs == filled.nobs
