"""Groups, folds that the user gives, repeats and the one-standard-error rule."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from statsmodels.formula.api import ols

import holiform as hf
from holiform.criteria.splits import draw_split
from tests.selection.posing import frame, pose

NAMES = ["x1", "x2", "x3"]
FORMULA = "y ~ x1 + x2 + x3"


@pytest.fixture
def selection():
    return pytest.importorskip("sklearn.model_selection")


def panel(family="gaussian"):
    firms = np.random.default_rng(1).choice(list("abcdefghijkl"), 72)
    return frame(72, (1.5, -0.4, 0), family).assign(firm=firms)


def sides(data, criterion, **options):
    design, options = pose(FORMULA, data, criterion=criterion, **options)
    split = draw_split(options.criterion, design, options.family, options.seed)
    return [[design.rows[rows] for rows in split.parts(f)] for f in range(len(split.held))]


def squared_errors(data, pairs, k):
    """Of the best k terms on each fold's training rows, by enumeration."""
    errors = []
    for learning, held in pairs:
        train, test = data.iloc[learning].dropna(), data.iloc[held].dropna()
        subsets = itertools.combinations(NAMES, k)
        fits = [ols(f"y ~ {' + '.join(['1', *names])}", train).fit() for names in subsets]
        errors.append((test.y - min(fits, key=lambda fit: fit.ssr).predict(test)) ** 2)
    return pd.concat(errors)


def tuning(data, criterion, **options):
    return hf.fit(FORMULA, data, criterion=criterion, significance=None, **options).tuning


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize(
    ("criterion", "held_groups"),
    [(hf.CV(4, groups="firm"), [3] * 4), (hf.Holdout(1 / 3, groups="firm", repeats=2), [4, 4])],
)
def test_groups_stay_whole(criterion, held_groups, family):
    data = panel(family)
    pairs = sides(data, criterion, family=family)
    assert [data.firm[held].nunique() for _, held in pairs] == held_groups
    for learning, held in pairs:
        assert sorted([*learning, *held]) == list(data.index)
        assert set(data.firm[learning]).isdisjoint(data.firm[held])


def test_groups_with_events_are_spread_over_the_folds():
    data = panel().assign(y=lambda d: 1 * d.firm.isin(list("abcd")))
    for seed in range(4):
        pairs = sides(data, hf.CV(4, groups="firm"), family="binomial", seed=seed)
        assert all(data.y[held].any() for _, held in pairs)


def test_grouped_losses_match_enumeration_and_have_cluster_errors():
    data, criterion = panel(), hf.CV(4, groups="firm")
    data.loc[[3, 40], "x2"] = np.nan
    for row in tuning(data, criterion).itertuples():
        errors = squared_errors(data, sides(data, criterion), row.k)
        clusters = {"groups": pd.factorize(data.firm[errors.index])[0]}
        mean = ols("e ~ 1", errors.to_frame("e")).fit(cov_type="cluster", cov_kwds=clusters)
        assert (row.loss, row.standard_error) == pytest.approx((errors.mean(), mean.bse.item()))


def test_the_dot_leaves_out_the_groups_and_a_vector_does_as_well():
    data = panel().assign(y=lambda d: d.y + 5 * (d.firm < "f"))
    by_name = hf.fit("y ~ .", data, criterion=hf.CV(4, groups="firm"))
    assert by_name.tuning.k.max() <= 3
    assert "4-fold CV (grouped)" in " ".join(str(by_name.summary()).split())
    for groups in (data.firm, list(data.firm), pd.factorize(data.firm, sort=True)[0]):
        by_vector = hf.fit(FORMULA, data, criterion=hf.CV(4, groups=groups))
        pd.testing.assert_frame_equal(by_vector.tuning, by_name.tuning)
    again = pickle.loads(pickle.dumps(by_name))
    assert list(again.stability(2).index) == NAMES
    pd.testing.assert_frame_equal(again.update().tuning, by_name.tuning)


