"""Machine code on disk. Whatever is wrong with a file costs one compilation, and no more.

numba's own cache writes an index before the code that it points to, and trusts both. Here one file
holds an entry point's code, behind a checksum of that code and of all that it was made from.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
import pickle
import secrets
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, serialize
from numba.misc import appdirs

from holiform.engines.native.compiled.fingerprint import Fingerprint
from holiform.engines.native.compiled.jit import gathered

_HERE = Path(__file__).absolute().parent
_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")


def folders() -> list[Path]:
    """Where code is looked for. It is kept in the first of them that can be written."""
    own = f"holiform_{_short_digest(_HERE)}"
    if numba.config.CACHE_DIR:
        return [Path(numba.config.CACHE_DIR, own)]
    return [_HERE / "__pycache__", Path(appdirs.user_cache_dir("numba", False), own)]


class Cache(caching.NullCache):
    """What a numba dispatcher asks before it compiles, and tells afterwards."""

    def __init__(self, name: str, fingerprint: Fingerprint) -> None:
        self._name, self._fingerprint = name, fingerprint

    def holds(self, codegen: Any) -> bool:
        return any(self._stored(codegen))

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        for code in self._stored(context.codegen()):
            with contextlib.suppress(Exception):
                return compiler.CompileResult._rebuild(context, *pickle.loads(code))
        return None

    def _stored(self, codegen: Any) -> Iterator[bytes]:
        name = self._file_name(codegen)
        for folder in folders():
            with contextlib.suppress(OSError):
                content = (folder / name).read_bytes()
                if content[:32] == self._checksum(name, content[32:]):
                    yield content[32:]

    def save_overload(self, signature: Any, result: Any) -> None:
        # Code that holds an address, or that could change unnoticed, is not for other processes.
        if result.library.has_dynamic_globals or not all(map(self._fingerprint.covers, gathered())):
            return
        name, code = self._file_name(result.codegen), serialize.dumps(result._reduce())
        for folder in folders():
            with contextlib.suppress(OSError):
                _replace(folder / name, self._checksum(name, code) + code)
                return

    def _file_name(self, codegen: Any) -> str:
        """Machines that share a folder each have a file. An upgrade of holiform overwrites it."""
        versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
        settings = [str(getattr(numba.config, name, None)) for name in _SETTINGS]
        return f"{self._name}-{_short_digest((versions, settings, codegen.magic_tuple()))}.nbc"

    def _checksum(self, name: str, code: bytes) -> bytes:
        return hashlib.sha256(self._fingerprint.digest + name.encode() + code).digest()


def _short_digest(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:16]


def _replace(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{secrets.token_hex(8)}.tmp")
    try:
        draft.write_bytes(content)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)
