"""Least squares on disk gives what it gives in memory."""

import pickle

import numpy as np
import pandas as pd
import pytest

import holiform as hf
from holiform.streaming import folds
from tests.streaming.tables import agree, draw, recorded, write

PLAIN = "y ~ a + b + c + size + g + flag"
CASES = {
    "plain": (PLAIN, {}),
    "dot and logs": ("y ~ . + log(.) - hit - events - amount - w", {"nbest": 3}),
    "interactions": ("y ~ (a + g + flag)^2 + factor(count)", {"k": range(1, 5)}),
    "by column": (PLAIN, {"by": "column", "criterion": "cp"}),
    "no intercept": ("y ~ 0 + a + b + g + offset(c / 2)", {"rules": [hf.MaxVIF(3)]}),
    "weights": (PLAIN, {"weights": "w", "rules": [hf.MaxCorrelation(0.4)], "l2": 20}),
    "frequencies": ("y ~ a + ns(size, df=3) + scale(b)", {"frequencies": "count", "weights": "w"}),
    "bases": ("y ~ poly(a, 3) + bs(size, df=5) + scale(b) + ns(c, df=3)", {"k": 4}),
    "summaries": (
        "scale(y) ~ I(a > median(a)) + I((b - mean(b)) / sd(b)) + pmin(size, quantile(size, 0.9))"
        " + as.numeric(factor(count)) + poly(scale(c), 2)",
        {"k": 5, "significance": None},
    ),
    "fill": ("y ~ a + b + ns(size, df=2) + g", {"missing": "fill", "k": 4}),
    "limits": (
        PLAIN,
        {"rules": [hf.Bounds({"a": (None, 0.2)}), hf.Constraint({"b": 1, "c": 1}, 0, 0)]},
    ),
    "forms": ("y ~ a + fp(size, df=2)", {}),
    "no valid model": ("y ~ a + flag + count + w", {"k": 3, "rules": [hf.Sign({"a": 1})]}),
    "folds": (PLAIN, {"criterion": hf.CV(3, one_se=True), "weights": "w", "l2": [0, 100]}),
    "folds that learn": (
        "y ~ a + g + ns(b, df=2) + log(.) - hit - events - amount - w - count - c",
        {"criterion": hf.CV(3, repeats=2), "missing": "fill", "k": [2, 3, 4]},
    ),
    "holdout": (PLAIN, {"criterion": hf.Holdout(repeats=2), "frequencies": "count", "l1": "auto"}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_answer_is_that_in_memory(case, tmp_path):
    data, (formula, options) = draw(gaps=case != "plain"), CASES[case]
    agree(formula, data, write(data, tmp_path), **options)


def test_folds_with_fewer_rows_than_columns(tmp_path):
    data = pd.DataFrame(np.random.default_rng(0).standard_normal((600, 25))).add_prefix("x")
    data["y"] = (2 * data.x0 + data.pop("x1")).where(data.index % 15 == 0)
    agree("y ~ .", data, write(data, tmp_path), k=[1, 2], criterion=hf.CV(4))


def test_digits_survive_large_means_and_near_dependence(tmp_path):
    data = draw()
    data["time"] = 1.7e9 + data.pop("size")
    data["twin"] = data.a + 1e-6 * data.pop("c")
    data["y"] = 1e8 + data.a + data.twin + data.time / 3 + 1e-3 * data.y
    options = {"k": 3, "significance": None}
    disk = recorded("y ~ a + twin + time", write(data, tmp_path), **options)[0]
    memory = recorded("y ~ a + twin + time", data, **options)[0]
    assert (np.abs(disk.params - memory.params) < 1e-4 * memory.bse).all()
    assert disk.bse.to_numpy() == pytest.approx(memory.bse.to_numpy(), 2e-8)


def test_aliased_columns_and_hopeless_terms(tmp_path):
    data = draw().assign(h=lambda d: d.g.map({"m": "u", "k": "v", "z": "x", "b": "u"}))
    data.loc[:900, "h"] = "t"
    data.loc[:900, "g"] = "j"
    data.loc[901:1500, "h"] = np.where(data.g[901:1501] == "m", "s", data.h[901:1501])
    disk, _ = agree("y ~ a + g * h", data, write(data, tmp_path), include=["g", "h"])
    assert disk.params.isna().any()


def test_messy_columns_get_the_same_warnings(tmp_path):
    data = draw(gaps=True)[["y", "a", "g"]].assign(
        id=np.arange(3000)[::-1],
        index=np.arange(3000) % 1500,
        name=[f"n{i}" for i in range(3000)],
        constant=1.0,
        coded=lambda d: d.a.abs().where(np.arange(3000) % 700 != 699, -999),
        sparse=lambda d: np.where(np.arange(3000) < 1000, np.nan, d.y.shift() > 0),
    )
    data.loc[2000, "g"] = "m\x01"
    agree("y ~ .", data, lazy := write(data, tmp_path))
    said = " ".join(recorded("y ~ .", lazy)[1])
    for part in ("out id", "out name", "out constant", "has -999", "only in typing", "are dropped"):
        assert part in said


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ log(size)", {}),
        ("y ~ far", {}),
        ("y ~ sqrt(g)", {}),
        ("y ~ poly(count, 5)", {}),
        ("y ~ absent", {}),
        ("y ~ a", {"weights": "size"}),
        ("y ~ a", {"weights": "absent"}),
        ("size ~ a", {"family": "gamma"}),
        ("y ~ a + ", {}),
    ],
)
def test_a_fault_in_a_late_row_gives_the_same_error(formula, options, tmp_path):
    data = draw().assign(far=np.where(np.arange(3000) == 2500, np.inf, np.arange(3000)))
    errors = []
    for given in (data, write(data, tmp_path)):
        with pytest.raises(hf.HoliformError) as caught:
            hf.fit(formula, given, **options)
        errors.append((caught.type, str(caught.value)))
    assert errors[0] == errors[1]


