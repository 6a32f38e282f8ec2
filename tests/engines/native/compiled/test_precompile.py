"""`precompile` leaves nothing for a later fit to compile."""

import pytest

import holiform as hf
from holiform.engines.native.compiled import cache
from holiform.engines.native.compiled.entry import Entry
from tests.engines.native.compiled.test_cache import KERNELS, define, run
from tests.oracle import random_case


@pytest.fixture
def asked(monkeypatch):
    """The entries that are stored, and those that fits prepare."""
    stored, prepared, prepare = [], [], Entry.prepare
    monkeypatch.setattr(Entry, "store", lambda entry: stored.append(entry))
    monkeypatch.setattr(Entry, "prepare", lambda entry: prepared.append(entry) or prepare(entry))
    return stored, prepared


@pytest.mark.parametrize("family", [("gaussian", "identity"), ("binomial", "probit")])
def test_it_covers_what_a_fit_uses(asked, family):
    hf.precompile(family[0])
    case = random_case(1, family)
    case.options |= {"residuals": 0.01} if family[0] == "gaussian" else {}
    case.fit(None)
    assert set() < set(asked[1]) <= set(asked[0])


def test_only_the_named_families_are_compiled(asked):
    hf.precompile(["poisson", "quasipoisson"])
    assert len(asked[0]) == 3  # the tree, the local search, and least squares for long data
    hf.precompile()
    assert len(asked[0]) > 15


@pytest.mark.parametrize(("given", "error"), [("poison", hf.OptionError), (3, TypeError)])
def test_bad_names(given, error):
    with pytest.raises(error, match=r"poison|must be names"):
        hf.precompile(given)


def test_code_that_is_loaded_is_stored_too(tmp_path, monkeypatch):
    space = define(KERNELS)
    entry = Entry(space["answer"], "a test", space["Outer"])
    (tmp_path / "file").touch()
    monkeypatch.setattr(cache, "folders", lambda: [tmp_path / "file" / "below"])
    with pytest.raises(hf.EngineError, match="Set NUMBA_CACHE_DIR"):
        entry.store()
    assert entry.ready
    monkeypatch.setattr(cache, "folders", lambda: [tmp_path])
    entry.store()
    assert run() == (21, True)
