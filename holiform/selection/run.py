"""The one way into a search: `fit`, `why_not`, resampling and `compare` all come through here."""

from __future__ import annotations

from dataclasses import replace

from holiform.criteria.splits import Splitter
from holiform.engines.base import Budget, Clock
from holiform.matrix import Design
from holiform.options import Options
from holiform.selection.notices import warn_about
from holiform.selection.outcome import Selection
from holiform.selection.select import select_by_criterion
from holiform.selection.validation.tuning import select_by_validation
from holiform.support.blas import one_blas_thread
from holiform.support.progress import search_bar

_QUIET_SECONDS = 3.0
"""With no `time_limit` given, how long a model must stand before a hopeless proof is given up."""


def run_selection(
    design: Design, options: Options, clock: Clock | None = None, *, warn: bool = True
) -> Selection:
    """Select within the options' time limit, under a progress bar, and warn unless it is proved.

    The time counts from the start of `clock`, or from now.
    """
    clock = clock or Clock()
    with one_blas_thread, search_bar(options.progress, options.time_limit, clock.elapsed) as report:
        budget = Budget(
            options.search_seconds, options.n_jobs, options.executor, report, clock=clock
        )
        if not options.time_limit_given:
            budget = replace(budget, quiet=_QUIET_SECONDS, horizon=options.time_limit)
        selection = select(design, options, budget)
    if warn:
        warn_about(selection, options)
    return selection


def select(design: Design, options: Options, budget: Budget, explain: bool = True) -> Selection:
    """Select silently within a budget, as each of many resamples does.

    With `explain`, also find what the rules cost and report the checks that were not imposed.
    """
    if isinstance(options.criterion, Splitter):
        return select_by_validation(design, options, options.criterion, budget, explain)
    return select_by_criterion(design, options, budget, explain)
