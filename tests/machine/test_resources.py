"""Memory, cores and BLAS threads, as `holiform.support` finds and leaves them."""

import math
import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from types import SimpleNamespace

import psutil
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import holiform as hf
from holiform.support import cgroups, cores, forks, memory
from holiform.support.blas import one_blas_thread
from tests.selection.posing import frame

GIB = 2**30
VERSION_1 = "5:memory:/slurm/job/step\n4:cpu,cpuacct:/slurm/job/step\n0::/\n"
MOUNTS_1 = (
    "1 0 0:1 / {0}/memory rw - cgroup cgroup rw,memory\n"
    "2 0 0:2 / {0}/cpu rw shared:3 - cgroup cgroup rw,cpu,cpuacct\n"
)
MACHINES = {
    "version 1, with the limits on an ancestor": (VERSION_1, MOUNTS_1, {
        "memory/slurm/job/step/memory.limit_in_bytes": 2**63 - 4096,
        "memory/slurm/job/memory.limit_in_bytes": 4 * GIB,
        "memory/slurm/job/memory.stat": f"rss 0\ntotal_cache {GIB}\ntotal_rss {GIB}",
        "cpu/slurm/job/step/cpu.cfs_quota_us": -1,
        "cpu/slurm/job/step/cpu.cfs_period_us": 100_000,
        "cpu/slurm/cpu.cfs_quota_us": 250_000,
        "cpu/slurm/cpu.cfs_period_us": 100_000,
    }),
    "version 1, with a container's group as the root": (
        VERSION_1, MOUNTS_1.replace(" / ", " /slurm/job/step "), {
        "memory/memory.limit_in_bytes": 3 * GIB,
        "cpu/cpu.cfs_quota_us": 300_000,
        "cpu/cpu.cfs_period_us": 100_000,
    }),
    "version 2, with the tighter limits on an ancestor": (
        "0::/job/step\n", "1 0 0:1 / {0}/a\\040b rw - cgroup2 cgroup2 rw\n", {
        "a b/job/step/memory.max": 5 * GIB,
        "a b/job/step/cpu.max": "max 100000",
        "a b/job/memory.max": 6 * GIB,
        "a b/job/memory.stat": f"anon {2 * GIB}\nfile {2 * GIB}\nshmem {GIB}",
        "a b/job/cpu.max": "150000 50000",
    }),
}  # fmt: skip


@pytest.fixture
def host(tmp_path, monkeypatch):
    """A machine of 16 cores with 64 GiB free, whose files of control groups are in a folder."""
    monkeypatch.setattr(cgroups, "_PROCESS", tmp_path)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=64 * GIB))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    return tmp_path


@pytest.mark.parametrize("name", MACHINES)
def test_the_limits_of_a_control_group_hold(host, name):
    groups, mounts, files = MACHINES[name]
    for path, content in ({"cgroup": groups, "mountinfo": mounts.format(host)} | files).items():
        (host / path).parent.mkdir(parents=True, exist_ok=True)
        (host / path).write_text(f"{content}".rstrip() + "\n")
    assert (memory.available(), cores.read_jobs(None)) == (3 * GIB, 3)
    with pytest.raises(hf.TooLargeError, match=r"3\.00 GiB are available"):
        memory.require(4 * GIB, "This", "")


def test_the_guard_holds_with_no_control_groups_or_resource_limits(host, monkeypatch):
    monkeypatch.setattr(memory, "sys", SimpleNamespace(platform="win32"))
    assert (memory.available(), cgroups.cpu_quota()) == (64 * GIB, math.inf)


def test_a_negative_n_jobs_counts_back_from_all_cores(host):
    assert [cores.read_jobs(n) for n in (None, -1, -2, -2.0, -99, 3)] == [16, 16, 15, 15, 1, 3]
    for wrong in (0, 1.5, -math.inf):
        with pytest.raises(hf.OptionError, match="n_jobs"):
            cores.read_jobs(wrong)


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def limit_and_lift():
    with LOCK, one_blas_thread:
        inside = blas_threads()
    return inside, blas_threads()


LOCK = forks.Lock()


@pytest.mark.skipif(sys.platform != "linux", reason="needs a safe fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_workers_that_a_fit_forked_inherit_no_limit_and_no_held_lock():
    fork = multiprocessing.get_context("fork")
    with threadpool_limits(2, "blas"), ProcessPoolExecutor(2, fork) as pool:
        with LOCK:
            hf.fit("y ~ .", frame(), criterion=hf.CV(2), executor=pool)
        assert pool.submit(blas_threads).result(60) == {2}
        assert pool.submit(limit_and_lift).result(60) == ({1}, {2})
