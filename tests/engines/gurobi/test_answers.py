"""Whole calls of `fit` on Gurobi, against answers that owe nothing to holiform."""

import json

import numpy as np
import pandas as pd
import pytest

import holiform as hf
from tests.engines.native.test_enumeration import check_all_sizes, check_size
from tests.oracle import awkward_case, random_case
from tests.support import SHARED, needs_gurobi, needs_shared

pytestmark = needs_gurobi

LIKELIHOODS = [("poisson", "log"), ("binomial", "logit"), ("quasipoisson", "log")]
_REFERENCE = SHARED / "reference" / "validated.json"
VALIDATED = [
    case
    for case in (json.loads(_REFERENCE.read_text()) if _REFERENCE.exists() else ())
    if case["options"]["k"] <= 4 and case["candidates"] <= 26
    # These cut off thousands of subsets each; benchmarks.gurobi_methods checks them.
    if (case["data"], case["options"]["k"])
    not in {("autompg.csv", 4), ("winequality.csv", 4), ("servo.csv", 4)}
]


@pytest.mark.parametrize("seed", range(600, 624))
def test_least_squares_with_rules_and_penalties(seed):
    case, k = random_case(seed, rules=seed % 3 > 0, penalty=seed % 3 < 2), 2 + seed % 3
    check_size(case, k, engine=hf.Gurobi(t_cut=seed % 2 == 0), n_jobs=1)
    if case.enumerate(k, valid=False):  # the closest model too
        assert case.fit(k, engine="gurobi", n_jobs=1).terms == case.fit(k).terms


@pytest.mark.parametrize("seed", range(700, 709))
def test_likelihoods_with_rules_and_penalties(seed):
    case = random_case(seed, LIKELIHOODS[seed % 3], rules=seed % 2, penalty=seed % 4 == 3)
    check_size(case, 2, engine="gurobi", n_jobs=1)


@pytest.mark.parametrize("seed", range(800, 804))
def test_every_size_and_the_best_bic(seed):
    check_all_sizes(random_case(seed, rules=seed % 2), engine="gurobi", n_jobs=1 + seed % 2)


@pytest.mark.parametrize("seed", range(6))
def test_aliased_columns(seed):
    case = awkward_case(seed, rules=seed % 2, penalty=seed == 2)
    check_size(case, 3, engine=hf.Gurobi(t_cut=True), n_jobs=1)
    if seed < 2:
        check_all_sizes(case, engine="gurobi", n_jobs=1)


@pytest.mark.parametrize("seed", range(3))
def test_separating_terms(seed):
    check_size(awkward_case(seed, LIKELIHOODS[seed]), 2, engine="gurobi", n_jobs=1)


@pytest.mark.filterwarnings("ignore::holiform.HoliformWarning")
@pytest.mark.parametrize("options", [{"vcov": "HC0"}, {"frequencies": [1, 9] * 8}], ids=str)
def test_the_t_cut_spares_what_other_standard_errors_admit(options):
    """Rows far out in x err little, so HC0 finds a slope that the classical test does not."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": [-1, 1] * 2 + [0] * 12, "z": rng.normal(size=16)})
    data["y"] = 0.4 * data.x + np.repeat([0.05, 1, 1, 1], 4) * ([-1, -1, 1, 1] * 4)
    engines = (hf.Gurobi(t_cut=True), "native")
    ours, native = (hf.fit("y ~ .", data, 1, engine=x, n_jobs=1, **options) for x in engines)
    assert (ours.status, ours.terms) == (native.status, native.terms)
    assert "vcov" not in options or ours.status == "optimal"


def test_a_saturated_table():
    table = {"r": list("aabb"), "c": list("uvuv"), "n": [50, 10, 12, 60]}
    options = {"family": "poisson", "criterion": "aic", "significance": None, "engine": "gurobi"}
    model = hf.fit("n ~ r*c", table, **options)
    assert (model.status, round(model.aic, 3)) == ("optimal", 28.182)


def test_cross_validation_solves_folds_side_by_side():
    case = random_case(3)
    options = {"criterion": hf.CV(3), "n_jobs": 2}
    ours, native = (case.fit([2, 3], engine=name, **options) for name in ("gurobi", "native"))
    assert ours.terms == native.terms
    pd.testing.assert_frame_equal(ours.tuning, native.tuning)


@needs_shared
@pytest.mark.filterwarnings("ignore::holiform.HoliformWarning")
@pytest.mark.parametrize("case", VALIDATED, ids=lambda c: f"{c['data']} k={c['options']['k']}")
def test_chung_cases(case):
    data = pd.read_csv(SHARED / "data" / case["data"]).drop(columns=case["drop"])
    model = hf.fit(case["formula"], data, engine="gurobi", n_jobs=1, **case["options"])
    assert model.status == case["status"]
    if case["deviance"] is not None:
        assert model.deviance == pytest.approx(case["deviance"], rel=1e-7)
