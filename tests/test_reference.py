"""Known answers on the papers' data, and on public tables."""

import functools
import json
import warnings

import pandas as pd
import pytest

import holiform as hf
from tests.support import ROOT, SHARED, needs_shared

FIXTURES = ROOT / "tests" / "fixtures"


def cases(name):
    path = SHARED / "reference" / f"{name}.json"
    listed = (
        json.loads(path.read_text()) if path.exists() else [{"data": name, "options": {"k": 0}}]
    )
    return [pytest.param(case, id=f"{case['data']} k={case['options']['k']}") for case in listed]


@functools.cache
def read(name):
    return pd.read_csv(SHARED / "data" / name)


@needs_shared
@pytest.mark.parametrize("case", cases("validated") + cases("best_subset"))
def test_reference_case(case):
    data = read(case["data"]).drop(columns=case["drop"])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = hf.fit(case["formula"], data, time_limit=300, **case["options"])
    assert model.status == case["status"]
    warned = hf.NoValidModelWarning in {warning.category for warning in caught}
    assert warned == (case["status"] == "infeasible")
    if case["deviance"] is not None:
        assert model.deviance == pytest.approx(case["deviance"], rel=1e-7)
    if "deviance_without_tests" in case:
        unchecked = model._source.selection.unchecked
        assert unchecked.deviance == pytest.approx(case["deviance_without_tests"], rel=1e-7)


@pytest.mark.parametrize(
    "case", json.loads((FIXTURES / "families.json").read_text()), ids=lambda case: case["item"]
)
def test_other_families_match_rs_enumeration(case, public_table):
    data = public_table(f"{case['package']}::{case['item']}").dropna()
    model = hf.fit(case["formula"], data, **case["options"])
    assert (model.terms, model.status) == (case["terms"], "optimal")
    assert (model.llf, model.aic) == pytest.approx((case["llf"], case["aic"]), rel=1e-9)
    assert model.params.to_dict() == pytest.approx(case["params"], abs=1e-4)
    if "theta" in case:
        assert model.theta == pytest.approx(case["theta"], rel=1e-6)
    if "thresholds" in case:
        assert model.thresholds.to_dict() == pytest.approx(case["thresholds"], abs=1e-4)
