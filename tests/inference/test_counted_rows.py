"""With frequencies, every method gives what it gives on the expanded table."""

import numpy as np
import pandas as pd
import pytest

import holiform as hf
from tests.selection.posing import frame

DATA = frame(30, (0.5, 0.2, 0)).assign(n=np.arange(30) % 4, w=1 + np.arange(30) % 3)


def both(**options):
    long = DATA.loc[DATA.index.repeat(DATA.n)].reset_index(drop=True)
    formula, options = "y ~ x1 + x2 + x3", {"weights": "w", **options}
    return hf.fit(formula, DATA, frequencies="n", **options), hf.fit(formula, long, **options)


@pytest.mark.parametrize(
    "method",
    [
        lambda model: model.stability(6),
        lambda model: model.adjusted_pvalues(4).to_frame(),
        lambda model: model.split_inference().tidy(),
        lambda model: model.near_best(20).models,
        lambda model: model.near_best(20).bse.to_frame(),
        lambda model: model.selective_inference(),
    ],
)
def test_inference(method):
    pd.testing.assert_frame_equal(*map(method, both()), rtol=1e-4)


def test_automatic_penalties_and_a_splitter():
    folds = pytest.importorskip("sklearn.model_selection").KFold(3, shuffle=True)
    counted, long = both(k=2, criterion=folds, l1="auto", significance=None)
    pd.testing.assert_frame_equal(counted.tuning, long.tuning)
