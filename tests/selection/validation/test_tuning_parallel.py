"""Folds and resamples give the same answers wherever they run, and stop when told to."""

import _thread
import multiprocessing
import os
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import holiform as hf
from holiform.criteria.splits import CV
from holiform.inference.resampling import adjusted_pvalues, stability
from tests.selection.posing import Slow, frame, pose, timeless, tuned

DATA = frame(60, (2, 0.4, 0)).assign(g=list("abc") * 20)
GRID = {"criterion": CV(3), "l2": [0, 3], "k": [1, 2]}


@pytest.fixture(scope="module", params=["threads", "processes", "dask"])
def executor(request):
    if request.param == "dask":
        distributed = pytest.importorskip("distributed")
        options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
        with (
            distributed.LocalCluster(n_workers=2, processes=True, **options) as cluster,
            distributed.Client(cluster, set_as_default=False) as client,
        ):
            yield client
    elif request.param == "processes":
        with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
            yield pool
    else:
        with ThreadPoolExecutor(2) as pool:
            yield pool


def test_an_executor_changes_no_answer(executor):
    alone, spread = ({"n_jobs": 1, "time_limit": None, "executor": e} for e in (None, executor))
    assert timeless(tuned("y ~ .", DATA, **GRID, **spread)) == timeless(
        tuned("y ~ .", DATA, **GRID, **alone)
    )
    pd.testing.assert_series_equal(
        adjusted_pvalues(*pose("y ~ .", DATA, **spread), 6),
        adjusted_pvalues(*pose("y ~ .", DATA, **alone), 6),
    )


def test_checks_run_on_the_executor(executor):
    here = os.getpid(), threading.get_ident()
    elsewhere = hf.Check(lambda model: (os.getpid(), threading.get_ident()) != here)
    result = stability(*pose("y ~ .", DATA, k=1, rules=[elsewhere], executor=executor), 4)
    assert result.attrs["statuses"] == {"optimal": 4}


def test_an_error_on_a_worker_reaches_the_caller(executor):
    broken = hf.Check(lambda model: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        tuned("y ~ .", DATA, rules=[broken], executor=executor, **GRID)


def test_threads_change_no_answer():
    engine = Slow(0.04)
    threaded = tuned("y ~ .", DATA, n_jobs=3, engine=engine, **GRID)
    assert len(engine.threads) > 2
    assert timeless(threaded) == timeless(tuned("y ~ .", DATA, n_jobs=1, engine=Slow(0), **GRID))


def test_checks_stay_on_the_calling_thread():
    threads = set()
    check = hf.Check(lambda model: threads.add(threading.get_ident()) or True)
    tuned("y ~ .", DATA, n_jobs=3, engine=Slow(0.04), rules=[check], **GRID)
    assert threads == {threading.get_ident()}


@pytest.mark.parametrize("resampling", [False, True])
def test_an_interrupt_ends_the_searches_on_every_thread(resampling):
    class Interrupting(Slow):
        once = threading.Lock()

        def needs(self, problem):
            if threading.current_thread() is threading.main_thread():
                return 0.04
            if len(self.running) > 1 and self.once.acquire(blocking=False):
                _thread.interrupt_main()
            return self.seconds

    engine = Interrupting(60)
    design, options = pose("y ~ .", DATA, n_jobs=2, engine=engine, time_limit=None, **GRID)
    with pytest.raises(KeyboardInterrupt):
        if resampling:
            stability(design, options)
        else:
            tuned("y ~ .", DATA, n_jobs=2, engine=engine, time_limit=None, **GRID)
    patience = time.monotonic() + 20
    while any(thread.name.startswith("holiform_") for thread in threading.enumerate()):
        assert time.monotonic() < patience
        time.sleep(0.01)


def test_progress_is_shown_only_when_wanted(capsys):
    tuned("y ~ .", DATA, **GRID)
    stability(*pose("y ~ .", DATA), 2)
    assert capsys.readouterr() == ("", "")
    tuned("y ~ .", DATA, progress=True, **GRID)
    assert "of 6 searches" in capsys.readouterr().err
    stability(*pose("y ~ .", DATA, progress=True), 2)
    assert "of 2 resamples" in capsys.readouterr().err


def test_blas_is_held_to_one_thread_and_then_released():
    def blas_threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    seen = set()
    check = hf.Check(lambda model: seen.update(blas_threads()) or True)
    with threadpool_limits(2):
        before = blas_threads()
        stability(*pose("y ~ .", DATA, k=1, criterion=CV(2), rules=[check]), 2)
        assert seen <= {1}
        assert blas_threads() == before
