"""A digest of exactly what an entry point's machine code is made from.

Kernels are read as they are in memory, with every constant, struct and other kernel that they
name. Files would mislead: they may lie in a zip, or have been upgraded since they were imported.
The modules of this package define the language itself, so each of them counts whole.
"""

from __future__ import annotations

import hashlib
import importlib.util
import marshal
import pkgutil
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from holiform.engines.native.compiled.jit import is_inlined
from holiform.engines.native.compiled.structs import Struct, inner_structs

_PACKAGE = __name__.rpartition(".")[0]


def _language() -> Iterator[bytes]:
    for module in pkgutil.iter_modules(sys.modules[_PACKAGE].__path__, f"{_PACKAGE}."):
        spec: Any = importlib.util.find_spec(module.name)
        source = spec.loader.get_source(module.name)
        yield source.encode() if source else marshal.dumps(spec.loader.get_code(module.name), 2)


_LANGUAGE = hashlib.sha256(b"".join(_language())).digest()


class Fingerprint:
    def __init__(self, *roots: object) -> None:
        self._hash = hashlib.sha256(_LANGUAGE)
        self._seen: dict[object, int] = {}
        self._add(roots)
        self.digest = self._hash.digest()

    def covers(self, function: Callable[..., Any]) -> bool:
        return function in self._seen or function.__module__.startswith(_PACKAGE)

    def _write(self, *words: object) -> None:
        self._hash.update(repr(words).encode())

    def _add(self, value: Any) -> None:
        if isinstance(value, FunctionType) or (isinstance(value, type) and Struct in value.__mro__):
            known = value in self._seen
            self._write("definition", self._seen.setdefault(value, len(self._seen)))
            if not known:
                self._add(_function(value) if isinstance(value, FunctionType) else _struct(value))
        elif isinstance(value, CodeType):
            self._write(value.co_code, value.co_names, value.co_varnames, value.co_argcount)
            self._add(value.co_consts)
        elif isinstance(value, tuple | list | Mapping):
            self._write(type(value).__name__, len(value), getattr(value, "_fields", ()))
            for item in value.items() if isinstance(value, Mapping) else value:
                self._add(item)
        elif isinstance(value, frozenset | set):
            self._write(sorted(map(repr, value)))
        elif isinstance(value, np.ndarray):
            self._write(value.dtype.str, value.shape, value.tobytes())
        elif isinstance(value, ModuleType):
            self._write(value.__name__)
        elif isinstance(getattr(value, "__wrapped__", None), FunctionType):  # an intrinsic
            self._add(value.__wrapped__)
        else:
            self._write(re.sub(r" at 0x\w+", "", repr(value)))


def _struct(struct: Any) -> list[object]:
    layout = [(name, slot, str(kind)) for name, (slot, kind) in struct.fields.items()]
    methods = {name: getattr(struct, name) for name in struct.methods}
    return [struct.__name__, layout, methods, inner_structs(struct)]


def _function(function: FunctionType) -> list[object]:
    module = function.__module__ or ""
    parts: list[object] = [module, function.__qualname__]
    if module.partition(".")[0] in ("numba", "llvmlite", "numpy"):  # their versions stand for them
        return parts
    parts += [cell.cell_contents for cell in function.__closure__ or ()]
    if module.startswith(_PACKAGE):
        return parts
    names = list(dict.fromkeys(_names(function.__code__)))
    named = {name: function.__globals__[name] for name in names if name in function.__globals__}
    for holder in list(named.values()):
        if isinstance(holder, ModuleType | type):  # as in `module.kernel` or `Kind.CONSTANT`
            parts += [vars(holder)[name] for name in names if name in vars(holder)]
    return [*parts, function.__code__, function.__defaults__, is_inlined(function), named]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
