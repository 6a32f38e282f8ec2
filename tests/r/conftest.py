"""R sessions that have the R package, and reticulate pointed at this Python."""

import os
import subprocess
import sys

import pytest

from tests.support import ROOT


class R:
    def __init__(self, library):
        libraries = os.pathsep.join(filter(None, [str(library), os.environ.get("R_LIBS")]))
        self.env = {**os.environ, "RETICULATE_PYTHON": sys.executable, "R_LIBS": libraries}
        self.env["LC_ALL"] = "C.UTF-8" if sys.platform == "linux" else "en_US.UTF-8"

    def command(self, *words, cwd=None, **changes):
        """What a command prints. A variable that is changed to None is unset."""
        env = {k: str(v) for k, v in {**self.env, **changes}.items() if v is not None}
        done = subprocess.run(
            list(map(str, words)), env=env, cwd=cwd, capture_output=True, text=True, timeout=900
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def script(self, code, folder):
        path = folder / "script.R"
        path.write_text(code, "utf-8")
        return ["Rscript", "--vanilla", str(path)]

    def run(self, code, folder, **changes):
        return self.command(*self.script(code, folder), cwd=folder, **changes)


@pytest.fixture(scope="session")
def r(tmp_path_factory):
    library = tmp_path_factory.mktemp("library")
    session = R(library)
    session.command("R", "CMD", "INSTALL", "--no-docs", "-l", library, ROOT / "r_bridge")
    return session
