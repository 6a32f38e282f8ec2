"""Known answers on the papers' data."""

import functools
import json
import warnings

import pandas as pd
import pytest

import holiform as hf
from tests.support import SHARED, needs_shared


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
