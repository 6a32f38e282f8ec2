import numpy as np
import pandas as pd
import pytest

import holiform as hf

X = [1.0, 2, 3, 4, 5, 6, 7, 8]
SOLD = np.array([0, 0, 1, 0, 1, 1, 0, 1])


def fit(y, family, formula="y ~ x", **options):
    data = pd.DataFrame({"x": X, "y": y, "t": [0.0, *X[1:]]})
    return hf.fit(formula, data, 1, family=family, significance=None, **options)


@pytest.mark.parametrize(
    ("y", "family", "message"),
    [
        ([1, 2, -3, 4, 5, 6, 7, 8], "poisson", r"y has negative counts \(-3 in row 2\)"),
        ([1, 2.5, 3, 4, 5, 6, 7, 8], "poisson", "fractional counts.*quasipoisson"),
        (X, "binomial", r"outside \[0, 1\]"),
        (SOLD, "gamma", "not positive"),
        ([3] * 8, "gaussian", "y is constant"),
        ([0] * 8, "poisson", "y is constant"),
        ([True] * 8, "binomial", "y is constant"),
        (list("abcabcab"), "binomial", "3 levels"),
        (list("abababab"), "gaussian", 'family="binomial"'),
    ],
)
def test_a_response_that_the_family_cannot_model(y, family, message):
    with pytest.raises(hf.DataError, match=message):
        fit(y, family)


def test_a_zero_exposure_is_named():
    with pytest.raises(hf.HoliformError, match=r"log\(t\)"):
        fit(SOLD, "poisson", "y ~ x + offset(log(t))")


@pytest.mark.parametrize(
    "y",
    [SOLD, SOLD > 0, np.where(SOLD, "yes", "no"), pd.Categorical.from_codes(SOLD, ["z", "a"])],
    ids=["numbers", "logical", "text", "factor"],
)
def test_every_spelling_of_a_binary_response_models_the_second_level(y):
    assert fit(y, "binomial").params["x"] == pytest.approx(0.43320, abs=1e-5)


@pytest.mark.filterwarnings("ignore::holiform.OverdispersionWarning")
def test_proportions_with_weights_are_successes_and_failures():
    counts = np.array([1, 3, 2, 6, 5, 9, 7, 9])
    pairs = fit(counts, "binomial", "cbind(y, 10 - y) ~ x")
    shares = fit(counts / 10, "binomial", weights=np.full(8, 10))
    assert (shares.aic, shares.path["aic"][1]) == pytest.approx((pairs.aic, pairs.aic))
    with pytest.warns(hf.DataWarning, match="non-integer"):
        fit(counts / 10, "binomial")


def test_a_separated_winner_comes_with_a_warning():
    with pytest.warns(hf.SeparationWarning):
        assert fit(SOLD, "binomial", "I(x > 4) ~ x").deviance < 1e-6
