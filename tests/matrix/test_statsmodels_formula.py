"""A statsmodels result that predicts from raw frames."""

import pickle

import numpy as np
import pytest
from statsmodels.stats.anova import anova_lm

import holiform as hf
from tests.formula.test_against_r import FIT, NEW


def exported(formula, k, **options):
    model = hf.fit(formula, FIT, k=k, significance=None, **options)
    return model, model.to_statsmodels(formula=True)


@pytest.mark.filterwarnings("ignore::holiform.errors.HoliformWarning")
@pytest.mark.parametrize(
    ("formula", "k", "options"),
    [
        ("y ~ I(x^2)*g + ns(z, 3) + o + `2nd dose`", 6, {}),
        ("y ~ 0 + poly(x, 3) + g", 3, {"by": "column", "weights": "w"}),
        ("y ~ x", 0, {}),
        ("round(x) ~ g + log(w) + offset(log(`if`))", 2, {"family": "poisson"}),
    ],
)
def test_predictions_are_the_models_own(formula, k, options):
    model, result = exported(formula, k, **options)
    new = NEW.assign(g=NEW.g.mask(NEW.index == 3)).set_axis(list("abcdefghij"))
    for own in (result, pickle.loads(pickle.dumps(result))):
        np.testing.assert_allclose(own.predict(new), model.predict(new))
        assert own.predict(new).index.equals(new.index)
    np.testing.assert_allclose(result.get_prediction(NEW).predicted_mean, model.predict(NEW))
    assert list(result.params.index) == list(model.params.index)


def test_terms_are_tested_whole():
    _, result = exported("y ~ x + g", 2)
    assert anova_lm(result)["df"].to_dict() == {"x": 1, "g": 2, "Residual": 86}
