"""The plain search against enumeration, and its use before anything is compiled."""

import pytest

from holiform.engines.native import first_use
from holiform.engines.native.compiled.entry import Entry
from holiform.engines.plain import Plain
from tests.engines.native.test_enumeration import check_all_sizes, check_size
from tests.oracle import awkward_case, random_case


@pytest.mark.parametrize("seed", range(12))
def test_one_size(seed):
    family = [("gaussian", "identity"), ("poisson", "log"), ("binomial", "logit")][seed % 3]
    case = random_case(seed, family, rules=seed % 2, penalty=seed % 4 == 0)
    check_size(case, 1 + seed % 5, engine=Plain())


@pytest.mark.parametrize("seed", range(100, 104))
def test_every_size(seed):
    check_all_sizes(random_case(seed, rules=seed % 2), engine=Plain())


@pytest.mark.parametrize("seed", range(6))
def test_dependent_columns(seed):
    check_size(awkward_case(seed), 2 + seed % 3, engine=Plain())


def test_an_unfinished_search_gives_a_model_and_a_valid_bound():
    case = random_case(3)
    case.options |= {"significance": None, "residuals": None}
    best, hurried = case.fit(None), case.fit(None, engine=Plain(), time_limit=1e-9)
    assert hurried.status == "feasible"
    assert hurried.bound <= best.bic < hurried.bic


@pytest.fixture
def nothing_compiled(monkeypatch):
    """Gives the entries that were asked for."""
    asked, prepare = [], Entry.prepare
    monkeypatch.setattr(Entry, "is_at_hand", False)
    monkeypatch.setattr(Entry, "prepare", lambda entry: asked.append(entry) or prepare(entry))
    monkeypatch.setattr(first_use.allowance, "seconds", 5.0)
    monkeypatch.setattr(first_use, "_ONE_SEARCH", 600)
    return asked


def test_a_small_first_fit_compiles_nothing(nothing_compiled):
    case = random_case(1)
    first = case.fit(2)
    assert not nothing_compiled
    first_use.allowance.seconds = 0
    assert str(case.fit(2).summary()) == str(first.summary())
    assert nothing_compiled


def test_a_first_fit_that_takes_long_is_compiled_after_all(nothing_compiled, monkeypatch):
    monkeypatch.setattr(first_use, "_ONE_SEARCH", 0)
    assert random_case(1, rules=False).fit(None).status == "optimal"
    assert nothing_compiled
