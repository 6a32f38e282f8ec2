"""A GLM on disk gives what it gives in memory, and says "optimal" only when that is proved."""

import itertools

import numpy as np
import pandas as pd
import pytest

import holiform as hf
from holiform.engines.base import Budget
from holiform.engines.plain import Plain
from holiform.engines.quadratic import curvature_rate
from holiform.families.family import find_family
from holiform.fitting.subset import estimate
from holiform.streaming.quadratic import quadratic_of
from tests.streaming.tables import agree, draw, recorded, write

TERMS = "a + b + c + size + g + flag"
CASES = {
    "logit": (f"hit ~ {TERMS}", {"family": "binomial", "nbest": 3}),
    "probit": (f"hit ~ {TERMS}", {"family": "binomial", "link": "probit", "k": [2, 4]}),
    "cloglog": (f"hit ~ 0 + {TERMS}", {"family": "binomial", "link": "cloglog", "weights": "w"}),
    "heavy weights": ("hit ~ a + b", {"family": "binomial", "weights": "heavy"}),
    "trials": (f"cbind(events, count - 1) ~ {TERMS}", {"family": "quasibinomial", "k": 3}),
    "poisson": (
        f"events ~ {TERMS} + a:g + offset(log(count))",
        {"family": "poisson", "rules": [hf.MaxVIF(1.1)], "include": "flag"},
    ),
    "gamma": (f"amount ~ {TERMS}", {"family": "gamma", "weights": "w", "frequencies": "count"}),
    "tweedie": (f"events ~ {TERMS}", {"family": "tweedie", "power": 1.3, "criterion": "aic"}),
    "no valid model": ("hit ~ a + flag + count + w", {"family": "binomial", "k": 3}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_answer_is_that_in_memory(case, tmp_path):
    data, (formula, options) = draw(2000, gaps=True), CASES[case]
    data["heavy"] = np.linspace(0.5, 20, 2000)
    agree(formula, data, write(data, tmp_path), 1e-7, engine=Plain(), **options)


def test_a_level_that_separates_and_a_column_that_repeats(tmp_path):
    data = draw(2000).assign(twin=lambda d: 2 * d.a)
    data.loc[data.g == "b", "hit"] = 0
    disk, memory = (
        recorded("hit ~ a + b + g + twin", x, family="binomial", engine=Plain())
        for x in (write(data, tmp_path), data)
    )
    assert disk[1] == memory[1] and disk[1]
    assert (disk[0].formula, disk[0].status) == (memory[0].formula, "optimal")
    assert disk[0].deviance == pytest.approx(memory[0].deviance, 1e-7)
    pd.testing.assert_frame_equal(disk[0].diagnostics, memory[0].diagnostics, rtol=1e-4)


def signals(n, strengths, seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, len(strengths))) + rng.standard_normal((n, 1)) / 2
    hit = rng.random(n) < 1 / (1 + np.exp(-X @ strengths))
    return pd.DataFrame(X).add_prefix("x").assign(hit=hit.astype(int))


@pytest.mark.parametrize("k", [None, 2])
def test_a_proof_fits_few_of_the_subsets(k, tmp_path, purposes):
    data = signals(4000, [1, -0.8, 0.6, 0.4, *[0] * 12], 1)
    disk = recorded("hit ~ .", write(data, tmp_path), k=k, family="binomial")[0]
    memory = recorded("hit ~ .", data, k=k, family="binomial")[0]
    assert (disk.terms, disk.status) == (memory.terms, "optimal")
    assert len(purposes) < 30
    assert disk._source.selection.nodes < 20


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_the_bound_is_under_every_deviance(link, tmp_path):
    data = signals(3000, [1, 0.3, 0.1, 0], 2)
    sources = (
        recorded("hit ~ .", x, k=1, family="binomial", link=link, engine=Plain())[0]._source
        for x in (write(data, tmp_path), data)
    )
    disk, memory = (source.options.problem(source.design).sample for source in sources)
    quadratic, rises = quadratic_of(disk.fits, disk.fits.fitted(np.arange(4))), []
    for subset in itertools.chain(*(itertools.combinations(range(4), k) for k in range(4))):
        columns = np.array(subset, int)
        bound, deviance = (
            quadratic.lower(quadratic.excess(columns)),
            estimate(memory, columns).deviance,
        )
        rises.append((bound - quadratic.deviance) / (deviance - quadratic.deviance))
    assert 0 < min(rises) <= max(rises) <= 1
    assert link != "logit" or max(rises) > 0.8


@pytest.mark.parametrize(
    "family",
    [
        *(find_family("binomial", link) for link in ("logit", "probit", "cloglog")),
        *map(find_family, ("poisson", "gamma")),
        find_family("tweedie", power=1.1),
    ],
    ids=lambda family: f"{family.name}-{family.link.name}",
)
def test_no_curvature_changes_faster_than_its_rate(family):
    eta = np.linspace(-5, 5, 2001)
    for y in (0.3, 1.0) if family.name == "gamma" else (0.0, 0.3, 1.0):
        rates = np.abs(np.gradient(np.log(family.curves(eta, y + 0 * eta)[2]), eta))
        assert (rates <= [1.005 * curvature_rate(family, abs(x)) for x in eta]).all()


@pytest.mark.parametrize("ticks", [0, 25, 60])
def test_out_of_time_it_gives_a_valid_model_and_a_true_bound(ticks, tmp_path, monkeypatch):
    data = signals(2000, [0.5] * 8, 3)
    best = recorded("hit ~ .", data, k=4, family="binomial", engine=Plain())[0]
    left = itertools.count(ticks, -1)
    monkeypatch.setattr(Budget, "remaining", lambda *_: 100.0 * (next(left) > 0))
    model, said = recorded("hit ~ .", write(data, tmp_path), k=4, family="binomial", time_limit=900)
    monkeypatch.undo()
    assert model.status == "feasible" and any("proved" in x or "time" in x for x in said)
    assert model.deviance * (1 - model.gap) <= best.deviance <= model.deviance * (1 + 1e-9)
    again = recorded(model.formula, data, k=4, family="binomial", engine=Plain())[0]
    assert again.status == "optimal"
    pd.testing.assert_series_equal(model.params, again.params)
