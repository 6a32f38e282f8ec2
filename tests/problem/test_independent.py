"""`Independent`, against R's lmtest on every subset."""

import itertools

import numpy as np
import pandas as pd
import pytest

import holiform as hf
from tests.support import needs_r, run_r

pytestmark = pytest.mark.filterwarnings("ignore::holiform.HoliformWarning")
PAIRS = list(itertools.combinations(["a", "b", "c", "wave"], 2))


@pytest.fixture(scope="module")
def series():
    """The best pair leaves out a wave, and so has autocorrelated residuals."""
    rng = np.random.default_rng(2)
    data = pd.DataFrame(rng.normal(size=(150, 3)), columns=list("abc"))
    data["wave"], data["w"] = np.sin(np.arange(150) / 4), rng.uniform(0.5, 2, 150)
    return data.assign(y=2 * data.a + 1.5 * data.b + 1.2 * data.wave + rng.normal(size=150))


@needs_r
@pytest.mark.parametrize(("order", "end"), [(1, ""), (4, " - 1")])
def test_the_answer_is_the_best_subset_that_bgtest_passes(series, order, end, tmp_path):
    series.to_csv(tmp_path / "d.csv", index=False)
    formulas = ", ".join(f"y ~ {a} + {b}{end}" for a, b in PAIRS)
    code = f"""d <- read.csv("d.csv")
    for (f in c({formulas})) {{
        test <- lmtest::bgtest(f, {order}, data = d)
        cat(sprintf("%.15g", c(deviance(lm(f, d)), test$statistic, test$p.value)), "\\n") }}"""
    in_r = np.loadtxt(run_r(code, cwd=tmp_path).splitlines())
    best = np.where(in_r[:, 2] > 0.05, in_r[:, 0], np.inf).argmin()
    assert best != in_r[:, 0].argmin()
    rules = [hf.Independent(0.05, order)]
    model = hf.fit(f"y ~ a + b + c + wave{end}", series, 2, rules=rules, significance=None)
    verdict = model.diagnostics.set_index("check").loc["independence"]
    assert (model.status, tuple(model.terms)) == ("optimal", PAIRS[best])
    assert [model.deviance, verdict.statistic, verdict.pvalue] == pytest.approx(in_r[best])


@pytest.mark.parametrize(
    ("order", "options", "message"),
    [(150, {}, "under the 150 rows"), (1, {"frequencies": [1, 2] * 75}, "a row for each time")],
)
def test_rows_that_are_no_series_are_refused(series, order, options, message):
    with pytest.raises(hf.OptionError, match=message):
        hf.fit("y ~ a + b", series, rules=[hf.Independent(order=order)], **options)
