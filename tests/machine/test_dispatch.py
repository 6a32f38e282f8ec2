"""Dask clusters that are empty, busy or growing."""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pytest

import holiform as hf
from holiform.engines.base import Budget
from holiform.engines.native.runtime import cluster
from holiform.selection.validation.workers import Workers
from holiform.support.dispatch import Dispatcher
from tests.engines.native.test_limits import noise
from tests.selection.posing import frame, pose

distributed = pytest.importorskip("distributed")


@pytest.fixture
def client():
    """Of a cluster with no workers yet. They will be threads of this process."""
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    local["protocol"] = "tcp://"
    with (
        distributed.LocalCluster(
            n_workers=0, threads_per_worker=1, processes=False, **local
        ) as own,
        distributed.Client(own, set_as_default=False) as client,
    ):
        yield client


def grow(client, workers):
    client.cluster.scale(workers)
    client.wait_for_workers(workers, timeout=60)


def finish(dispatcher):
    results, patience = {}, time.monotonic() + 60
    while len(dispatcher):
        assert time.monotonic() < patience
        results.update(dispatcher.collect(0.1))
    return results


def assert_validates_without(executor):
    """The executor takes no call until this has returned, so waiting for it would never end."""
    options = {"k": [1, 2], "criterion": hf.CV(3), "n_jobs": 1}
    alone = hf.fit("y ~ .", frame(), **options)
    model = hf.fit("y ~ .", frame(), time_limit=30, executor=executor, **options)
    assert (model.terms, model.tuning.to_dict()) == (alone.terms, alone.tuning.to_dict())


def test_folds_run_here_if_the_cluster_is_empty_or_busy(client, tick):
    tick(0.1)
    assert_validates_without(client)
    grow(client, 1)
    free = distributed.Event("free", client)
    blocker = client.submit(free.wait)
    try:
        assert_validates_without(client.get_executor())
    finally:
        free.set()
    assert blocker.result(60)


def test_folds_run_here_if_a_pool_is_busy(tick):
    tick(0.1)
    free = Event()
    with ThreadPoolExecutor(1) as pool:
        pool.submit(free.wait)
        try:
            assert_validates_without(pool)
        finally:
            free.set()


@pytest.mark.filterwarnings("ignore::holiform.TimeLimitWarning")
def test_folds_that_overrun_on_a_worker_are_not_waited_for(client):
    grow(client, 1)

    def stuck_on_a_worker(model):
        try:
            return bool(distributed.get_worker()) and distributed.Event("free").wait()
        except ValueError:
            return True

    options = {"criterion": hf.CV(3), "rules": hf.Check(stuck_on_a_worker), "executor": client}
    try:
        assert hf.fit("y ~ .", frame(), [1, 2], time_limit=2, **options).terms
    finally:
        distributed.Event("free", client).set()


@pytest.mark.parametrize("scattering", [True, False])
def test_the_data_stays_out_of_the_task_graph_if_it_can(client, monkeypatch, scattering):
    def timed_out(*_, **__):
        raise TimeoutError

    sent, submit = [], client.submit
    monkeypatch.setattr(client, "submit", lambda f, *x, **y: sent.extend(x) or submit(f, *x, **y))
    if not scattering:
        monkeypatch.setattr(client, "scatter", timed_out)
    with Dispatcher(client, os.urandom(10_000)) as dispatcher:
        dispatcher.submit("tag", len)
        assert not dispatcher.collect(0.1) and not dispatcher.has_started
        grow(client, 1)
        assert finish(dispatcher) == {"tag": 10_000}
    assert list(map(type, sent)) == [distributed.Future if scattering else bytes]


@pytest.mark.filterwarnings("ignore::holiform.TimeLimitWarning")
@pytest.mark.parametrize("as_executor", [False, True])
def test_workers_that_join_during_a_search_are_used(client, monkeypatch, as_executor):
    class AllUsedError(Exception):
        pass

    def collect_and_grow(self, timeout):
        grow(client, 6)
        if len(self) >= 6:
            raise AllUsedError
        return collect(self, timeout)

    collect = Dispatcher.collect
    monkeypatch.setattr("holiform.engines.native.runtime.schedule._AT_HOME", 0.0)
    monkeypatch.setattr(cluster.Dispatcher, "collect", collect_and_grow)
    executor = client.get_executor() if as_executor else client
    with pytest.raises(AllUsedError):
        hf.fit("y ~ .", noise(90, 120), 15, significance=None, time_limit=60, executor=executor)


def pace_of(shared, task, budget):
    return budget.quiet, budget.horizon


def test_a_task_on_an_executor_keeps_the_pace_of_its_stage(client):
    grow(client, 1)
    budget = Budget(executor=client, quiet=0.3, horizon=7)
    with Workers(None, *pose("y ~ .", frame()), budget) as workers:
        assert workers.run(pace_of, "ab", lambda done: None) == dict.fromkeys("ab", (0.3, 7))