def test_resampling_keeps_the_groups_whole():
    data = panel()
    seen = hf.fit("y ~ .", data, criterion=hf.CV(3, groups="firm")).split_inference().resid.index
    assert data.firm[seen].nunique() == 6
    assert set(data.firm[seen]).isdisjoint(data.firm.drop(seen))


def test_scikit_learn_splitters_give_their_own_folds(selection):
    data = panel()
    for splitter, groups in [
        (selection.KFold(3, shuffle=True, random_state=5), None),
        (selection.TimeSeriesSplit(3, gap=2), None),
        (selection.ShuffleSplit(3, train_size=0.5, test_size=0.2, random_state=0), None),
        (selection.PredefinedSplit(np.arange(72) % 4 - 1), None),
        (selection.LeaveOneGroupOut(), data.firm),
    ]:
        criterion = splitter if groups is None else hf.CV(splitter, groups="firm")
        pairs = list(splitter.split(data, data.y, groups))
        expected = [squared_errors(data, pairs, k).mean() for k in (1, 2)]
        assert list(tuning(data, criterion, k=[1, 2]).loss) == pytest.approx(expected)


def test_a_splitter_sees_the_response_and_takes_the_seed(selection):
    data, splitter = panel("binomial"), selection.StratifiedKFold(4, shuffle=True)
    held = [
        [list(x[1]) for x in sides(data, splitter, family="binomial", seed=s)] for s in (1, 1, 2)
    ]
    assert held[0] == held[1] != held[2]
    assert np.ptp([data.y[rows].sum() for rows in held[0]]) <= 1
    assert splitter.random_state is None


def test_pairs_are_positions_in_the_data_whatever_rows_are_dropped():
    data = panel().set_axis(range(500, 428, -1))
    data.loc[[499, 470], "x1"] = np.nan
    pairs = [(range(30), range(30, 50)), (list(range(10, 50)), np.arange(55, 72))]
    masks = [[np.isin(range(72), side) for side in pair] for pair in pairs]
    expected = [squared_errors(data, pairs, k).mean() for k in range(4)]
    for criterion in (pairs, masks, iter(pairs), hf.CV(pairs)):
        model = hf.fit(FORMULA, data, criterion=criterion, significance=None)
        assert list(model.tuning.loss) == pytest.approx(expected)
        assert "criterion=CV(folds=<2 pairs>)" in repr(model)
    again = pickle.loads(pickle.dumps(model)).update(k=2)
    assert again.tuning.loss.item() == pytest.approx(expected[2])
    assert model.stability(3).share["x1"] == 1


def test_repeats_average_new_folds_and_do_not_shrink_the_error():
    data, criterion = panel(), hf.CV(3, repeats=4)
    pairs = sides(data, criterion)
    assert len({tuple(held) for _, held in pairs}) == 12
    assert [list(x[1]) for x in pairs[:3]] == [list(x[1]) for x in sides(data, hf.CV(3))]
    row, errors = tuning(data, criterion, k=2).iloc[0], squared_errors(data, pairs, 2)
    assert row.loss == pytest.approx(errors.mean())
    assert row.standard_error == pytest.approx(errors.std(ddof=0) / 71**0.5)


def test_the_one_standard_error_rule():
    smaller = 0
    for seed in range(5):
        data, options = frame(120, (1.5, 0.25, 0.25), seed=seed), {"l2": [0, 2]}
        plain, table = (tuning(data, hf.CV(one_se=x), **options) for x in (False, True))
        best = plain[plain.chosen].iloc[0]
        close = plain[plain.loss <= best.loss + best.standard_error]
        assert table.index[table.chosen].item() == close.sort_values(["k", "loss"]).index[0]
        smaller += table.k[table.chosen].item() < best.k
    assert smaller >= 2


