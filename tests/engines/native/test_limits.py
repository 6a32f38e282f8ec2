"""Time limits, Ctrl-C, progress, memory and executors."""

import multiprocessing
import os
import select
import signal
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import holiform as hf
from holiform.engines.native.runtime import cluster
from holiform.engines.native.runtime.ledger import Ledger

posix = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux signals and limits")

ENDLESS = """
import numpy as np, pandas as pd, holiform as hf
data = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 151))).add_prefix("x")
hf.fit("x0 ~ x1 + x2", data, k=1, significance=None)
"""


def noise(p, n=100, seed=0):
    """Pure noise, on which bounds prune least."""
    rng = np.random.default_rng(seed)
    return pd.DataFrame(rng.normal(size=(n, p))).add_prefix("x").assign(y=rng.normal(size=n))


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("k", [9, None, range(7, 10)], ids=str)
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_the_gap_is_true_wherever_the_search_stops(family, k, n_jobs, monkeypatch):
    data = noise(40 if family == "gaussian" else 26)
    if family == "poisson":
        data["y"] = np.round(np.exp(1 + data.y / 2))
    options = {"family": family, "significance": None, "criterion": "aic", "n_jobs": n_jobs}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hf.OverdispersionWarning)
        best = hf.fit("y ~ .", data, k, **options)
        monkeypatch.setattr("holiform.engines.native.runtime.worker._WORK", 3000)
        monkeypatch.setattr("holiform.engines.native.runtime.threads._SLICE", 0.0)
        monkeypatch.setattr("holiform.engines.native.runtime.threads._ALONE", 0.0)
        with pytest.warns(hf.TimeLimitWarning, match="not proved best"):
            early = hf.fit("y ~ .", data, k, time_limit=1e-6, **options)
    assert (best.status, best.gap, early.status) == ("optimal", 0, "feasible")
    assert 0 < early.gap <= 1
    if k == 9:
        assert early.deviance * (1 - early.gap) <= best.deviance <= early.deviance * (1 + 1e-9)
    assert best.aic <= early.aic + 1e-6


def test_time_out_with_nothing_valid_gives_the_closest():
    with pytest.warns(hf.NoValidModelWarning, match="time limit"):
        model = hf.fit("y ~ .", noise(80), k=15, significance=1e-9, time_limit=0.5)
    assert (model.status, len(model.terms)) == ("unknown", 15)


def test_a_hard_size_does_not_starve_the_easy_ones(tick):
    tick(0.003)
    data = noise(80)
    with pytest.warns(hf.TimeLimitWarning):
        path = hf.fit("y ~ .", data, [1, 2, 3, 25], significance=0.1, time_limit=3).path
    assert list(path["status"][:3]) == ["optimal"] * 3
    assert path["terms"][3] == hf.fit("y ~ .", data, 3, significance=0.1).terms


def test_an_unfinished_search_finds_a_planted_model_among_thousands_of_columns(tick):
    tick(0.003)
    data = noise(2000, n=120)
    planted = [f"x{j}" for j in range(0, 2000, 400)]
    data["y"] += 2 * data[planted].sum(axis=1)
    with pytest.warns(hf.TimeLimitWarning):
        assert hf.fit("y ~ .", data, k=5, time_limit=3).terms == planted


def test_a_check_that_rejects_a_whole_branch_does_not_trap_the_search():
    data, options = noise(50), {"significance": None, "time_limit": 30}
    checked = hf.fit("y ~ .", data, rules=[hf.Check(lambda model: "x3" in model.terms)], **options)
    assert checked.status == "optimal"
    assert checked.terms == hf.fit("y ~ .", data, include="x3", **options).terms


def test_a_users_error_passes_through_and_checks_run_on_the_calling_thread(monkeypatch):
    monkeypatch.setattr("holiform.engines.native.runtime.threads._ALONE", 0.0)
    seen = []

    def check(model):
        seen.append(threading.current_thread())
        return 1 / (20 - len(seen)) < 0

    with pytest.raises(ZeroDivisionError):
        hf.fit("y ~ .", noise(30), k=6, significance=None, rules=[hf.Check(check)], n_jobs=2)
    assert set(seen) == {threading.current_thread()}


