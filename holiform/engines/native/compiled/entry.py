"""The ways into compiled code, made once and kept on disk."""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable
from typing import Any

import numba
from llvmlite.binding import ffi
from numba.core import event
from numba.core.registry import cpu_target

from holiform.engines.native.compiled import interfaces
from holiform.engines.native.compiled.cache import Cache, folders
from holiform.engines.native.compiled.fingerprint import Fingerprint
from holiform.engines.native.compiled.jit import Bindings, gathering, link_kernels
from holiform.engines.native.compiled.structs import Struct, as_structs
from holiform.errors import EngineError
from holiform.support.forks import no_fork, wait_also_for
from holiform.support.progress import is_watched

# The collector frees what a compilation left under this lock, later and on any thread.
wait_also_for(ffi.lib._lock)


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

    @property
    def is_at_hand(self) -> bool:
        """Whether `prepare` would have nothing to compile."""
        return self.ready or self._cache.holds(cpu_target.target_context.codegen())

    @functools.cached_property
    def _name(self) -> str:
        return f"{self._function.__name__}_{self._structs[-1].__name__}{self._variant}".lower()

    @functools.cached_property
    def _fingerprint(self) -> Fingerprint:
        return Fingerprint(self._function, self._structs, self._bindings)

    @property
    def _cache(self) -> Cache:
        return Cache(self._name, self._fingerprint)

    def __call__(self, *arguments: Struct) -> int:
        return self._compiled(tuple(argument.address for argument in arguments))

    def prepare(self) -> None:
        """Load the machine code from the cache, or make it."""
        if self.ready:
            return
        with no_fork:  # which also keeps to one compilation at a time
            self._compiled = self._compiled or self._checked_compile()

    def store(self) -> None:
        """See that the cache has the machine code, for other processes."""
        codegen = cpu_target.target_context.codegen()
        if not self._cache.holds(codegen):
            with no_fork:
                compiled = self._checked_compile()
                self._compiled = self._compiled or compiled
        if not self._cache.holds(codegen):
            tried = " or ".join(map(str, folders()))
            raise EngineError(
                f"Compiled code could not be kept in {tried}. Set NUMBA_CACHE_DIR to a folder that "
                "can be written."
            )

    def _checked_compile(self) -> Any:
        try:
            return self._compile()
        except Exception as error:
            if interfaces.is_tested():
                raise
            raise interfaces.unusable(f"compiling raised {type(error).__name__}") from error

    def _compile(self) -> Any:
        function = self._function
        names = " ".join(struct.__name__ for struct in self._structs)

        def enter(addresses: tuple[int, ...]) -> int:
            link_kernels()
            return function(*as_structs(names, addresses))

        tag = self._fingerprint.digest.hex()[:16]
        enter.__qualname__ = f"{self._name}_{tag}"
        dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(enter)
        dispatcher._cache = self._cache
        with (
            gathering(self._bindings, tag),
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
