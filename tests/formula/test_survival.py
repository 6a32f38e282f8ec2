"""`Surv`, `strata` and factor responses, from the formula to the design and its recipe."""

import numpy as np
import pandas as pd
import pytest

from holiform import DataError, FormulaError
from holiform.matrix.build import build_design
from holiform.matrix.portable import write_formula
from holiform.matrix.recipe import Recipe

DATA = pd.DataFrame(
    {
        "entry": [0.0, 1, 2, 0, 1, 3],
        "time": [5.0, 3, 9, 4, 7, 8],
        "dead": [1, 0, 1, 1, 0, 1],
        "status": [2, 0, 2, 2, 1, 2],
        "x": [0.3, 1.2, -0.4, 2.2, 0.9, 1.5],
        "sex": [2, 1, 1, 2, 2, 1],
        "site": list("baabab"),
    }
)
COLUMNS = DATA[["time", "dead"]].to_numpy()


@pytest.mark.parametrize(
    "left",
    [
        "Surv(time, dead)",
        "Surv(time, dead + 1)",
        "Surv(time, status == 2)",
        "Surv(event = dead, time = time)",
        'Surv(time, dead, type = "right")',
        "Surv(time + 2, dead, origin = 2)",
    ],
)
def test_each_coding_of_the_event_gives_zeros_and_ones(left):
    design = build_design(f"{left} ~ x", DATA)
    assert design.response.kind == "survival"
    np.testing.assert_array_equal(design.response.values, COLUMNS)
    # The second row alone would be read as an event in the coding 1 and 2.
    np.testing.assert_array_equal(design.response_recipe().matrix(DATA[1:2])[0], COLUMNS[1:2])


def test_one_time_is_all_events_and_two_are_an_interval():
    assert build_design("Surv(time) ~ x", DATA).response.values[:, 1].all()
    design = build_design("Surv(entry, time, dead) ~ .", DATA)
    np.testing.assert_array_equal(design.response.values, DATA[["entry", "time", "dead"]])
    assert [c.name for c in design.candidates] == ["status", "x", "sex", "site"]


@pytest.mark.parametrize(
    ("formula", "error", "cause"),
    [
        ("Surv(time, status) ~ x", DataError, "status == 2"),
        ("Surv(time, site) ~ x", DataError, "categories"),
        ("Surv(time, entry, dead) ~ x", DataError, "stop must come after its start"),
        ("Surv(dead == 1, time) ~ x", DataError, "times first"),
        ('Surv(time, dead, type = "left") ~ x', FormulaError, "interval"),
        ('Surv(time, dead, type = "counting") ~ x', FormulaError, "a start, a stop"),
        ("x ~ Surv(time, dead)", FormulaError, "whole response"),
        ("Surv(time, dead) ~ x * strata(sex)", FormulaError, "interaction"),
        ("Surv(time, dead) ~ I(strata(sex))", FormulaError, "term of its own"),
        ("Surv(time, dead) ~ strata(.)", FormulaError, "dot"),
    ],
)
def test_misuse_names_its_cause(formula, error, cause):
    with pytest.raises(error, match=cause):
        build_design(formula, DATA)


@pytest.mark.parametrize(
    ("terms", "levels"),
    [
        ("strata(sex, site)", ["sex=1, site=a", "sex=1, site=b", "sex=2, site=a", "sex=2, site=b"]),
        ("strata(sex) + strata(site)", ["sex=1, a", "sex=1, b", "sex=2, a", "sex=2, b"]),
    ],
)
def test_strata_are_no_candidates_and_are_replayed(terms, levels):
    design = build_design(f"Surv(time, dead) ~ . + {terms}", DATA)
    assert [c.name for c in design.candidates] == ["entry", "status", "x"]
    assert list(design.layout.strata.levels) == levels
    assert design.strata.tolist() == [3, 0, 0, 3, 2, 1]
    assert design.take([4, 0]).strata.tolist() == [2, 3]
    model = design.model([2])
    assert model.formula == f"Surv(time, dead) ~ x + {terms}"
    assert write_formula(model.recipe, "r", "", False) == model.formula
    recipe = Recipe.from_json(model.recipe.to_json())
    assert recipe.matrix({"x": [1.0]})[0].tolist() == [[1, 1]]
    assert recipe.strata_of({"sex": [2.0, None], "site": ["a", "a"]}).tolist() == [2, -1]
    with pytest.raises(DataError, match="never saw"):
        recipe.strata_of({"sex": [3], "site": ["a"]})


def test_a_row_without_a_stratum_is_dropped_even_when_gaps_are_filled():
    data = pd.concat([DATA] * 3, ignore_index=True).astype({"sex": float})
    data.loc[0, "sex"] = np.nan
    design = build_design("Surv(time, dead) ~ x + strata(sex)", data, missing="fill")
    assert design.rows.tolist() == list(range(1, 18))


def test_a_factor_response_keeps_its_levels_and_order():
    response = build_design("ordered(status, levels = c(2, 1, 0)) ~ x", DATA).response
    assert (response.levels, response.ordered) == (("2", "1", "0"), True)
    assert not build_design("factor(status) ~ x", DATA).response.ordered


def test_a_function_may_name_its_package():
    design = build_design(
        "survival::Surv(time, dead) ~ splines::ns(x, 2):stats::poly(entry, 1)", DATA
    )
    assert design.response.kind == "survival"
    assert [c.name for c in design.candidates] == ["ns(x, 2):poly(entry, 1)"]
    with pytest.raises(FormulaError, match="without its package"):
        build_design("time ~ other::log(x)", DATA)


def test_cluster_names_its_replacement():
    with pytest.raises(FormulaError, match="vcov=Cluster"):
        build_design("Surv(time, dead) ~ x + cluster(site)", DATA)
