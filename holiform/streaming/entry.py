"""Decide whether a call reads its data in passes, and if so prepare it for the usual selection."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from holiform.criteria.splits import CV, Splitter
from holiform.data.lazy import Changed, as_lazy
from holiform.engines.base import Clock
from holiform.errors import option
from holiform.families.negbin import NegativeBinomial
from holiform.matrix import Design
from holiform.matrix.build import Shape
from holiform.options import Options, read_options
from holiform.problem import rules
from holiform.streaming.build import build_on_disk
from holiform.streaming.engine import ByPasses
from holiform.streaming.limits import NeedsRows, allow_loading, can_load
from holiform.streaming.passes import Passes

_SHAPE = ("formula", "by", "weights", "frequencies", "missing", "pairing")
_MOST_FOLDS = 200
_RULES = (
    rules.Together,
    rules.AtMostOne,
    rules.AtLeastOne,
    rules.Requires,
    rules.Sign,
    rules.MaxCorrelation,
    rules.MaxVIF,
    rules.MaxCondition,
    rules.NoMulticollinearity,
    rules.Closest,
)
"""Those that read no residual."""


def read_on_disk(given: Mapping[str, Any], clock: Clock) -> tuple[Design, Options] | None:
    """For the arguments of `fit`; None if the data are in memory, or are to be loaded."""
    if (lazy := as_lazy(given["data"])) is None or lazy.is_small:
        return None
    try:
        for reason in _arguments_in_memory(given):
            raise NeedsRows(reason)
        options = read_options(**given)
        for reason in _options_in_memory(options):
            raise NeedsRows(reason)
        shape = Shape.of(*(given[name] for name in _SHAPE))
        limit = options.time_limit if options.time_limit_given else None
        resources = options.n_jobs, options.progress, clock, limit, can_load(lazy), options.executor
        design = build_on_disk(shape, Passes(lazy, *resources), options.family, given["env"])
    except NeedsRows as error:
        allow_loading(lazy, error.reason)
        return None
    except Changed:
        if not can_load(lazy):
            raise
        allow_loading(lazy, "A query whose rows or their order change each time")
        return None
    if not options.family.is_gaussian:
        options = replace(options, engine=ByPasses(options.engine))
    return design, options


def _arguments_in_memory(given: Mapping[str, Any]) -> Iterator[str]:
    """Those that cannot even be checked without the rows."""
    for name in ("weights", "frequencies"):
        if not isinstance(given[name], str | None):
            yield f"{name}=, unless it names a column,"
    if given["vcov"] is not None:
        yield option("vcov", given["vcov"])
    if isinstance(splitter := given["criterion"], Splitter):
        drawn = not isinstance(splitter, CV) or isinstance(splitter.folds, int)
        if splitter.groups is not None or not drawn or _folds(splitter) > _MOST_FOLDS:
            yield repr(splitter)


def _folds(splitter: Splitter) -> int:
    return int(getattr(splitter, "folds", 1) * splitter.repeats)


def _options_in_memory(options: Options) -> Iterator[str]:
    family = options.family
    if not family.is_glm or isinstance(family.distribution, NegativeBinomial):
        yield option("family", family.name)
    if family.link.is_positive:
        yield f"The {family.link.name} link"
    if options.residuals is not None:
        yield option("residuals", options.residuals)
    for rule in options.rules:
        classical = isinstance(rule, rules.Significant) and rule.test in ("t", "z")
        solvable = isinstance(rule, rules.Bounds | rules.Constraint) and family.is_gaussian
        if not (classical or solvable or isinstance(rule, _RULES)):
            yield repr(rule)
    if not family.is_gaussian:
        if isinstance(options.criterion, Splitter):
            yield f"{options.criterion!r} with the {family.name} family"
        for name, values in (("l1", options.l1), ("l2", options.l2)):
            if any(values):
                yield f"{name} with the {family.name} family"
