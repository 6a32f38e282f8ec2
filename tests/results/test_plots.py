import io
import sys

import numpy as np
import pandas as pd
import pytest

import holiform as hf
from holiform.errors import MissingDependencyError

matplotlib = pytest.importorskip("matplotlib")
matplotlib.use("agg")
pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def drawn(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return figure.axes


def labels(axis):
    return [label.get_text() for label in axis.get_yticklabels()]


def test_diagnostic_panels_show_the_residuals(model):
    fitted, quantiles, _, leverage = drawn(model.plot())
    points = np.column_stack([model.fittedvalues, model.resid])
    np.testing.assert_allclose(fitted.lines[0].get_xydata(), points)
    assert {int(text.get_text()) for text in fitted.texts} == {*model.resid.abs().nlargest(3).index}
    scaled = model.residuals("standardized").sort_values()
    np.testing.assert_allclose(quantiles.lines[0].get_ydata(), scaled)
    assert leverage.lines[0].get_xdata().sum() == pytest.approx(len(model.params))


@pytest.mark.parametrize(
    ("formula", "k", "options"),
    [
        ("y ~ x", 0, {}),
        ("y ~ I(x == 1)", 1, {"weights": [1, 1, 0, 1, 2, 1, 1, 1]}),
        ("s ~ x", 1, {"family": "binomial"}),
        ("s ~ x", 0, {"family": "binomial"}),
    ],
)
def test_awkward_models_can_be_drawn(small, formula, k, options):
    model = hf.fit(formula, small, k, significance=None, **options)
    assert len(drawn(model.plot())) == 4
    assert labels(drawn(model.plot("coefficients"))[0]) == [model.params.index[-1]]


def test_many_rows_are_thinned_but_keep_their_outlier():
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(2, 20_000))
    noise[12_345] = 40
    points = hf.fit("y ~ x", {"x": x, "y": x + noise}, k=1).plot().axes[0].lines[0].get_ydata()
    assert len(points) < 6000 and points.max() > 39


def test_sizes(model):
    with pytest.raises(hf.OptionError, match=r"update\(k=range"):
        model.plot("path")
    model = model.update(k=range(1, 7))
    criterion, loss = drawn(model.plot("path"))
    np.testing.assert_allclose(criterion.lines[0].get_ydata(), model.path["bic"])
    np.testing.assert_allclose(loss.lines[0].get_ydata(), model.path["deviance"])
    (axis,) = drawn(model.plot("terms"))
    marked = [[labels(axis)[row] for row in line.get_ydata()] for line in axis.lines]
    assert marked == model.path["terms"].dropna().tolist()


def test_names_are_text_and_long_ones_are_cut(small):
    names = {"x": r"$\notmath$ in $", "z": "long " * 40 + "end"}
    data = small[["y", "x", "z"]].rename(columns=names)
    model = hf.fit("y ~ .", data, k=[1, 2], l2=1, significance=None)
    for kind in ("terms", "coefficients"):
        _, long = labels(drawn(model.plot(kind))[0])
        assert len(long) <= 48 and long.endswith("end`")
    assert len(drawn(model.plot())) == 4


def test_stability(model):
    table = model.stability(resamples=4)
    (axis,) = drawn(model.plot("stability", table=table))
    bars = {labels(axis)[round(bar.get_center()[1])]: bar.get_width() for bar in axis.patches}
    assert bars == table["share"].to_dict()


def test_comparison_with_a_failed_baseline(model):
    table = pd.DataFrame(
        {"size": pd.array([3, None], "Int64"), "deviance": [5.5, np.nan], "seconds": [0.1, 0.2]},
        index=["holiform", "glmnet"],
    ).assign(insignificant=[0, None], test_error=np.nan)
    axes = drawn(model.plot("comparison", table=table))
    assert [text.get_text() for text in axes[0].texts] == ["5.5", "no result"]
    assert "Held-out error" not in [axis.get_title() for axis in axes]
    with pytest.raises(TypeError, match="compare"):
        model.plot("comparison")


def test_without_matplotlib_the_error_gives_the_command(model, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(MissingDependencyError, match="pip install matplotlib"):
        model.plot()
