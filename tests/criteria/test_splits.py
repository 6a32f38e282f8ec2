import dataclasses

import numpy as np
import pytest

import holiform as hf
from holiform.criteria.splits import CV, Holdout, draw_split
from tests.selection.posing import frame, pose


def split(splitter, data, seed=0, repeat=0, **options):
    design, options = pose("y ~ .", data, **options)
    return draw_split(splitter, design, options.family, seed, repeat)


def test_folds_partition_the_rows_evenly():
    drawn = split(CV(4), frame(30))
    assert sorted(np.concatenate(drawn.held_out)) == list(range(30))
    assert sorted(map(len, drawn.held_out)) == [7, 7, 8, 8]
    for fold in range(4):
        assert sorted(np.concatenate(drawn.parts(fold))) == list(range(30))


@pytest.mark.parametrize(("share", "count"), [(0.25, 10), (0.5, 20), (0.9, 36), (0.02, 1)])
def test_holdout_takes_its_share(share, count):
    learning, held = split(Holdout(share), frame(40)).parts()
    assert (len(learning), len(set(held))) == (40 - count, count)


def test_splits_follow_the_seed_and_the_repeat():
    def held(**given):
        return split(Holdout(), frame(), **given).parts()[1].tolist()

    assert held(seed=1) == held(seed=1)
    assert len({tuple(x) for x in (held(), held(seed=1), held(repeat=1))}) == 3


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("splitter", [CV(5), Holdout(0.2)])
def test_a_binary_response_is_stratified(splitter, seed):
    data = frame(50).assign(y=["yes"] * 5 + ["no"] * 45)
    drawn = split(splitter, data, seed, family="binomial")
    assert {int((held < 5).sum()) for held in drawn.held_out} == {1}


def test_rows_of_zero_weight_are_on_neither_side():
    drawn = split(CV(3), frame(20), weights=np.arange(20) % 2)
    assert sorted(np.concatenate(drawn.parts(1))) == list(range(1, 20, 2))


def test_splitters_are_frozen_values():
    assert CV(5.0) == CV()
    assert repr(CV(5.0)) == "CV(folds=5)"
    with pytest.raises(dataclasses.FrozenInstanceError):
        Holdout().share = 0.5


@pytest.mark.parametrize(
    ("kind", "value"),
    [(CV, 1), (CV, 2.5), (CV, "5"), (CV, True), (Holdout, 0), (Holdout, 1), (Holdout, np.nan)],
)
def test_bad_arguments_are_named(kind, value):
    with pytest.raises(hf.HoliformError, match=r"CV's folds|Holdout's share"):
        kind(value)


@pytest.mark.parametrize(
    ("splitter", "message"),
    [(CV(11), "fewer folds"), (Holdout(0.01), "none of 10"), (Holdout(0.9), "too few")],
)
def test_too_few_rows(splitter, message):
    with pytest.raises(hf.OptionError, match=message):
        split(splitter, frame(10))
