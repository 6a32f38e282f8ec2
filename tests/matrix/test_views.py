import pickle

import numpy as np
import pandas as pd
import pytest

import holiform as hf
from holiform.matrix.views import Columns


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
    assert isinstance(shared._source.design.X, Columns)
    if as_dict:
        given["a"][:] = 0
    else:
        data.loc[:, "a"] = 0.0
    for model in (shared, pickle.loads(pickle.dumps(shared))):
        pd.testing.assert_series_equal(model.params, copied.params)
    assert shared.stability(resamples=2).equals(copied.stability(resamples=2))
