"""A damaged cache costs a compilation, and code of another version never loads."""

import errno
import multiprocessing
import os
import re
import subprocess
import sys
import threading
import time
import zipfile
from pathlib import Path

import numba
import pytest
from llvmlite.binding import ffi

import holiform as hf
from holiform.engines.native.compiled import cache, interfaces, jit
from holiform.engines.native.compiled.entry import Entry
from holiform.engines.native.compiled.fingerprint import Fingerprint
from holiform.engines.native.tree.explore import Tree, explore
from tests.support import ROOT

KERNELS = """
from __future__ import annotations
from holiform.engines.native.compiled.jit import kernel
from holiform.engines.native.compiled.structs import Struct

STEP = 1

class Inner(Struct):
    first: int
    def doubled(self):
        return 2 * self.first

class Outer(Struct):
    inner: Inner

@kernel
def plus(x):
    return x + STEP

@kernel
def unused(x):
    return x - 7

@kernel
def answer(outer):
    return plus(outer.inner.doubled())
"""


def define(source):
    space = {"__name__": "kernels"}
    exec(source, space)
    return space


def run(source=KERNELS):
    """What a new entry point gives for 10, and whether its code came from the cache."""
    space = define(source)
    entry = Entry(space["answer"], "a test", space["Outer"])
    entry.prepare()
    return entry(space["Outer"](inner=space["Inner"](first=10))), bool(
        entry._compiled.stats.cache_hits
    )


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    yield tmp_path
    monkeypatch.undo()
    numba.core.config.reload_config()


