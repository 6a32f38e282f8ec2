"""Reach the R code of the baselines: through rpy2, or through reticulate when R is the host."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import importlib.metadata
import importlib.util
import os
import re
import shutil
import signal
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from holiform.errors import MissingDependencyError
from holiform.support import forks
from holiform.support.reticulate import evaluate_in_r, inside_r

Runner = Callable[[Mapping[str, str | bytearray]], Mapping[str, Any]]
"""R's `run_baseline`. It takes words, and numbers as the bytes of doubles."""

_LOADER = """function(path) {
  home <- new.env(parent = baseenv())
  sys.source(path, home, keep.source = FALSE)
  home$run_baseline
}"""
_INTERRUPTIBLE = """function(run) {
  force(run)
  function(...) tryCatch(run(list(...)), interrupt = function(condition) list(interrupted = TRUE))
}"""
_LOCK = forks.Lock()
"""R has one thread of its own, so calls from ours take turns."""


def connect() -> Runner:
    """Start R if need be. Raises `MissingDependencyError` with the command that mends it."""
    if inside_r():
        # A second copy of R inside the first would hang, so ask the R that is our host.
        return evaluate_in_r(_LOADER)(str(r_code()))
    with _LOCK:
        return _through_rpy2()


def r_code() -> Path:
    """The file of R code: a wheel has a copy beside this module, and a checkout the original."""
    here = Path(__file__).resolve().parent
    packaged = here / "baselines.R"
    return packaged if packaged.exists() else here.parents[1] / "r_bridge" / "R" / "baselines.R"


@functools.cache
def _through_rpy2() -> Runner:
    r = _start_rpy2()
    loaded = r.evalr(_LOADER, envir=r.baseenv)(r.StrSexpVector([str(r_code())]))
    function = r.evalr(_INTERRUPTIBLE, envir=r.baseenv)(loaded)

    def vector(value: str | bytearray) -> Any:
        if isinstance(value, str):
            return r.StrSexpVector([value])
        return r.FloatSexpVector.from_memoryview(memoryview(value).cast("d"))

    def run(problem: Mapping[str, str | bytearray]) -> Mapping[str, Any]:
        with _LOCK, _passing_interrupts():
            answer = function(**{name: vector(value) for name, value in problem.items()})
            return {name: list(part) for name, part in zip(answer.names, answer, strict=True)}

    return run


@contextlib.contextmanager
def _passing_interrupts() -> Iterator[None]:
    """Let Ctrl-C stop R, and raise it afterwards. Raised inside rpy2's callbacks, it is lost."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    from rpy2.rinterface_lib.openrlib import rlib

    flag, pressed = "UserBreak" if os.name == "nt" else "R_interrupts_pending", []

    def note(*_: object) -> None:
        pressed.append(True)
        setattr(rlib, flag, 1)

    before = signal.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
        if pressed:
            setattr(rlib, flag, 0)
            raise KeyboardInterrupt


@contextlib.contextmanager
def _keeping_interrupt_handler() -> Iterator[None]:
    """R takes Ctrl-C over when it starts, and from a thread rpy2 cannot take it back."""
    handler = signal.getsignal(signal.SIGINT)
    address, number = ctypes.c_void_p, ctypes.c_int
    get = ctypes.PYFUNCTYPE(address, number)(("PyOS_getsig", ctypes.pythonapi))
    put = ctypes.PYFUNCTYPE(address, number, address)(("PyOS_setsig", ctypes.pythonapi))
    native = get(signal.SIGINT)
    try:
        yield
    finally:
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, handler)
        put(signal.SIGINT, native)


@contextlib.contextmanager
def _keeping_library_path() -> Iterator[None]:
    """rpy2 adds the system's folders, from which a child Python would load the wrong libpython."""
    before = os.environ.get("LD_LIBRARY_PATH")
    try:
        yield
    finally:
        if before is None:
            os.environ.pop("LD_LIBRARY_PATH", None)
        else:
            os.environ["LD_LIBRARY_PATH"] = before


def _start_rpy2() -> Any:
    """rpy2's low-level interface, which has no converters for a thread or a user to change."""
    if not (os.environ.get("R_HOME") or shutil.which("R") or sys.platform == "win32"):
        raise MissingDependencyError(
            "compare needs R, and none is on the PATH. Install R and its glmnet package (on "
            "Debian: apt install r-base-dev r-cran-glmnet), or set R_HOME."
        )
    if importlib.util.find_spec("rpy2") is None:
        raise MissingDependencyError(
            f"compare needs rpy2, which is holiform's r extra. {_how_to_install()}"
        )
    try:
        with warnings.catch_warnings(), _keeping_interrupt_handler(), _keeping_library_path():
            warnings.simplefilter("ignore")  # rpy2 remarks on each variable that R's start-up sets
            from rpy2 import rinterface

            rinterface.initr()
    except Exception as error:  # a mismatch with R surfaces as cffi's own error
        raise MissingDependencyError(_mismatch(error)) from error
    return rinterface


def _mismatch(error: Exception) -> str:
    try:
        version = importlib.metadata.version("rpy2")
    except importlib.metadata.PackageNotFoundError:
        version = "(of unknown version)"
    # From 3.6 rpy2 is three distributions that share files, so they must go together.
    remedy = _how_to_install("pip uninstall -y rpy2 rpy2-rinterface rpy2-robjects && ")
    return f"rpy2 {version} cannot load this R ({type(error).__name__}: {error}). {remedy}"


def _how_to_install(first: str = "") -> str:
    """rpy2 3.6 calls functions that came with R 4.5, and R 4.6 needs rpy2 3.6.7."""
    old, new = f'{first}pip install "rpy2==3.5.17"', f'{first}pip install "rpy2>=3.6.7"'
    if (version := _r_version()) is None:
        return f"For R 4.5 or later, run: {new}\nFor an older R, run: {old}"
    return f"For R {version[0]}.{version[1]}, run: {new if version >= (4, 5) else old}"


def _r_version() -> tuple[int, int] | None:
    """Of the R that rpy2 would load."""
    home = os.environ.get("R_HOME")
    try:
        command = [os.path.join(home, "bin", "R") if home else "R", "--version"]
        done = subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=30)
    except (OSError, subprocess.TimeoutExpired):
        return None
    found = re.search(r"R version (\d+)\.(\d+)", done.stdout + done.stderr)
    return (int(found[1]), int(found[2])) if found else None
