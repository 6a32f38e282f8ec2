"""The ways into compiled code, made once and kept on disk."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from holiform.engines.native.compiled.jit import Bindings, gathering, link_kernels
from holiform.engines.native.compiled.structs import Struct, as_structs
from holiform.support.progress import is_watched

_compiling = threading.Lock()


@functools.cache
def _fingerprint() -> str:
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


class Entry:
    """A kernel of structs that returns a whole number, and runs without the GIL."""

    def __init__(
        self,
        function: Callable[..., int],
        purpose: str,
        *structs: type[Struct],
        variant: str = "",
        bindings: Bindings | None = None,
    ) -> None:
        """Entries that differ only in their `bindings` each need a `variant` of their own."""
        self._function, self._purpose, self._structs = function, purpose, structs
        self._variant, self._bindings = variant, bindings or {}
        self._compiled: Any = None

    @property
    def ready(self) -> bool:
        return self._compiled is not None

    def __call__(self, *arguments: Struct) -> int:
        return self._compiled(tuple(argument.address for argument in arguments))

    def prepare(self) -> None:
        """Load the machine code from the cache, or make it."""
        with _compiling:
            if self._compiled is None:
                self._compiled = self._compile()

    def _compile(self) -> Any:
        function, key = self._function, _fingerprint() + self._variant
        names = " ".join(struct.__name__ for struct in self._structs)

        def enter(addresses: tuple[int, ...]) -> int:
            # numba keys its cache on this file and on closure variables. Naming the key here makes
            # a change to any kernel's file discard the cached code.
            _ = key
            link_kernels()
            return function(*as_structs(names, addresses))

        enter.__qualname__ = (
            f"{function.__name__}_{self._structs[-1].__name__}{self._variant}".lower()
        )
        dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(enter)
        with contextlib.suppress(RuntimeError):  # nowhere is writable: compile in every process
            dispatcher.enable_caching()
        with (
            gathering(self._bindings),
            event.install_listener("numba:compile", _Notice(self._purpose)),
        ):
            dispatcher.compile((numba.types.UniTuple(numba.int64, len(self._structs)),))
        dispatcher.disable_compile()
        return dispatcher


class _Notice(event.Listener):
    """Explains the wait, which comes only when the cache has nothing."""

    def __init__(self, purpose: str) -> None:
        self._message = f"holiform: compiling {purpose} for this machine, once (some seconds)...\n"

    def on_start(self, event: object) -> None:
        if self._message and is_watched():
            sys.stderr.write(self._message)
            sys.stderr.flush()
        self._message = ""

    def on_end(self, event: object) -> None:
        pass
