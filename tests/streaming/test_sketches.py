import functools

import numpy as np
import pytest

from holiform.data.moments import quantile
from holiform.formula.evaluate.bases import learn_polynomial
from holiform.streaming import sketches

RNG = np.random.default_rng(0)
VECTORS = {
    "sorted": np.sort(RNG.standard_normal(5000)),
    "heavy tails": RNG.standard_cauchy(5000) ** 3,
    "ties": RNG.poisson(2, 5000).astype(float),
    "mostly zero": RNG.random(5000) * (RNG.random(5000) < 0.3),
}


def sketched(sketch, x, counts):
    parts = map(sketch.scan, np.array_split(x, 7), np.array_split(counts, 7))
    return functools.reduce(sketch.merge, parts)


@pytest.mark.parametrize("name", VECTORS)
def test_quantiles_become_exact(name, monkeypatch):
    monkeypatch.setattr(sketches, "_MOST_LISTED", 20)
    x, counts = VECTORS[name], np.arange(5000.0) % 3 + 1
    shares, sketch = np.linspace(0, 1, 8), sketches.Ranks.around(x[:10])
    for _ in range(6):
        runs = sketched(sketch, x, counts)
        values, frequencies = sketch.stand_in(runs)
        found = quantile(values, shares, frequencies)
        if (sketch := sketch.refined(runs, found)) is None:
            break
    assert sketch is None
    assert found.tolist() == quantile(x, shares, counts).tolist()


@pytest.mark.parametrize("name", ["sorted", "ties", "mostly zero"])
def test_moments_give_the_same_polynomials(name):
    x, counts, sketch = 1000 + VECTORS[name], np.arange(5000.0) % 3 + 1, sketches.Moments(4)
    values, weights = sketch.stand_in(sketched(sketch, x, counts))
    assert len(values) <= 7 and (values.min(), values.max()) == (x.min(), x.max())
    mine, theirs = learn_polynomial(values, 4, weights), learn_polynomial(x, 4, counts)
    assert np.concatenate(mine) == pytest.approx(np.concatenate(theirs), rel=1e-9, abs=1e-9)
