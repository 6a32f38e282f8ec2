"""Cases whose every admissible subset R fitted, with R's printed summary of the winner."""

import json

import pandas as pd
import pytest

import holiform as hf
from tests.support import DATA

CASES = json.loads((DATA / "r_cases.json").read_text())


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["about"])
def test_matches_r(case, recwarn):
    model = hf.fit(case["formula"], pd.read_csv(DATA / case["data"]), **case["options"])
    assert model.status == case["status"]
    if case["status"] != "optimal":
        assert [w.category for w in recwarn] == [hf.NoValidModelWarning]
        return
    assert not recwarn.list
    assert (model.terms, model.nobs) == (case["terms"], case["nobs"])
    for name in ("deviance", "aic", "bic"):
        assert getattr(model, name) == pytest.approx(case[name], rel=1e-11)
    for name in ("params", "bse"):
        assert list(getattr(model, name).index) == list(case[name])
        assert getattr(model, name).to_dict() == pytest.approx(case[name], rel=1e-10)
    assert "\n".join(case["summary"]) in str(model.summary())
