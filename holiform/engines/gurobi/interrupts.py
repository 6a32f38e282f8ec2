"""Keep Ctrl-C from being lost in a solve.

gurobipy puts its own handler of SIGINT in place for each solve. That handler only asks the solver
to stop, so nothing tells of a signal that comes as the solve ends. And what Python's handler raises
on the way into a callback is swallowed.
"""

from __future__ import annotations

import contextlib
import ctypes
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any

from holiform.support import forks

# Unlike `signal.signal`, these work on any thread, and on a handler that R has set.
_address = ctypes.c_void_p
_get_handler = ctypes.PYFUNCTYPE(_address, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
_set_handler = ctypes.PYFUNCTYPE(_address, ctypes.c_int, _address)(
    ("PyOS_setsig", ctypes.pythonapi)
)
_displaced = forks.Lock()


@contextlib.contextmanager
def own_handler() -> Iterator[Callable[[], None]]:
    """Solve inside this. Calling what it gives, at any event, puts the process's handler back."""
    with contextlib.ExitStack() as starting:
        # One start at a time, or a second solve would take gurobipy's handler for the process's.
        starting.enter_context(_displaced)
        starting.callback(_set_handler, signal.SIGINT, _get_handler(signal.SIGINT))
        yield starting.close


class Catcher:
    """Collects what a callback or Python's handler raises in a solve, to raise it afterwards."""

    def __init__(self) -> None:
        self.raised: list[BaseException] = []
        self._catching = False
        self._handler: Any = signal.getsignal(signal.SIGINT)
        on_main_thread = threading.current_thread() is threading.main_thread()
        self._active = on_main_thread and callable(self._handler)

    def __enter__(self) -> Catcher:
        self._install(self._on_signal)
        return self

    def __exit__(self, *_: object) -> None:
        self._install(self._handler)
        if self.raised:
            raise self.raised[0]

    def call(self, function: Callable[[int], bool | None], argument: int) -> bool:
        try:
            self._catching = True
            result = bool(function(argument))
            self._catching = False
        except BaseException as error:
            self._catching, result = False, False
            self.raised.append(error)
        return result

    def _on_signal(self, number: int, frame: Any) -> None:
        try:
            self._handler(number, frame)
        except BaseException as error:
            self.raised.append(error)
            if self._catching:  # so that a slow check is cut short
                raise

    def _install(self, handler: Any) -> None:
        if self._active:
            outer = _get_handler(signal.SIGINT)
            try:
                signal.signal(signal.SIGINT, handler)
            finally:
                _set_handler(signal.SIGINT, outer)  # only what Python calls is to change