@pytest.mark.parametrize(
    "criterion",
    [
        hf.CV(3, groups="firm", repeats=2, one_se=True),
        hf.Holdout(groups=pd.Series(["a", None, "b"])),
        hf.CV([([0, 1], [2])]),
    ],
    ids=repr,
)
def test_settings_are_values_that_pickle(criterion):
    again = pickle.loads(pickle.dumps(criterion))
    assert (again, hash(again), repr(again)) == (criterion, hash(criterion), repr(criterion))
    assert again not in (hf.CV(3), hf.Holdout(), hf.CV([([0, 1], [3])]))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: hf.CV(groups="frim"), "Did you mean firm"),
        (lambda: hf.CV(groups=[1, 2]), "2 values, and data has 72"),
        (lambda: hf.CV(groups=panel().firm[::-1]), "another order"),
        (lambda: hf.CV(groups=[None, *panel().firm[1:]]), "missing in 1 of the rows"),
        (lambda: hf.CV(groups=3), "a column's name or one label"),
        (lambda: hf.CV(13, groups="firm"), "a group for each fold, and there are 12"),
        (lambda: hf.Holdout(0.01, groups="firm"), "none of 12 groups"),
        (lambda: hf.CV(repeats=0), "repeats"),
        (lambda: hf.CV(one_se="yes"), "one_se"),
        (lambda: hf.CV([([0, 1], [2])], repeats=2), "must then be a number"),
        (lambda: hf.CV([(range(36), range(36, 72))], groups="firm"), "a group on both sides"),
        (lambda: [], "No folds"),
        (lambda: [1, 2, 1, 2], "label on each row"),
        (lambda: [([0, 1, 2], [2, 3])], "also learns from"),
        (lambda: [([0, 1, 1], [2])], "a row twice"),
        (lambda: [([0, 1], [72])], "past the 72 rows"),
        (lambda: [([0, 1], [-1])], "negative"),
        (lambda: [([0, 1], [])], "rows to hold out"),
        (lambda: [([0], [1])], "no fold has two"),
        (lambda: [([True, False], [False, True])], "masks 2 rows"),
        (lambda: [(["a"], ["b"])], "by position"),
        (lambda: ["aic", "bic"], "must be one of"),
    ],
)
def test_bad_folds_are_named(make, message):
    with pytest.raises(hf.HoliformError, match=message):
        hf.fit(FORMULA, panel(), criterion=make())


def test_splitters_that_cannot_work_say_why(selection):
    for criterion, message in [
        (selection.GroupKFold(3), r"CV\(GroupKFold\(...\), groups="),
        (selection.KFold(100), "cannot split the rows"),
        (selection.KFold, r"as in KFold\(\)"),
    ]:
        with pytest.raises(hf.HoliformError, match=message):
            hf.fit(FORMULA, panel(), criterion=criterion)


@pytest.mark.parametrize("criterion", [hf.CV(4, repeats=2), hf.Holdout(), hf.CV(3, groups="firm")])
def test_frequencies_are_split_as_the_expanded_rows_are(criterion):
    data = panel("binomial").assign(n=np.arange(72) % 4)
    origin = data.index.repeat(data.n)
    long = sides(data.loc[origin], criterion, family="binomial")
    design, options = pose(FORMULA, data, criterion=criterion, family="binomial", frequencies="n")
    split = draw_split(options.criterion, design, options.family, 0)
    for fold, pair in enumerate(long):
        for part, rows in zip(split.sides(fold), pair, strict=True):
            assert list(design.rows[part.expanded()]) == list(origin[rows])


@pytest.mark.parametrize(("criterion", "share"), [(hf.CV(4), 0.25), (hf.Holdout(0.1), 0.1)])
def test_huge_frequencies_are_split_without_a_position_for_each_copy(criterion, share):
    design, options = pose(FORMULA, panel(), frequencies=np.full(72, 1e12))
    learning, held = draw_split(criterion, design, options.family, 0).sides()
    assert (learning.counts + held.counts == 1e12).all()
    assert held.counts == pytest.approx(1e12 * share, rel=1e-4)
    assert np.ptp(held.counts) > 0
