"""What tests share: their data, and the marks for tests that need more than Python."""

import importlib.util
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
DATA = ROOT / "tests" / "fixtures"
SHARED = ROOT.parent / "shared"

needs_r = pytest.mark.skipif(shutil.which("Rscript") is None, reason="R is not installed")
needs_gurobi = pytest.mark.skipif(
    importlib.util.find_spec("gurobipy") is None, reason="gurobipy is not installed"
)
needs_shared = pytest.mark.skipif(
    not (SHARED / "data").is_dir(), reason="the papers' data sets are not in ../shared"
)


def run_r(code, cwd=None):
    """What an R script prints."""
    done = subprocess.run(
        ["Rscript", "--vanilla", "-"], input=code, cwd=cwd, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout
