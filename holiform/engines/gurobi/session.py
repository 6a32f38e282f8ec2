"""Everything that touches gurobipy's environment: silence, licences, callbacks and errors."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

from holiform.errors import EngineError, MissingDependencyError, OptionError, TooLargeError

Parameters = tuple[tuple[str, float | str], ...]

_LIMITS = (
    "The licence that comes with gurobipy allows 200 variables with a quadratic objective, and "
    "otherwise 2,000 variables and 2,000 constraints."
)
_WAY_OUT = 'Use engine="native", which needs no licence.'


def import_gurobipy() -> Any:
    try:
        import gurobipy
    except ImportError as error:
        raise MissingDependencyError(
            f"The Gurobi engine needs gurobipy, which cannot be imported ({error}). Install it "
            'with `pip install gurobipy`, or use engine="native".'
        ) from error
    return gurobipy


class Session:
    """A started environment. One thread uses it, so folds can be solved side by side."""

    def __init__(self, gp: Any, env: Any) -> None:
        self.gp, self._env = gp, env

    def model(self) -> Any:
        return self.gp.Model(env=self._env)

    def optimize(self, model: Any, seconds: float, watch: Callable[[int], bool | None]) -> bool:
        """Solve, calling `watch` at each event until it returns true; say whether it did.

        gurobipy swallows what a callback raises and turns Ctrl-C into a status. Both are raised.
        """
        raised: list[BaseException] = []
        stopped = False

        def callback(_: Any, where: int) -> None:
            nonlocal stopped
            if raised:
                return
            try:
                stopped = bool(watch(where)) or stopped
            except BaseException as error:
                raised.append(error)
            if stopped or raised:
                model.terminate()

        model.Params.TimeLimit = min(seconds, self.gp.GRB.INFINITY)
        try:
            model.optimize(callback)
        except self.gp.GurobiError as error:
            if not raised:
                raise _explain(self.gp, error, model) from error
        if raised:
            raise raised[0]
        if model.Status == self.gp.GRB.INTERRUPTED and not stopped:
            raise KeyboardInterrupt
        return stopped


@contextlib.contextmanager
def open_session(parameters: Parameters, threads: int) -> Iterator[Session]:
    gp = import_gurobipy()
    defaults: Parameters = (
        ("OutputFlag", 0),  # before the start, which otherwise prints the licence's banner
        ("Threads", min(threads, 1024)),
        ("MIPGap", 0),
        ("DualReductions", 0),  # so that "infeasible" never means "or unbounded"
        ("OptimalityTol", 1e-9),
    )
    try:
        with gp.Env(empty=True) as env:
            for name, value in defaults + parameters:
                _set(gp, env, name, value)
            env.start()
            yield Session(gp, env)
    except gp.GurobiError as error:
        raise _explain(gp, error, None) from error


def _set(gp: Any, env: Any, name: str, value: float | str) -> None:
    try:
        env.setParam(name, value)
    except (gp.GurobiError, TypeError, ValueError) as error:
        raise OptionError(f"Gurobi does not take the parameter {name} as given: {error}") from error


def _explain(gp: Any, error: Any, model: Any) -> Exception:
    codes, size = gp.GRB.Error, ""
    if model is not None:
        quadratic = " with a quadratic objective" if model.NumQNZs else ""
        constraints = model.NumConstrs + model.NumGenConstrs
        size = f" This model has {model.NumVars:,} variables{quadratic}"
        size += f" and {constraints:,} constraints."
    if error.errno == codes.SIZE_LIMIT_EXCEEDED:
        return EngineError(f"The model is too large for this licence. {_LIMITS}{size} {_WAY_OUT}")
    if error.errno == codes.NO_LICENSE:
        return EngineError(
            f"Gurobi has no valid licence: {error}. `pip install --upgrade gurobipy` renews the "
            f"one that comes with it. {_LIMITS}{size} {_WAY_OUT}"
        )
    if error.errno == codes.OUT_OF_MEMORY:
        return TooLargeError(f"Gurobi ran out of memory.{size} {_WAY_OUT}")
    return EngineError(f"Gurobi failed: {error}.{size} {_WAY_OUT}")
