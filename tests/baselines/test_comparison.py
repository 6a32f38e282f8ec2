"""`compare`, against R scripts that do by hand what it says it does."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest

import holiform as hf
from holiform.errors import ArgumentTypeError
from tests.support import run_r

pytestmark = [
    pytest.mark.usefixtures("live_r"),
    pytest.mark.filterwarnings("ignore::holiform.NoValidModelWarning"),
]
METHODS = ["holiform", "step", "glmnet", "best subset", "forward"]
RIGHT = "a + b + c + d + e + g"
FAMILIES = {
    "y": ({}, "gaussian()"),
    "count": ({"family": "poisson"}, "poisson()"),
    "sold": ({"family": "binomial"}, "binomial()"),
    "cbind(wins, 6 - wins)": ({"family": "binomial", "link": "probit"}, "binomial('probit')"),
    "amount": ({"family": "gamma"}, "Gamma('log')"),
}


def in_r(data, folder, code):
    """The lines that R prints, with the data as d."""
    data.to_csv(folder / "d.csv", index=False)
    setup = "d <- read.csv('d.csv', stringsAsFactors = TRUE); options(digits = 15)\n"
    return run_r(setup + code, folder).splitlines()


def test_the_table_has_each_method_judged_as_fit_would(plots):
    table = hf.compare(f"y ~ {RIGHT}", plots, 3, residuals=0.01)
    assert list(table.index) == METHODS
    assert list(table["size"]) == [3] * 5
    assert table.loc["holiform", "terms"] == hf.fit(f"y ~ {RIGHT}", plots, 3, residuals=0.01).terms
    for _, row in table.iterrows():
        refit = hf.fit(f"y ~ {' + '.join(row.terms)}", plots, 3, significance=None)
        checks = refit.diagnostics
        assert row.deviance == pytest.approx(refit.deviance)
        assert row.adj_r2 == pytest.approx(refit.rsquared_adj)
        assert row.relative_power == pytest.approx(row.adj_r2 / table.adj_r2["best subset"])
        assert [row.residual_p] == pytest.approx(checks.pvalue[checks.check == "equal variance"])
    assert table.deviance["best subset"] == table.deviance.min()
    assert (table.seconds >= 0).all()
    assert table.test_error.isna().all()


@pytest.mark.parametrize("response", FAMILIES)
def test_step_is_rs_step_on_the_same_rows(plots, tmp_path, response):
    options, family = FAMILIES[response]
    plots.loc[:5, "e"] = np.nan
    right = "(a + d) * g + b + c + e"
    printed = in_r(
        plots,
        tmp_path,
        f"""d <- subset(na.omit(d), w > 0)
        null <- glm({response} ~ offset(a / 50), {family}, d, weights = w)
        scope <- list(upper = ~ {right})
        for (fit in list(step(null, scope, direction = "forward", steps = 5, k = 0, trace = 0),
                         step(null, scope, k = log(nrow(d)), trace = 0))) {{
          cat(deviance(fit), length(labels(terms(fit))), "\\n")
        }}""",
    )
    for k, line in zip((5, None), printed, strict=True):
        formula = f"{response} ~ {right} + offset(a / 50)"
        row = hf.compare(formula, plots, k, weights="w", **options).loc["step"]
        assert [row.deviance, row["size"]] == pytest.approx(list(map(float, line.split())))
        assert "margins" not in row.rules_broken


@pytest.mark.parametrize("response", ["y", "count", "sold"])
def test_glmnet_takes_the_terms_that_its_path_first_has_k_of(plots, tmp_path, response):
    options, family = FAMILIES[response]
    folds = np.random.default_rng(0).permutation(len(plots)) % 10 + 1
    printed = in_r(
        plots.assign(fold=folds),
        tmp_path,
        f"""x <- model.matrix(~ {RIGHT}, d)[, -1]
        terms <- function(beta) unique(substr(colnames(x), 1, 1)[beta != 0])
        family <- {family}$family
        path <- glmnet::glmnet(x, d${response}, family, lambda = 10^seq(1, -2, by = -0.002))
        sets <- apply(as.matrix(path$beta), 2, terms)
        for (k in 1:4) cat(sets[[match(k, lengths(sets))]], "\\n")
        tuned <- glmnet::cv.glmnet(x, d${response}, family = family, foldid = d$fold)
        cat(terms(coef(tuned)[-1]), "\\n")""",
    )
    for k, line in zip((1, 2, 3, 4, None), printed, strict=True):
        table = hf.compare(f"{response} ~ {RIGHT}", plots, k, **options)
        assert table.terms["glmnet"] == line.split()


def orthogonal(slopes):
    X = np.array(list(itertools.product([-1.0, 1.0], repeat=4)) * 2)
    return pd.DataFrame(X, columns=list("abcd")).assign(y=X @ slopes + X.prod(axis=1) / 8)


def test_a_size_that_glmnets_path_skips_or_never_reaches_is_searched_for():
    assert hf.compare("y ~ .", orthogonal([4, 2.001, 2, 1]), 2).terms["glmnet"] == ["a", "b"]
    assert hf.compare("y ~ .", orthogonal([4, 2, 1e-5, 0]), 3).terms["glmnet"] == ["a", "b", "c"]
    tied = hf.compare("y ~ .", orthogonal([4, 2, 2, 1]), 2).loc["glmnet"]
    assert (tied.terms, tied["size"]) == (["a"], 1)
    assert "no lambda gives 2 terms" in tied.note


def test_a_baseline_that_fails_gets_a_row_that_says_why(plots):
    table = hf.compare("count ~ a", plots, None, family="quasipoisson")
    assert "at least two columns" in table.note["glmnet"]
    assert "needs a likelihood" in table.note["step"]
    assert table.loc[["step", "glmnet"], ["terms", "size", "deviance"]].isna().all(axis=None)
    assert table.terms["holiform"] == ["a"]
    assert hf.compare("count ~ a + e", plots, 1, family="quasipoisson").terms["step"] == ["a"]


@pytest.mark.filterwarnings("ignore::holiform.TimeLimitWarning")
def test_the_time_limit_ends_a_baseline_too(plots):
    data = pd.DataFrame(np.random.default_rng(0).standard_normal((400, 200))).add_prefix("x")
    table = hf.compare("x0 ~ .", data, 60, significance=None, time_limit=0.05)
    assert table.note[["step", "forward"]].str.match("failed: .*time limit").all()
    assert hf.compare("y ~ a + e", plots, 1).terms["step"] == ["a"]


def test_forward_respects_rivals_where_step_and_glmnet_break_them():
    x = np.linspace(1, 9, 60)
    noise = np.random.default_rng(0).standard_normal((2, 60))
    data = {"y": x + 4 * np.log(x) + noise[0] / 50, "x": x, "z": noise[1]}
    table = hf.compare("y ~ x + z + log(x)", data, 2, significance=None)
    assert table.rules_broken.tolist() == [[], ["pairing"], ["pairing"], [], []]
    assert table.terms["forward"] == table.terms["best subset"]
    assert table.insignificant["forward"] == ["z"]
    assert table.relative_power["step"] > 1


@pytest.mark.parametrize("formula", [f"y ~ {RIGHT}", "y ~ 0 + a * g + d:g + b"])
@pytest.mark.parametrize("by", ["term", "column"])
def test_without_rivals_forward_is_step(plots, formula, by):
    table = hf.compare(formula, plots, 3, by=by)
    assert table.terms["forward"] == table.terms["step"]
    assert not {"margins", "full rank"} & set(table.rules_broken["step"])


def test_include_binds_every_method_and_rules_bind_holiform_alone(plots):
    rules = [hf.AtMostOne("a", "b"), hf.Sign({"b": 1})]
    table = hf.compare(f"y ~ {RIGHT}", plots, 3, include="e", rules=rules, significance=None)
    assert all("e" in terms for terms in table.terms)
    assert table.rules_broken["holiform"] == []
    assert table.rules_broken["best subset"] == list(map(repr, rules))
    assert hf.compare(f"y ~ {RIGHT}", plots, 1, include="e").terms.tolist() == [["e"]] * 5
    assert hf.compare(f"y ~ {RIGHT}", plots, 0).terms.tolist() == [[]] * 5
    assert hf.compare("y ~ 1", plots).terms.tolist() == [[]] * 5


def test_with_several_sizes_all_take_holiforms(plots):
    size = len(hf.fit(f"y ~ {RIGHT}", plots, range(1, 7)).terms)
    assert set(hf.compare(f"y ~ {RIGHT}", plots, range(1, 7))["size"]) == {size}
    assert hf.compare(f"y ~ {RIGHT}", plots, criterion="aicc").note["step"] == "by AIC"


@pytest.mark.parametrize("response", FAMILIES)
def test_test_error_is_the_mean_deviance_of_rs_predictions(plots, tmp_path, response):
    options, family = FAMILIES[response]
    right = "poly(a, 2) + g + offset(b / 9)"
    (line,) = in_r(
        plots,
        tmp_path,
        f"""fit <- glm({response} ~ {right}, {family}, subset(d[1:80, ]), w, epsilon = 1e-14)
        new <- glm({response} ~ 1, {family}, d[81:120, ], w)
        mu <- predict(fit, d[81:120, ], type = "response")
        cat(sum(fit$family$dev.resids(new$y, mu, new$prior.weights)) / sum(new$prior.weights))""",
    )
    table = hf.compare(f"{response} ~ {right}", plots[:80], 2, plots[80:], weights="w", **options)
    assert table.test_error.tolist() == pytest.approx([float(line)] * 5, rel=1e-5)


def test_a_penalised_model_is_scored_as_it_predicts(plots):
    model = hf.fit(f"y ~ {RIGHT}", plots[:80], 2, l2=30)
    row = hf.compare(f"y ~ {RIGHT}", plots[:80], 2, plots[80:], l2=30).loc["holiform"]
    assert row.test_error == pytest.approx(np.mean((plots.y[80:] - model.predict(plots[80:])) ** 2))
    assert "l2=30" in row.note


def test_a_share_is_held_out_of_every_selection(plots):
    seen = set()
    spy = hf.Check(lambda model: seen.update(model.resid.index) is None)
    shared = hf.compare(f"y ~ {RIGHT}", plots, 3, 0.25, rules=spy)
    train, test = plots.loc[sorted(seen)], plots.drop(index=list(seen))
    framed = hf.compare(f"y ~ {RIGHT}", train, 3, test)
    assert len(test) == 30
    assert shared.terms.tolist() == framed.terms.tolist()
    assert shared.test_error.tolist() == pytest.approx(framed.test_error.tolist())


def test_bad_test_data_is_named(plots):
    def compare(test, **options):
        return hf.compare("count ~ a + g", plots, 1, test, **options)

    with pytest.raises(hf.DataError, match="test has no column named count"):
        compare(plots.drop(columns="count"))
    with pytest.raises(hf.DataError, match="g has a level that the fit never saw"):
        compare(plots.assign(g="q"))
    with pytest.raises(hf.DataError, match="value -1, which the poisson family"):
        compare(plots.assign(count=-1), family="poisson")
    with pytest.raises(hf.OptionError, match="test, unless it is a data frame, must lie"):
        compare(25)
    with pytest.raises(ArgumentTypeError, match="signifcance"):
        compare(None, signifcance=0.1)
    with pytest.warns(hf.DataWarning, match="1 of the 120 rows of test"):
        gappy = compare(plots.assign(a=plots.a.mask(plots.index == 0)))
    assert gappy.test_error.tolist() == compare(plots[1:]).test_error.tolist()


def test_names_never_reach_r_and_the_data_are_unchanged(plots, tmp_path):
    marker = tmp_path / "ran"
    code = f"file.create({json.dumps(str(marker))})"
    data = plots[["y", "a", "b", "g"]].set_axis(["y", code, "`) + é", "if"], axis=1)
    before = data.copy()
    table = hf.compare("y ~ .", data, 2)
    assert table.deviance.tolist() == hf.compare("y ~ a + b + g", plots, 2).deviance.tolist()
    assert not marker.exists()
    pd.testing.assert_frame_equal(data, before)


@pytest.mark.usefixtures("live_r")
@pytest.mark.parametrize("test", ["frame", 0.3])
def test_frequencies_compare_as_the_expanded_table_does(plots, test):
    def scores(data, **options):
        held = data if test == "frame" else test
        table = hf.compare("y ~ a + b + c + g", data, 3, held, include="a + b", **options)
        return table[["deviance", "adj_r2", "test_error"]]

    expanded = plots.loc[plots.index.repeat(plots.w)].reset_index(drop=True)
    pd.testing.assert_frame_equal(scores(plots, frequencies="w"), scores(expanded))
