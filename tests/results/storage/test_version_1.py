"""Files that the first release wrote. Every release must open them; never write them again.

The expected values are R's, for the same formulas on garden.csv.
"""

import numpy as np
import pytest

import holiform as hf
from tests.support import DATA

NEW = {
    "soil": ["clay", "sand"],
    "I": [-1, 2],
    "rain": [20, 45],
    "Leaf.Area": [5, 20],
    "2nd dose": [1, 6],
    "hours": [2, 5],
}


def test_a_linear_model_with_a_factor_a_shifted_logarithm_and_a_spline():
    model = hf.load(DATA / "saved_v1_linear.json")
    assert model.formula == "yield ~ soil + log(I + 3.43) + ns(rain, 3)"
    expected = [
        [8.35568831721, 4.40269224511, 12.3086843893],
        [9.37126919423, 5.38513269537, 13.3574056931],
    ]
    np.testing.assert_allclose(model.predict(NEW, interval="prediction"), expected, rtol=1e-10)
    lines = str(model.summary()).split("\n")
    assert "-4.7150 -1.1882 -0.0711  1.0687  4.8332 " in lines
    assert "ns(rain, 3)2   4.14027    1.75751   2.356   0.0209 *  " in lines
    assert "F-statistic: 14.25 on 6 and 81 DF,  p-value: 5.127e-11" in lines
    assert (model.resid**2).sum() == pytest.approx(model.deviance)


def test_a_poisson_model_with_an_offset_and_no_rows():
    model = hf.load(DATA / "saved_v1_poisson.json")
    np.testing.assert_allclose(model.predict(NEW), [1.38376558649, 7.60045330419], rtol=1e-10)
    assert "AIC: 428.99" in str(model.summary())
    assert model.path.index.tolist() == [2, 3] and model.status == "optimal"