@pytest.mark.parametrize("criterion", ["bic", hf.CV(4)])
def test_the_passes_depend_on_neither_rows_nor_sizes(criterion, tmp_path, purposes):
    counts = []
    for n, k in ((1500, 2), (6000, range(1, 7))):
        purposes.clear()
        hf.fit(PLAIN, write(draw(n), tmp_path / str(n)), k, criterion=criterion, n_jobs=2)
        counts.append(len(purposes))
    assert counts[0] == counts[1] <= (4 if criterion == "bic" else 8)


@pytest.mark.parametrize("options", [{}, {"frequencies": "count"}])
def test_folds_of_very_long_data_share_out_every_row(options, tmp_path, monkeypatch):
    monkeypatch.setattr(folds, "MOST_DEALT", 0)
    data = draw()
    options |= {"k": [0, 4], "criterion": hf.CV(5, repeats=2), "n_jobs": 1}
    disk, memory = (hf.fit(PLAIN, x, **options).tuning for x in (write(data, tmp_path), data))
    pd.testing.assert_frame_equal(disk, memory, rtol=0.01)
    assert not np.allclose(disk.loss, memory.loss, rtol=1e-9)


def test_what_a_fit_does_afterwards(tmp_path):
    data = draw(gaps=True)
    disk, memory = agree(PLAIN, data, lazy := write(data, tmp_path / "data"), weights="w")
    reopened = pickle.loads(pickle.dumps(disk))
    for method in (
        lambda x: x.anova(),
        lambda x: x.residuals("studentized").to_frame(),
        lambda x: x.predict(interval="confidence"),
        lambda x: x.predict(lazy).to_frame(),
        lambda x: x.update(k=2).params.to_frame(),
        lambda x: x.why_not("flag").model.params.to_frame(),
        lambda x: x.near_best(20).predict().to_frame(),
        lambda x: pd.DataFrame({k: own.values for k, own in x._source.variables.items()}),
    ):
        for own in (disk, reopened):
            pd.testing.assert_frame_equal(method(own), method(memory))
    disk.save(tmp_path / "model.json")
    assert (tmp_path / "model.json").stat().st_size < 20_000
    for again in (hf.load(tmp_path / "model.json"), reopened):
        assert str(again.summary()) == str(memory.summary())
