"""Imports run one way, and the light core stays light."""

import ast
import graphlib
import subprocess
import sys

from tests.support import ROOT

LAYERS = [
    {"errors"},
    {"support"},
    {"data"},
    {"formula"},
    {"matrix"},
    {"families"},
    {"fitting"},
    {"problem"},
    {"engines", "criteria"},
    {"options", "collinearity"},
    {"selection"},
    {"results"},
    {"inference"},
    {"streaming"},
    {"api"},
    {"baselines", "estimators"},
    {"rbridge", "pickling"},
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names}
SOURCES = list((ROOT / "holiform").rglob("*.py"))


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("holiform"):
            names = (f"{node.module}.{alias.name}".split(".")[1] for alias in node.names)
            yield from (name for name in names if name in HEIGHT)


def test_imports_run_one_way():
    upward = []
    for path in SOURCES:
        part = path.relative_to(ROOT / "holiform").parts[0].removesuffix(".py")
        if part != "__init__":
            others = set(imported_parts(path)) - {part}
            upward += [(path.name, other) for other in others if HEIGHT[other] >= HEIGHT[part]]
    assert not upward


def test_a_fit_loads_no_optional_package():
    code = """
import sys, holiform
str(holiform.fit("y ~ x", {"x": [1, 2, 3, 4, 5], "y": [1.1, 2, 2.8, 4.1, 5]}, k=1).summary())
optional = {"gurobipy", "rpy2", "matplotlib", "distributed", "sklearn", "statsmodels.api"}
optional |= {"dask", "polars", "pyarrow.dataset", "pyarrow.parquet"}  # pandas loads pyarrow itself
print(sorted(optional & set(sys.modules)))
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout == "[]\n", done.stderr


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def test_no_files_import_each_other():
    """Imports inside functions and under TYPE_CHECKING count too."""
    modules = {module_name(path): path for path in SOURCES}
    graph = {name: set() for name in modules}
    for name, path in modules.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                wanted = (f"{node.module}.{alias.name}" for alias in node.names)
                graph[name] |= {x if x in modules else node.module for x in wanted} - {name}
    graph["holiform"].clear()  # it imports everything, and modules may read its __version__
    graphlib.TopologicalSorter(graph).prepare()  # raises CycleError, which names the files
