import numpy as np
import pandas as pd
import pytest

from holiform.baselines.r_session import connect
from holiform.errors import MissingDependencyError


@pytest.fixture(scope="session")
def live_r():
    try:
        connect()
    except MissingDependencyError as error:
        pytest.skip(str(error))


@pytest.fixture
def plots():
    """Correlated columns, so that the methods disagree, and a response for each family."""
    generator = np.random.default_rng(3)
    n = 120
    X = generator.standard_normal((n, 5)) + 1.5 * generator.standard_normal((n, 1))
    data = pd.DataFrame(X, columns=list("abcde"))
    data["g"] = generator.choice(list("uvw"), n)
    data["w"] = generator.integers(0, 4, n)
    signal = data.a - data.b + 0.5 * data.c + (data.g == "v") * (1 + data.d / 2)
    data["y"] = signal + generator.standard_normal(n)
    data["count"] = generator.poisson(np.exp(signal / 3))
    data["wins"] = generator.binomial(6, 1 / (1 + np.exp(-signal / 2)))
    data["sold"] = np.where(data.y > 0, "yes", "no")
    data["amount"] = np.exp(data.y / 4)
    return data
