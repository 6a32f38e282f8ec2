"""Run the code in vignettes, and write what it prints and draws back into them.

    python -m vignettes.render [name ...]

Blocks fenced as `python` run in order in one namespace, as at a console: the value of each
expression is printed, as is each warning. Blocks fenced as `r` share one R session. A fence with
any further word, such as `python no-run`, is left alone. The `text` block and the figure links
that directly follow a block are its output, and are replaced.

A comment such as `<!-- needs: rpy2, gurobipy -->` lists modules without which the tests skip a
vignette.
"""

from __future__ import annotations

import ast
import contextlib
import importlib.util
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
import textwrap
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent
_BLOCK = re.compile(
    r"(?P<source>^```(?P<language>python|r)\n(?P<code>.*?)^```\n)"
    r"(?:\n```text\n.*?^```\n)?(?:\n!\[[^\n]*\]\(figures/[^\n]*\)\n)*",
    re.MULTILINE | re.DOTALL,
)
_DPI = 100
_R_DRIVER = """
options(warn = 1, useFancyQuotes = FALSE)
for (.block in sort(list.files(pattern = "^block.*[.]R$"))) {
  png(paste0(.block, "-%02d.png"), width = 800, height = 600, res = 100)
  .output <- file(paste0(.block, ".txt"), "w")
  sink(.output)
  withCallingHandlers(
    source(.block, print.eval = TRUE, encoding = "UTF-8"),
    warning = function(w) {
      cat("Warning: ", conditionMessage(w), "\\n", sep = "")
      invokeRestart("muffleWarning")
    },
    message = function(m) {
      cat(conditionMessage(m))
      invokeRestart("muffleMessage")
    }
  )
  sink()
  close(.output)
  graphics.off()
}
"""


@dataclass(frozen=True)
class Output:
    text: str
    figures: list[bytes]


def vignettes() -> list[Path]:
    return sorted(path for path in HERE.glob("*.md") if path.stem != "README")


def missing(text: str) -> list[str]:
    """What a vignette needs that this machine lacks."""
    listed = ",".join(re.findall(r"<!-- needs:(.*?)-->", text)).replace(",", " ").split()
    absent = [name for name in listed if importlib.util.find_spec(name) is None]
    if ("rpy2" in listed or _code(text, "r")) and shutil.which("Rscript") is None:
        absent.append("R")
    return absent


def render(text: str, name: str) -> tuple[str, dict[str, bytes]]:
    """The vignette with fresh output, and its figures by file name."""
    outputs = {
        "python": iter(_run_python(_code(text, "python"), name)),
        "r": iter(_run_r(_code(text, "r"))),
    }
    figures: dict[str, bytes] = {}

    def with_output(block: re.Match[str]) -> str:
        output, parts = next(outputs[block["language"]]), [block["source"]]
        if shown := "\n".join(map(str.rstrip, output.text.splitlines())).strip("\n"):
            parts.append(f"```text\n{shown}\n```\n")
        for figure in output.figures:
            file = f"{name}-{len(figures) + 1}.png"
            figures[file] = figure
            parts.append(f"![The figure that the code above draws](figures/{file})\n")
        return "\n".join(parts)

    return _BLOCK.sub(with_output, text), figures


def _code(text: str, language: str) -> list[str]:
    return [block["code"] for block in _BLOCK.finditer(text) if block["language"] == language]


def _run_python(blocks: list[str], name: str) -> list[Output]:
    import matplotlib
    import pandas as pd

    matplotlib.use("agg")
    namespace: dict[str, Any] = {"__name__": "__main__"}
    wide = pd.option_context("display.width", 110, "display.max_columns", 20)
    with _scratch_directory(), wide:
        return [
            _run_block(code, f"{name}, block {i}", namespace) for i, code in enumerate(blocks, 1)
        ]


def _run_block(code: str, where: str, namespace: dict[str, Any]) -> Output:
    from matplotlib import pyplot
    from matplotlib.figure import Figure

    printed, figures = io.StringIO(), []
    with contextlib.redirect_stdout(printed), warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = _show_warning
        for statement in ast.parse(code, where).body:
            if not isinstance(statement, ast.Expr):
                exec(compile(ast.Module([statement], []), where, "exec"), namespace)
                continue
            value = eval(compile(ast.Expression(statement.value), where, "eval"), namespace)
            if value is not None and not isinstance(value, Figure):
                print(repr(value))
    for number in pyplot.get_fignums():
        image = io.BytesIO()
        pyplot.figure(number).savefig(image, format="png", dpi=_DPI, metadata={"Software": None})
        figures.append(image.getvalue())
    pyplot.close("all")
    return Output(printed.getvalue(), figures)


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    print(textwrap.fill(f"{category.__name__}: {message}", 96, break_on_hyphens=False))


def _run_r(blocks: list[str]) -> list[Output]:
    if not blocks:
        return []
    with _scratch_directory() as folder:
        libraries = os.pathsep.join(filter(None, [str(folder), os.environ.get("R_LIBS")]))
        env = {**os.environ, "RETICULATE_PYTHON": sys.executable, "R_LIBS": libraries}
        if any(re.search(r"library\(holiform\)|holiform::", code) for code in blocks):
            _call(["R", "CMD", "INSTALL", "-l", str(folder), str(HERE.parent / "r_bridge")], env)
        names = [f"block{number:03}.R" for number in range(len(blocks))]
        for name, code in zip(names, blocks, strict=True):
            Path(name).write_text(code, "utf-8")
        Path("driver.R").write_text(_R_DRIVER)
        _call(["Rscript", "--vanilla", "driver.R"], env)
        return [
            Output(
                Path(f"{name}.txt").read_text("utf-8"),
                [file.read_bytes() for file in sorted(folder.glob(f"{name}-*.png"))],
            )
            for name in names
        ]


def _call(command: list[str], env: dict[str, str]) -> None:
    done = subprocess.run(command, env=env, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{' '.join(command)} failed:\n{done.stderr}")


@contextlib.contextmanager
def _scratch_directory() -> Iterator[Path]:
    """Files that a vignette writes do not land in the checkout."""
    before = Path.cwd()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        try:
            yield Path(folder)
        finally:
            os.chdir(before)


def main(names: list[str]) -> None:
    folder = HERE / "figures"
    for path in [HERE / f"{Path(name).stem}.md" for name in names] or vignettes():
        text = path.read_text("utf-8")
        if absent := missing(text):
            print(f"{path.name}: skipped, for lack of {', '.join(absent)}")
            continue
        text, figures = render(text, path.stem)
        path.write_text(text, "utf-8")
        for old in folder.glob(f"{path.stem}-[0-9]*.png"):
            old.unlink()
        for file, image in figures.items():
            folder.mkdir(exist_ok=True)
            (folder / file).write_bytes(image)
        print(f"{path.name}: written")


if __name__ == "__main__":
    main(sys.argv[1:])
