import pickle

import numpy as np
import pandas as pd
import pytest

import holiform as hf
from holiform.matrix.base import DenseMatrix
from holiform.matrix.views import ColumnViews


@pytest.mark.parametrize("as_dict", [False, True])
@pytest.mark.parametrize("options", [{}, {"weights": "w"}, {"family": "gamma"}], ids=str)
def test_a_design_that_shares_the_datas_memory_gives_the_same_fit(options, as_dict, monkeypatch):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.uniform(1, 2, (100_000, 4)), columns=["a", "y", "b", "w"])
    data["g"], data["w"] = rng.choice(list("pqr"), len(data)), np.floor(4 * data.w) - 4
    data["y"] += data.a + np.log(data.b) + (data.g == "q")
    options = {"formula": "y ~ a + b + log(b) + g + a:g", "k": 3, **options}
    copied = hf.fit(data=data, **options)
    monkeypatch.setattr("holiform.matrix.views._MOST_COPIED", 0)
    given = {name: data[name].to_numpy().copy() for name in data} if as_dict else data
    shared = hf.fit(data=given, **options)
    assert isinstance(shared._source.design.matrix, ColumnViews)
    if as_dict:
        given["a"][:] = 0
    else:
        data.loc[:, "a"] = 0.0
    for model in (shared, pickle.loads(pickle.dumps(shared))):
        pd.testing.assert_series_equal(model.params, copied.params)
    assert shared.stability(resamples=2).equals(copied.stability(resamples=2))


@pytest.mark.parametrize(
    "hold", [DenseMatrix, lambda X: ColumnViews(list(X.T))], ids=["dense", "views"]
)
def test_every_matrix_gives_what_its_array_does(hold, monkeypatch):
    monkeypatch.setattr("holiform.matrix.base._BLOCK_CELLS", 64)
    rng = np.random.default_rng(0)
    X, y, w = rng.normal(size=(9000, 3)), rng.normal(size=9000), rng.random(9000)
    matrix, centre = hold(X), np.array([1.0, 0, -2])
    assert (len(matrix), matrix.size, matrix.nbytes) == (len(X), X.size, X.nbytes)
    np.testing.assert_array_equal(matrix.dense(), X)
    for rows in (slice(5, 90, 7), [4, 4, 0], w > 0.5):
        np.testing.assert_array_equal(matrix.columns([2, 0], rows), X[rows][:, [2, 0]])
    assert matrix.columns([]).shape == (9000, 0)
    np.testing.assert_allclose(matrix.sums(w), w @ X)
    scaled = np.c_[X - centre, y] * np.sqrt(w)[:, None]
    np.testing.assert_allclose(np.vstack(list(matrix.centred_blocks(centre, y, w))), scaled)
    np.testing.assert_allclose(matrix.cross_products(centre, y, w, threads=2), scaled.T @ scaled)
