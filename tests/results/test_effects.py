"""What `plot("effects")` draws, against the terms of R's `predict`."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import holiform as hf
from tests.support import needs_r, run_r

pytest.importorskip("matplotlib.pyplot")


@pytest.fixture
def data():
    generator, n = np.random.default_rng(0), 80
    x, b = generator.uniform(0.3, 6, n).round(3), generator.integers(2, size=n)
    y = generator.poisson(np.exp(1 + np.log(x) ** 2 + 0.5 * b))
    return pd.DataFrame({"x": x, "b": b, "y": y})


def marked(axis, marker):
    return next(line for line in axis.lines if line.get_marker() == marker)


@needs_r
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_curves_bands_and_partial_residuals_are_those_of_termplot(data, family, tmp_path):
    model = hf.fit("y ~ fp(x, powers = 0) + b", data, k=2, family=family, significance=None)
    assert model.terms == ["log(x) + I(log(x)^2)", "b"]
    data.to_csv(tmp_path / "d.csv", index=False)
    printed = run_r(
        f"""m <- glm(y ~ poly(log(x), 2) + b, {family}, read.csv("d.csv"), epsilon = 1e-12)
        p <- predict(m, type = "terms", se.fit = TRUE)
        values <- c(p$fit[, 1], p$se.fit[, 1], resid(m, "partial")[, 1], p$fit[, 2])
        cat(sprintf("%.15g", values))""",
        tmp_path,
    )
    curve, errors, partial, steps = np.array(printed.split(), float).reshape(4, -1)
    smooth, binary = model.plot("effects").axes
    np.testing.assert_allclose(np.interp(data["x"], *smooth.lines[-1].get_data()), curve, atol=1e-6)
    np.testing.assert_allclose(marked(smooth, ".").get_ydata(), partial, atol=1e-6)
    np.testing.assert_allclose(marked(binary, "o").get_ydata().astype(float), np.unique(steps))
    band = pd.DataFrame(smooth.collections[0].get_paths()[0].vertices).groupby(0)[1].agg(np.ptp)
    quantile = stats.t.ppf(0.975, model.df_resid if family == "gaussian" else 1e12)
    np.testing.assert_allclose(band.loc[data["x"]], 2 * quantile * errors, rtol=1e-3)


def test_a_vast_residual_is_an_arrow_at_the_edge(data):
    data.loc[3, "y"] = 2000
    (axis,) = hf.fit("y ~ x", data, include="x").plot("effects").axes
    assert axis.get_ylim()[1] < 500
    assert list(marked(axis, "^").get_xdata()) == [data.loc[3, "x"]]
    assert len(marked(axis, ".").get_xdata()) == len(data) - 1
