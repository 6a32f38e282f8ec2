"""The benchmarks still run. Nothing here looks at their times."""

import subprocess
import sys

import pytest

from tests.support import ROOT, needs_gurobi, needs_r, needs_shared

STUDIES = ("growth", "holistic_study", "inference", "poisson_study", "relations", "tables")


@needs_shared
@pytest.mark.parametrize(
    "command",
    [
        "speed small",
        "real_tables --quick",
        "families --quick",
        "fractional --quick",
        "rules --quick",
        "scale --quick",
        "on_disk --quick",
        *(f"{study} --quick" for study in STUDIES),
        pytest.param("gurobi_methods --quick", marks=needs_gurobi),
        pytest.param("prediction --quick", marks=needs_r),
        pytest.param("baselines --quick", marks=needs_r),
    ],
)
def test_a_benchmark_prints_a_table(command):
    words = [sys.executable, "-m", *f"benchmarks.{command}".split()]
    done = subprocess.run(words, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "| --- |" in done.stdout