def flip_a_bit(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.parametrize("damage", [lambda x: b"", lambda x: x[:-9], flip_a_bit])
def test_a_damaged_file_is_replaced(folder, damage):
    assert [run(), run()] == [(21, False), (21, True)]
    (file,) = folder.rglob("*.nbc")
    file.write_bytes(damage(file.read_bytes()))
    assert [run(), run()] == [(21, False), (21, True)]


def test_an_upgrade_on_a_full_disk_runs_the_new_code_and_leaves_no_scrap(folder, monkeypatch):
    def full(path, content):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    run()
    monkeypatch.setattr(Path, "write_bytes", full)
    newer = KERNELS.replace("STEP = 1", "STEP = 2")
    assert [run(newer), run(newer)] == [(22, False), (22, False)]
    assert len([path for path in folder.rglob("*") if path.is_file()]) == 1


def test_the_first_folder_that_can_be_written_is_used(folder, monkeypatch):
    (folder / "file").touch()
    monkeypatch.setattr(cache, "folders", lambda: [folder / "file" / "below", folder / "other"])
    assert [run(), run()] == [(21, False), (21, True)]


@pytest.mark.parametrize(
    ("old", "new", "matters"),
    [
        ("STEP = 1", "STEP = 2", True),
        ("STEP = 1", "STEP = 1.0", True),
        ("x + STEP", "x - STEP", True),
        ("2 * self", "3 * self", True),
        ("    first: int", "    zeroth: int\n    first: int", True),
        ("first: int", "first: float", True),
        ("def answer", "def answer(x):\n    pass\n\nplus = unused\n\ndef answer", True),
        ("x - 7", "x - 8", False),
        ("STEP = 1", "# A remark.\nSTEP = 1", False),
    ],
)
def test_the_fingerprint_covers_exactly_what_is_compiled(old, new, matters):
    def digest(source):
        space = define(source)
        return Fingerprint(space["answer"], space["Outer"]).digest

    assert (digest(KERNELS) != digest(KERNELS.replace(old, new))) == matters


def test_code_with_a_kernel_that_the_fingerprint_missed_is_not_kept(folder, monkeypatch):
    monkeypatch.setattr(cache, "gathered", lambda: {*jit.gathered(), flip_a_bit})
    assert run() == (21, False)
    assert not list(folder.rglob("*.nbc"))


def test_only_the_language_itself_extends_numba_out_of_the_fingerprints_sight():
    registers = re.compile(r"\b(lower_builtin|overload\w*|register_model|infer_global)\(")
    files = [
        x
        for x in (ROOT / "holiform" / "engines").rglob("*.py")
        if registers.search(x.read_text("utf-8"))
    ]
    assert {path.parent.name for path in files} == {"compiled"}


def test_a_zip_has_the_fingerprint_of_its_content(folder):
    code = """
import holiform
from holiform.engines.native.compiled.fingerprint import Fingerprint
from holiform.engines.native.tree.explore import Tree, explore
print(holiform.__file__, Fingerprint(explore, Tree).digest.hex())
"""
    archive, printed = folder / "holiform.zip", []
    for addition in ("", "\nTree.fields['extra'] = 0, int\n"):
        with zipfile.ZipFile(archive, "w") as packed:
            for path in (ROOT / "holiform").rglob("*.py"):
                text = path.read_text("utf-8")
                text += addition if "\nclass Tree(Struct)" in text else ""
                packed.writestr(path.relative_to(ROOT).as_posix(), text)
        printed.append(python(code, folder, PYTHONPATH=str(archive)).rsplit(maxsplit=1))
    assert all(file.startswith(str(archive)) for file, _ in printed)
    assert Fingerprint(explore, Tree).digest.hex() == printed[0][1] != printed[1][1]


def python(code, cwd, **variables):
    command, env = [sys.executable, "-c", code], os.environ | variables
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_disabled_compiler_is_named():
    code = """
import holiform as hf
try:
    hf.fit("y ~ x", {"x": [1, 2, 3, 4], "y": [1, 3, 2, 5]})
except hf.EngineError as error:
    print(error)
"""
    assert python(code, ROOT, NUMBA_DISABLE_JIT="1").startswith("NUMBA_DISABLE_JIT is set")


def test_a_numba_that_lacks_an_interface_is_named(monkeypatch):
    monkeypatch.delattr(numba.core.compiler.CompileResult, "_reduce")
    with pytest.raises(hf.EngineError, match=r"cannot use numba .*_reduce.*pip install"):
        interfaces.check()


def test_a_failure_on_an_untested_numba_is_put_down_to_it(monkeypatch):
    broken = KERNELS.replace("x + STEP", "x + UNDEFINED")
    with pytest.raises(numba.TypingError):
        run(broken)
    monkeypatch.setattr(numba, "__version__", f"{interfaces.UNTESTED}.0rc1")
    with pytest.raises(hf.EngineError, match=r"cannot use numba .*rc1"):
        run(broken)


def test_pyproject_admits_only_the_tested_releases():
    wanted = f'"numba>={interfaces.OLDEST},<{interfaces.UNTESTED}"'
    assert wanted in (ROOT / "pyproject.toml").read_text("utf-8")


def assert_a_child_compiles(forked_beside, once):
    thread = threading.Thread(target=forked_beside)
    thread.start()
    assert once.wait(60)
    other = KERNELS.replace("STEP = 1", "STEP = 5")
    child = multiprocessing.get_context("fork").Process(target=lambda: sys.exit(run(other)[0]))
    child.start()
    child.join(60)
    child.kill()
    thread.join()
    assert child.exitcode == 25


@pytest.mark.skipif(sys.platform != "linux", reason="needs a safe fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
class TestAForkedChildCanCompile:
    def test_though_a_thread_was_compiling(self, monkeypatch):
        compiling, load = threading.Event(), cache.Cache.load_overload
        monkeypatch.setattr(cache.Cache, "load_overload", lambda *x: compiling.set() or load(*x))
        assert_a_child_compiles(forked_beside=run, once=compiling)

    def test_though_a_thread_was_freeing_llvms_garbage(self):
        def free():
            with ffi.lib._lock:
                inside.set()
                time.sleep(0.3)

        inside = threading.Event()
        assert_a_child_compiles(forked_beside=free, once=inside)
