import pytest

from holiform.data import lazy
from holiform.streaming import passes


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    """Makes a table of a few thousand rows count as large."""
    monkeypatch.setattr(lazy, "MOST_COLLECTED", 0)
    monkeypatch.setattr(passes, "_MOST_ROWS", 600)


@pytest.fixture
def purposes(monkeypatch):
    """The purpose of each pass so far."""
    made, each = [], passes.Passes.each

    def counted(self, job, tick=None):
        made.append(job.purpose)
        return each(self, job, tick)

    monkeypatch.setattr(passes.Passes, "each", counted)
    return made
