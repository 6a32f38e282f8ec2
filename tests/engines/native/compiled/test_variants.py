"""Entry points that share kernels never run each other's machine code."""

import os
import subprocess
import sys

from tests.support import ROOT

VARIANTS = """
from __future__ import annotations
import sys
from holiform.engines.native.compiled.entry import Entry
from holiform.engines.native.compiled.jit import kernel
from holiform.engines.native.compiled.structs import Struct

class Number(Struct):
    value: int

@kernel
def declared(x): ...

@kernel
def doubled(x):
    return 2 * x

@kernel
def tripled(x):
    return 3 * x

@kernel
def shared(number):
    return declared(number.value)

from numba.core import compiler
compile_extra = compiler.compile_extra

def printing(*arguments, **options):
    result = compile_extra(*arguments, **options)
    print(result.fndesc.mangled_name)
    return result

compiler.compile_extra, name = printing, sys.argv[1]
Entry(shared, "a test", Number, variant=name, bindings={declared: globals()[name]}).prepare()
"""


def test_variants_compiled_in_different_processes_share_no_symbol(tmp_path):
    """numba numbers its symbols from one in each process, and the first that is loaded wins."""
    (tmp_path / "variants.py").write_text(VARIANTS)
    settings = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": str(ROOT)}
    symbols = []
    for name in ("doubled", "tripled"):
        command = [sys.executable, tmp_path / "variants.py", name]
        done = subprocess.run(command, env=settings, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        symbols.append({symbol for symbol in done.stdout.split() if "shared" in symbol})
    assert all(symbols)
    assert not symbols[0] & symbols[1]
