"""Everything that touches gurobipy's environment: silence, licences, callbacks and errors."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from holiform.engines.gurobi import interrupts
from holiform.engines.gurobi.parameters import PROOF, Parameters, key
from holiform.errors import EngineError, MissingDependencyError, OptionError, TooLargeError, advice
from holiform.support import cores, forks
from holiform.support.blas import one_blas_thread

_LIMITS = (
    "The licence that comes with gurobipy allows 200 variables with a quadratic objective, and "
    "otherwise 2,000 variables and 2,000 constraints."
)
_WAY_OUT = 'Use engine="native", which needs no licence.'
_LICENCE_FOLDERS = ("/opt/gurobi", "/Library/gurobi", "C:/gurobi")
_LICENCE_PARAMETERS = ("wls", "licenseid", "tokenserver", "computeserver", "cs", "cloud")
_MOST_THREADS = 1024


def import_gurobipy() -> Any:
    try:
        import gurobipy
    except ImportError as error:
        raise MissingDependencyError(
            f"The Gurobi engine needs gurobipy, which cannot be imported ({error}). Install it "
            f'with {_install_command("")}, or use engine="native".'
        ) from error
    return gurobipy


def _install_command(flags: str) -> str:
    return advice(
        python=f"`pip install {flags}gurobipy`", r='install_holiform(source, extras = "gurobi")'
    )


class Session:
    """A started environment, which holds a licence. One thread at a time may use it."""

    def __init__(self, gp: Any, parameters: Parameters) -> None:
        self.gp, self.parameters = gp, parameters
        self._given = {key(name) for name, _ in parameters}
        self._env = gp.Env(empty=True)
        try:
            self._start()
        except BaseException:
            self.close()
            raise
        self._own_threads = self._env.getParam("Threads")

    def _start(self) -> None:
        """What is set before the start overrides a `gurobi.env` file, which the start reads."""
        gp, env = self.gp, self._env
        known = {key(name) for name in dir(gp.GRB.Param)}
        ours = [(name, value) for name, value in PROOF if key(name) in known]
        # Without OutputFlag=0 the start would print the licence's banner.
        for name, value in (("OutputFlag", 0), ("MIPGap", 0), *ours, *self.parameters):
            try:
                env.setParam(name, value)
            except (gp.GurobiError, TypeError, ValueError) as error:
                message = f"Gurobi does not take the parameter {name} as given: {error}"
                raise OptionError(message) from error
        env.start()
        to_console = "logtoconsole" in self._given and env.getParam("LogToConsole")
        if (to_console or env.getParam("LogFile")) and "outputflag" not in self._given:
            env.setParam("LogToConsole", int(to_console))
            env.setParam("OutputFlag", 1)

    def use_threads(self, threads: int) -> None:
        """`Threads` as a keyword comes first, then a stated `n_jobs`, then `gurobi.env`."""
        from_file = self._own_threads and isinstance(threads, cores.Unstated)
        keep = from_file or "threads" in self._given
        self._env.setParam("Threads", self._own_threads if keep else min(threads, _MOST_THREADS))

    def close(self) -> None:
        self._env.dispose()

    def model(self) -> Any:
        return self.gp.Model(env=self._env)

    def optimize(self, model: Any, seconds: float, watch: Callable[[int], bool | None]) -> bool:
        """Solve, calling `watch` at each event until it returns true; say whether it did.

        What `watch` raises, and Ctrl-C, stop the solver and are raised here.
        """
        stopped = False

        def callback(_: Any, where: int) -> None:
            nonlocal stopped
            restore_handler()
            if not catcher.raised:
                stopped = catcher.call(watch, where) or stopped
            if stopped or catcher.raised:
                model.terminate()

        model.Params.TimeLimit = min(seconds, self.gp.GRB.INFINITY)
        model.update()
        with interrupts.Catcher() as catcher, interrupts.own_handler() as restore_handler:
            try:
                model.optimize(callback)
            except self.gp.GurobiError as error:
                raise _explain(self.gp, error, self.parameters, model) from error
        if model.Status == self.gp.GRB.INTERRUPTED and not stopped:
            raise KeyboardInterrupt  # it came before the first event
        return stopped


_idle: list[Session] = []
"""Started environments, kept for the next fold or resample until the call ends."""
_lending = forks.Lock()


def _close_idle() -> None:
    while _idle:
        _idle.pop().close()


one_blas_thread.when_idle(_close_idle)
forks.in_forked_child(_idle.clear)


@contextlib.contextmanager
def open_session(parameters: Parameters, threads: int) -> Iterator[Session]:
    """Borrow an environment, so that a call checks out one licence for each thread."""
    gp = import_gurobipy()
    with one_blas_thread:
        with _lending:
            if session := next((x for x in _idle if x.parameters == parameters), None):
                _idle.remove(session)
        try:
            session = session or Session(gp, parameters)
            try:
                session.use_threads(threads)
                yield session
            finally:
                _idle.append(session)
        except gp.GurobiError as error:
            raise _explain(gp, error, parameters, None) from error


def _explain(gp: Any, error: Any, parameters: Parameters, model: Any) -> Exception:
    codes, size = gp.GRB.Error, ""
    if model is not None:
        quadratic = " with a quadratic objective" if model.NumQNZs else ""
        constraints = model.NumConstrs + model.NumGenConstrs
        size = f" This model has {model.NumVars:,} variables{quadratic}"
        size += f" and {constraints:,} constraints."
    if error.errno == codes.SIZE_LIMIT_EXCEEDED:
        return EngineError(f"The model is too large for this licence. {_LIMITS}{size} {_WAY_OUT}")
    if error.errno == codes.NO_LICENSE:
        cause = f"Gurobi has no valid licence: {str(error).rstrip('.')}."
        return EngineError(f"{cause} {_licence_advice(gp, parameters)}{size} {_WAY_OUT}")
    if error.errno == codes.OUT_OF_MEMORY:
        return TooLargeError(f"Gurobi ran out of memory.{size} {_WAY_OUT}")
    return EngineError(f"Gurobi failed: {error}.{size} {_WAY_OUT}")


def _licence_advice(gp: Any, parameters: Parameters) -> str:
    """A licence of the user's hides the one that comes with gurobipy, even if it is unusable."""
    if given := [name for name, _ in parameters if key(name).startswith(_LICENCE_PARAMETERS)]:
        return f"Check the parameters {', '.join(given)}."
    instead = "to use the licence that comes with gurobipy."
    if named := os.environ.get("GRB_LICENSE_FILE"):
        return f"GRB_LICENSE_FILE names {named}. Mend that file, or unset the variable {instead}"
    release = "".join(map(str, gp.gurobi.version()))
    shared = [folder + suffix for folder in _LICENCE_FOLDERS for suffix in ("", release)]
    for folder in (os.path.expanduser("~"), *shared):
        if os.path.exists(path := Path(folder, "gurobi.lic")):
            return f"Gurobi reads {path}. Mend that file, or move it away {instead}"
    return f"{_install_command('--upgrade ')} renews the one that comes with gurobipy. {_LIMITS}"
