"""Starting R, in processes of their own, since it starts only once in each."""

import os
import subprocess
import sys

import pytest

from tests.support import needs_r

CALL = """
import holiform as hf
data = {"y": [3, 5, 4, 9, 8, 13, 11, 17], "x": range(8), "z": [2, 7, 1, 8, 3, 9, 4, 6]}
def call():
    try:
        print(hf.compare("y ~ x + z", data, 1).terms.tolist())
    except hf.HoliformError as error:
        print(type(error).__name__, error)
"""


def python(code, **changes):
    env = {**os.environ, **changes}
    done = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def test_importing_holiform_leaves_rpy2_alone():
    assert python("import holiform, sys; print('rpy2' in sys.modules)") == "False\n"


def test_without_r_the_error_says_how_to_get_it():
    said = python(CALL + "call()", PATH="", R_HOME="")
    assert said.startswith("MissingDependencyError compare needs R")


@needs_r
def test_starting_r_leaves_the_library_path_of_child_processes_alone():
    pytest.importorskip("rpy2")
    said = python(
        CALL + "call(); import os; os.system('echo $LD_LIBRARY_PATH')", LD_LIBRARY_PATH="/x"
    )
    assert "/x" in said.splitlines()


@pytest.fixture(params=[("4.2.2", "rpy2==3.5.17"), ("4.6.1", "rpy2>=3.6.7")], ids=str)
def some_r(request, tmp_path):
    """The home of an R that only tells its version, and the command for its rpy2."""
    version, requirement = request.param
    program = tmp_path / "R" / "bin" / "R"
    program.parent.mkdir(parents=True)
    program.write_text(f"#!/bin/sh\necho 'R version {version} (2026-01-01)'\n")
    program.chmod(0o755)
    return str(tmp_path / "R"), f'pip install "{requirement}"'


def test_without_rpy2_the_error_gives_the_command(some_r):
    home, command = some_r
    said = python("import sys; sys.modules['rpy2'] = None" + CALL + "call()", R_HOME=home)
    assert said.endswith(f"run: {command}\n")


@pytest.mark.parametrize("version", ["3.6.9", "3.5.17"])
def test_an_rpy2_that_cannot_load_this_r_gets_the_command_that_mends_it(tmp_path, version, some_r):
    home, command = some_r
    files = {
        "rpy2/__init__.py": "",
        "rpy2/rinterface.py": "raise type('error', (Exception,), {})('symbol not found in libR')",
        f"rpy2-{version}.dist-info/METADATA": f"Name: rpy2\nVersion: {version}\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    code = f"import sys; sys.path.insert(0, {str(tmp_path)!r})" + CALL + "call()"
    said = python(code, R_HOME=home)
    assert said.startswith(f"MissingDependencyError rpy2 {version} cannot load this R")
    assert said.endswith(f"run: pip uninstall -y rpy2 rpy2-rinterface rpy2-robjects && {command}\n")


@pytest.mark.usefixtures("live_r")
def test_threads_may_start_r_and_share_it_in_silence():
    code = """
import threading
threads = [threading.Thread(target=call) for _ in range(3)]
for thread in threads: thread.start()
for thread in threads: thread.join()
import os, signal, time
try:
    os.kill(os.getpid(), signal.SIGINT)
    time.sleep(30)
except KeyboardInterrupt:
    call()
"""
    assert python(CALL + code).count(str([["x"]] * 5)) == 4


@pytest.mark.usefixtures("live_r")
def test_ctrl_c_stops_r_and_the_next_call_works():
    code = """
import os, signal, threading
import numpy as np
from holiform.baselines.r_session import connect
noise = np.random.default_rng(0).standard_normal((301, 2000))
numbers = {"y": noise[0], "values": noise[1:], "weights": np.ones(2000), "intercept": 1}
numbers |= {"widths": [1] * 300, "orders": [1] * 300, "is_factor": [0] * 300}
numbers |= {"members": range(1, 301), "size": 300, "time_limit": 120}
problem = {name: bytearray(np.array(x, float).tobytes()) for name, x in numbers.items()}
run = connect()
threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
try:
    run(problem | {"method": "step", "family": "gaussian", "link": "identity"})
except KeyboardInterrupt:
    call()
"""
    assert python(CALL + code) == f"{[['x']] * 5}\n"
