"""Kernels: functions that only compiled code calls.

numba would optimise each function, with all that it calls, and then again inside every caller.
Kernels are instead gathered into one unoptimised unit, which their entry point optimises once.
That more than halves the wait on first use.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Mapping
from types import FunctionType
from typing import Any, TypeVar

from numba import types
from numba.core import compiler, registry
from numba.core.typing import templates
from numba.extending import intrinsic, lower_builtin

Function = TypeVar("Function", bound=Callable[..., Any])
Bindings = Mapping[Callable[..., Any], Callable[..., Any]]
"""For kernels that only declare an interface, the kernel that an entry point calls instead."""


class _Unit:
    """The kernels of the entry point being compiled."""

    def __init__(self, bindings: Bindings, tag: str) -> None:
        self._bindings, self._tag = bindings, tag
        self.library = registry.cpu_target.target_context.codegen().create_library("kernels")
        self.library._optimize_final_module = self.library._finalize_specific = lambda: None
        self.library._finalize_final_module = lambda: setattr(self.library, "_finalized", True)
        self._results: dict[tuple[Any, ...], Any] = {}

    def compiled(self, function: Callable[..., Any], args: tuple[Any, ...]) -> Any:
        function, args = self._bindings.get(function, function), tuple(map(types.unliteral, args))
        if (function, args) not in self._results:
            flags, target = compiler.Flags(), registry.cpu_target
            flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
            flags.error_model, flags.forceinline = "numpy", function in _inlined
            self._results[function, args] = compiler.compile_extra(
                target.typing_context,
                target.target_context,
                self._tagged(function),
                args,
                return_type=None,
                flags=flags,
                locals={},
                library=self.library,
            )
        return self._results[function, args]

    def _tagged(self, function: Any) -> Callable[..., Any]:
        """A copy whose symbol is this unit's own.

        The first definition of a symbol that a process loads serves every later one. numba tells
        them apart by a counter, which repeats in code that other processes have cached.
        """
        copy = FunctionType(
            function.__code__,
            function.__globals__,
            None,
            function.__defaults__,
            function.__closure__,
        )
        copy.__qualname__ = f"{function.__qualname__}_{self._tag}"
        return copy


_units: list[_Unit] = []
_inlined: set[Callable[..., Any]] = set()


@contextlib.contextmanager
def gathering(bindings: Bindings, tag: str) -> Iterator[None]:
    """Compile an entry point inside this. It must call `link_kernels`."""
    _units.append(_Unit(bindings, tag))
    try:
        yield
    finally:
        _units.pop()


def gathered() -> set[Callable[..., Any]]:
    """The kernels that have gone into the entry point being compiled."""
    return {function for function, _ in _units[-1]._results}


@intrinsic
def link_kernels(_: Any) -> Any:
    def generate(context: Any, *_: Any) -> Any:
        context.add_linking_libs([_units[-1].library])
        return context.get_dummy_value()

    return types.void(), generate


def call_template(function: Callable[..., Any]) -> Any:
    """Teach numba to call a function as a kernel, or as the method of a struct."""

    class Template(templates.AbstractTemplate):
        key = function

        def generic(self, args: tuple[Any, ...], _: Any) -> Any:
            if (owner := getattr(self, "this", None)) is None:
                return _units[-1].compiled(function, args).signature
            signature = _units[-1].compiled(function, (owner, *args)).signature
            return signature.replace(args=signature.args[1:], recvr=owner)

    @lower_builtin(function, types.VarArg(types.Any))
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        result = _units[-1].compiled(function, signature.args)
        return context.call_internal(builder, result.fndesc, signature, args)

    return Template


def kernel(function: Function) -> Function:
    templates.infer_global(function, types.Function(call_template(function)))
    return function


def inlined(function: Function) -> Function:
    """A kernel that is always expanded in place, so that its lanes stay in registers."""
    _inlined.add(function)
    return kernel(function)


def is_inlined(function: Callable[..., Any]) -> bool:
    return function in _inlined
