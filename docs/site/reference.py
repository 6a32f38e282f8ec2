"""The API reference: a section for every public name, filled from its docstring."""

from __future__ import annotations

import inspect
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files

import holiform
from holiform.estimators import HoliformClassifier, HoliformRegressor
from holiform.inference.near_best import NearBest
from holiform.inference.why_not import WhyNot
from holiform.matrix.overview import Overview
from holiform.problem.rules import Rule
from holiform.problem.trial import CandidateModel
from holiform.results.text.summary import Summary

INDEX = "<!-- the names, on the site -->"
TITLES = {
    "functions": "Functions",
    "results": "Results",
    "rules": "Rules",
    "settings": "Settings",
    "estimators": "Estimators",
    "errors": "Errors and warnings",
}
ESTIMATORS = (HoliformRegressor, HoliformClassifier)
RESULTS = (holiform.Fit, Summary, NearBest, WhyNot, Overview, holiform.Relation, CandidateModel)
"""Classes that users receive and never make."""


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for page, title in TITLES.items():
        text = "\n\n".join([f"# {title}", *map(_section, _public(page))])
        files.append(File.generated(config, f"reference/{page}.md", content=text))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    lines = []
    for page, title in TITLES.items() if INDEX in markdown else ():
        lines += ["", f"## {title}", "", "| name | what it is |", "| --- | --- |"]
        lines += [f"| [`{x.__name__}`][{_path(x)}] | {_summary(x)} |" for x in _public(page)]
    return markdown.replace(INDEX, "\n".join(lines))


def _public(page: str) -> list[Any]:
    exported = [getattr(holiform, name) for name in holiform.__all__]
    everything = dict.fromkeys([holiform.fit, *RESULTS, *ESTIMATORS, *exported])
    return [x for x in everything if _page_of(x) == page]


def _page_of(public: Any) -> str:
    if not inspect.isclass(public):
        return "functions"
    bases = {"results": RESULTS, "estimators": ESTIMATORS, "rules": Rule, "errors": Exception}
    return next((page for page, base in bases.items() if issubclass(public, base)), "settings")


def _path(public: Any) -> str:
    exported = public.__name__ in holiform.__all__
    return f"{'holiform' if exported else public.__module__}.{public.__name__}"


def _summary(public: Any) -> str:
    if not public.__doc__:
        raise PluginError(f"{_path(public)} is public, and has no docstring.")
    return " ".join(inspect.cleandoc(public.__doc__).partition("\n\n")[0].split())


def _section(public: Any) -> str:
    """Only results and estimators have members for users. A result's constructor is private."""
    options = {
        "results": "merge_init_into_class: false",
        "estimators": "members_order: source",
        "errors": "show_bases: true",
    }.get(_page_of(public), "members: false")
    return f"::: {_path(public)}\n    options:\n      {options}"
