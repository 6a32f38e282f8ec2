import numpy as np
import pandas as pd
import pytest
from statsmodels.formula.api import glm, ols
from statsmodels.genmod import families

import holiform as hf
from holiform.criteria.splits import CV, Holdout, draw_split
from holiform.inference.resampling import (
    adjusted_pvalues,
    combine_splits,
    split_selection,
    stability,
)
from holiform.inference.split_tests import held_out_pvalues
from tests.selection.posing import Slow, frame, pose, tuned

FAMILIES = ["gaussian", "poisson", "binomial", "gamma", "quasipoisson", "quasibinomial"]


def halves(data, seed=0, repeat=0, **options):
    design, options = pose("y ~ 1", data, **options)
    split = draw_split(Holdout(0.5), design, options.family, seed, repeat)
    return [data.iloc[rows] for rows in split.parts()]


def test_combining_is_the_infimum_over_quantiles():
    table = np.random.default_rng(0).random((40, 6)) ** np.arange(1, 7)
    shares = np.linspace(0.05, 1, 3801) - 1e-12
    quantiles = np.quantile(table, shares, axis=0, method="inverted_cdf") / shares[:, None]
    expected = np.minimum((1 - np.log(0.05)) * quantiles.min(axis=0), 1)
    assert combine_splits(table) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("options", "refit"),
    [
        ({}, lambda rows: ols("y ~ x1 + x2", rows).fit()),
        (
            {"rules": [hf.Significant(test="hc3")]},
            lambda rows: ols("y ~ x1 + x2", rows).fit(cov_type="HC3", use_t=True),
        ),
        (
            {"family": "poisson"},
            lambda rows: glm("y ~ x1 + x2", rows, family=families.Poisson()).fit(tol=1e-13),
        ),
    ],
    ids=["t", "hc3", "poisson"],
)
def test_one_split_is_bonferroni_on_the_other_half(options, refit):
    data = frame(120, (1.2, -1, 0), options.get("family", "gaussian"))
    expected = 2 * refit(halves(data, seed=3)[1]).pvalues
    found = adjusted_pvalues(*pose("y ~ .", data, k=2, **options), splits=1, seed=3)
    assert found.to_dict() == pytest.approx(
        {"x1": expected.x1, "x2": expected.x2, "x3": 1}, rel=1e-4, abs=0
    )


def test_a_factor_gets_one_f_test():
    data = frame(60, (1,)).assign(g=list("abc") * 20)
    design, options = pose("y ~ x1 + g", data)
    expected = ols("y ~ x1 + g", data).fit().compare_f_test(ols("y ~ x1", data).fit())[1]
    assert held_out_pvalues(design, options, (0, 1))[1] == pytest.approx(expected)


def test_terms_that_the_other_half_cannot_tell_apart_get_no_credit():
    data = frame(60, (2, 1)).assign(twin=lambda d: d.x1, rare=0.0)
    data.loc[59, ["twin", "rare"]] = 9.0
    design, options = pose("y ~ x1 + twin + rare + x2", data)
    found = held_out_pvalues(design.take(np.arange(30)), options, (0, 1, 2, 3))
    expected = ols("y ~ x1 + x2", data[:30]).fit().pvalues.x2
    assert found == pytest.approx((1, 1, 1, expected), abs=0, rel=1e-6)


def test_a_term_with_aliased_columns_is_tested_on_the_rank_that_it_adds():
    data = frame(60, (1,)).assign(site=list("aabbcc") * 10, plot=list("pqrstu") * 10)
    design, options = pose("y ~ x1 + site/plot", data)
    subset = hf.fit("y ~ x1 + site/plot", data, 3, significance=None)._source.subset
    whole = ols("y ~ x1 + plot", data).fit()
    added = whole.compare_f_test(ols("y ~ x1 + site", data).fit())[1]
    found = held_out_pvalues(design, options, subset)
    assert (found[0], found[2]) == pytest.approx((whole.pvalues.x1, added), rel=1e-6, abs=0)


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_tells_signal_from_noise(family):
    posed = pose("y ~ .", frame(240, (2, -2, 0, 0), family), family=family)
    assert list(adjusted_pvalues(*posed, 8) < 0.05) == [True, True, False, False]
    assert list(stability(*posed, 8).share > 0.8) == [True, True, False, False]
    held_out, selection = split_selection(*posed)
    assert len(held_out.X) == 120
    assert {0, 1} <= set(selection.best.subset)


def test_noise_that_passes_the_printed_tests_fails_the_adjusted_ones():
    naive = adjusted = 0
    for seed in range(20):
        data = frame(60, [0] * 25, seed=seed)
        naive += tuned("y ~ .", data, k=1).best.status == "optimal"
        adjusted += adjusted_pvalues(*pose("y ~ .", data, k=1), 10).min() <= 0.05
    assert naive >= 10
    assert adjusted <= 1


def test_the_seed_defaults_to_that_of_the_fit():
    data = frame(60, (0.5, 0.4, 0.3))
    own = adjusted_pvalues(*pose("y ~ .", data, seed=7), 5)
    pd.testing.assert_series_equal(own, adjusted_pvalues(*pose("y ~ .", data), 5, seed=7))
    assert not own.equals(adjusted_pvalues(*pose("y ~ .", data), 5))