@posix
def test_a_terminal_shows_progress_and_takes_ctrl_c():
    import pty
    import termios

    code = ENDLESS + "hf.fit('x0 ~ .', data, k=20, significance=None, time_limit=600)"
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 100)) if hasattr(termios, "tcsetwinsize") else None
    with subprocess.Popen([sys.executable, "-c", code], stderr=theirs) as process:
        try:
            screen = b""
            while b"gap" not in screen:
                assert select.select([ours], [], [], 120)[0], screen
                screen += os.read(ours, 4096)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == -signal.SIGINT
        finally:
            process.kill()
    assert b"best deviance" in screen


def test_a_fit_prints_nothing_unless_asked(capfd):
    with pytest.warns(hf.TimeLimitWarning):
        hf.fit("y ~ .", noise(80), k=15, significance=None, time_limit=2.5)
    assert capfd.readouterr() == ("", "")


@posix
def test_too_large_a_problem_is_refused_under_a_memory_cap():
    code = f"""{ENDLESS}
import resource
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**29, resource.RLIM_INFINITY))
wide = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 4001))).add_prefix("x")
try:
    hf.fit("x0 ~ .", wide, k=3, n_jobs=2)
except hf.HoliformError as error:
    print(isinstance(error, MemoryError), error)
"""
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert printed.startswith("True A search of 4,000 columns on 20 rows needs about")


@pytest.fixture
def rounds(monkeypatch):
    """Send every search to the executor at once, and list what comes back."""
    monkeypatch.setattr("holiform.engines.native.runtime.schedule._AT_HOME", 0.0)
    collected, collect = [], cluster.Dispatcher.collect

    def listing(self, timeout):
        collected.extend(results := collect(self, timeout))
        return results

    monkeypatch.setattr(cluster.Dispatcher, "collect", listing)
    return collected


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as workers,
        distributed.Client(workers) as client,
    ):
        yield client


def assert_same_on(executor, **options):
    data, options = noise(50), {"k": 9, "significance": 0.2, "nbest": 3, **options}
    alone = hf.fit("y ~ .", data, n_jobs=1, **options)
    spread = hf.fit("y ~ .", data, executor=executor, **options)
    assert spread.status == "optimal"
    assert list(spread.runners_up["terms"]) == list(alone.runners_up["terms"])


@pytest.mark.parametrize("processes", [False, True])
def test_an_executor_gives_the_same_answer(processes, rounds):
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(2, spawn) if processes else ThreadPoolExecutor(2) as executor:
        assert_same_on(executor)
        assert_same_on(executor, k=None, rules=[hf.Check(lambda model: len(model.terms) != 1)])
    assert rounds


def test_dask_gives_the_same_answer_though_a_worker_is_killed(client, rounds, monkeypatch):
    pids, enter = list(client.run(os.getpid).values()), Ledger.enter

    def enter_and_kill(self, finds):
        if rounds and len(pids) == 2:
            os.kill(pids.pop(), signal.SIGKILL)
        enter(self, finds)

    monkeypatch.setattr(Ledger, "enter", enter_and_kill)
    data, options = noise(62, n=120), {"k": 12, "significance": None, "time_limit": None}
    alone = hf.fit("y ~ .", data, n_jobs=1, **options)
    spread = hf.fit("y ~ .", data, executor=client, **options)
    assert (spread.status, spread.terms) == ("optimal", alone.terms)
    assert len(pids) == 1 and len(rounds) > 1


def test_dask_keeps_the_time_limit_and_ctrl_c(client, rounds, monkeypatch, tick):
    tick(0.005)
    data, options = noise(150, n=200), {"k": 20, "significance": None, "executor": client}
    with pytest.warns(hf.TimeLimitWarning):
        assert 0 < hf.fit("y ~ .", data, time_limit=2, **options).gap < 1
    rounds.clear()
    monkeypatch.setattr(Ledger, "enter", lambda *_: rounds and signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        hf.fit("y ~ .", data, time_limit=None, **options)
    assert client.submit(abs, -1).result() == 1