def test_stability_counts_whole_selections_on_halves():
    data, options = frame(60, (1, 0.4, 0.3)), {"criterion": CV(3), "l2": [0, 5]}
    chosen = [tuned("y ~ .", halves(data, 0, r)[0], **options).best.subset for r in range(6)]
    expected = [np.mean([j in subset for subset in chosen]) for j in range(3)]
    assert list(stability(*pose("y ~ .", data, **options), 6).share) == expected
    assert 0 < expected[1] < 1


def test_rivals_share_their_votes():
    data = frame(60, (0.8, 0)).assign(x1=lambda d: d.x1 + 60)
    result = stability(*pose("y ~ x1 + log(x1) + x2", data, k=1), 30)
    assert list(result.kind.items()) == [
        *((name, "term") for name in ("x1", "log(x1)", "x2")),
        ("x1 or log(x1)", "rivals"),
    ]
    assert 0 < result.share["x1"] < 1
    assert result.share["x1 or log(x1)"] == pytest.approx(result.share[:2].sum())


@pytest.mark.parametrize(
    ("formula", "by", "sets"),
    [
        ("y ~ x1 * x2 + exp(x1) + exp(x2)", "term", ["x1 or exp(x1)", "x2 or exp(x2)"]),
        ("y ~ exp(x1) + poly(x1, 2)", "column", ["exp(x1) or poly(x1, 2)1 or poly(x1, 2)2"]),
    ],
)
def test_sets_of_rivals(formula, by, sets):
    result = stability(*pose(formula, frame(), by=by, k=1), 1)
    assert list(result.index[result.kind == "rivals"]) == sets


def test_a_term_with_several_codings_has_one_row():
    data = frame().assign(g=list("ab") * 30, h=list("uvw") * 20)
    design, options = pose("y ~ 0 + g + h + x1", data)
    assert len(design.candidates) > 3
    assert list(adjusted_pvalues(design, options, 2).index) == ["g", "h", "x1"]


def test_closest_models_are_counted():
    result = stability(*pose("y ~ .", frame(), k=3, significance=1e-6), 4)
    assert result.attrs["statuses"] == {"infeasible": 4}
    assert result.share.sum() == 3


def test_failed_resamples_stay_in_the_denominator():
    data = frame(40, (2,)).assign(rare=[1.0] + [0.0] * 39)
    with pytest.warns(hf.DataWarning, match=r"\d+ of 12 resamples failed"):
        result = stability(*pose("y ~ x1 + rare", data, k=2, significance=None), 12)
    assert result.share["x1"] == (12 - result.attrs["statuses"]["failed"]) / 12


@pytest.mark.parametrize("method", [stability, adjusted_pvalues, split_selection])
def test_a_size_too_large_for_half_of_the_rows(method):
    with pytest.raises(hf.OptionError, match=r"rows.*k=4 is too large"):
        method(*pose("y ~ .", frame(8), k=4))


def test_resamples_that_ran_out_of_time_are_reported():
    posed = pose("y ~ .", frame(), k=2, engine=Slow(60), time_limit=0.05)
    with pytest.warns(hf.TimeLimitWarning, match="3 of 3 splits"):
        assert adjusted_pvalues(*posed, 3)["x1"] < 0.05
    with pytest.warns(hf.TimeLimitWarning):
        split_selection(*posed)


def test_split_selection_selects_on_the_rows_that_it_does_not_return():
    data = frame(80, (0.3, 0.3, 0.3, 0.3))
    options = {"k": 2, "significance": None, "l2": 1.0}
    for seed in range(4):
        held_out, selection = split_selection(*pose("y ~ .", data, **options), 0.25, seed)
        assert len(held_out.index) == 20
        rest = tuned("y ~ .", data.drop(held_out.index), **options)
        assert selection.best.subset == rest.best.subset
        refit = ols(held_out.model(rest.best.subset).formula, data.loc[held_out.index]).fit()
        assert selection.best.deviance == pytest.approx(refit.ssr)
        assert selection.penalised is None
        assert not any(verdict.imposed for verdict in selection.verdicts)


def test_split_selection_names_a_term_that_the_held_out_rows_lack():
    data = frame(40, (1,)).assign(rare=0.0)
    data.loc[halves(data)[0].index[0], ["rare", "y"]] = 1, 50
    with pytest.raises(hf.DataError, match="do not vary in the selected rare"):
        split_selection(*pose("y ~ x1 + rare", data, k=1))


@pytest.mark.parametrize(
    ("method", "name", "value"),
    [
        (adjusted_pvalues, "splits", 0),
        (adjusted_pvalues, "seed", -1),
        (stability, "resamples", 2.5),
        (split_selection, "share", 1),
        (split_selection, "share", "half"),
    ],
)
def test_bad_arguments_are_named(method, name, value):
    with pytest.raises(hf.HoliformError, match=name):
        method(*pose("y ~ .", frame()), **{name: value})
