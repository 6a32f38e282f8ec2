"""Rules that keep a term out in a way that the user may not have meant."""

from __future__ import annotations

from collections.abc import Iterator

from holiform import errors
from holiform.matrix import Design
from holiform.options import Options
from holiform.problem.clauses import Clause
from holiform.problem.conditions import Collinearity, Kind
from holiform.problem.conflicts import barred_by_limits
from holiform.problem.problem import Problem
from holiform.problem.rules import Requires
from holiform.selection.outcome import Selection
from holiform.support.arrays import Subset
from holiform.support.spelling import listing

_MOST_EXAMINED = 1000


def warn_about_rules(design: Design, options: Options, selection: Selection) -> tuple[str, ...]:
    """Give each hint as a warning, and return them for the summary."""
    if not options.rules:
        return ()
    problem = options.problem(design)
    hints = (*_barred(problem, selection), *_tested_margins(design, options, problem, selection))
    hints += tuple(barred_by_limits(problem))
    for hint in hints:
        errors.warn(hint, errors.HoliformWarning)
    return hints


def _barred(problem: Problem, selection: Selection) -> Iterator[str]:
    """Name the terms that break a rule with no more than what must enter beside them."""
    names, subset = problem.labels.candidates, selection.best.subset or ()
    leading = {j for clause in problem.structure.clauses if clause.needed for j in clause.given}
    doubtful = [j for j, group in enumerate(problem.groups) if len(group) > 1 or j in leading]
    reasons = {j: _obstacle(problem, j) for j in doubtful[:_MOST_EXAMINED] if j not in subset}
    possible = {name for j, name in enumerate(names) if not reasons.get(j)}
    barred = {names[j]: reason for j, reason in reasons.items() if names[j] not in possible}
    for reason in dict.fromkeys(barred.values()):
        terms = [name for name, own in barred.items() if own == reason]
        yield f"{listing(terms)} can never enter a model: {reason}."


def _obstacle(problem: Problem, j: int) -> str | None:
    subset, used = _implied(problem, j)
    clashes = [clause for clause in problem.structure.broken(subset) if not clause.needed]
    stated = [clause.source for clause in (*used, *clashes[:1]) if clause.rule is not None]
    if clashes and stated:
        sources = dict.fromkeys(clause.source for clause in (*used, clashes[0]))
        return f"that would contradict {' with '.join(sources)}"
    limits = [c for c in problem.conditions if isinstance(c, Collinearity)]
    terms = [problem.groups[i] for i in subset]
    failed = [limit for limit in limits if not limit.verdict(problem.sample, terms).passed]
    if clashes or not (stated or failed):
        return None
    if (trial := problem.trial(subset)) is None:
        rules = " and ".join(dict.fromkeys(stated))
        return f"the terms joined by {rules} are dependent, or too wide" if stated else None
    beside = "with the terms that must enter too" if len(subset) > 1 else "alone"
    broken = (limit.source for limit in failed if not limit.holds(trial))
    return next((f"even {beside}, the columns break {source}" for source in broken), None)


def _implied(problem: Problem, j: int) -> tuple[Subset, list[Clause]]:
    """A candidate with those that it needs for certain, and the clauses that say so."""
    subset: Subset = (j,)
    used: list[Clause] = []
    while new := [c for c in problem.structure.broken(subset) if c.given and len(c.needed) == 1]:
        used += new
        subset = tuple(sorted({*subset, *(clause.needed[0] for clause in new)}))
    return subset, used


def _tested_margins(
    design: Design, options: Options, problem: Problem, selection: Selection
) -> Iterator[str]:
    """Say where a strong term is out only because the term that it requires is not significant."""
    chosen = set(selection.best.subset or ())
    wanted = set((selection.unchecked and selection.unchecked.subset) or ()) - chosen
    tests = [c for c in problem.conditions if c.kind is Kind.SIGNIFICANCE]
    for rule in options.rules:
        if not isinstance(rule, Requires) or rule.margin or not tests:
            continue
        dependent, needed = map(design.lookup, rule.terms)
        if not (own := wanted.intersection(dependent)):
            continue
        subset = tuple(sorted({*chosen, *own, needed[0]}))
        if _obstacle(problem, min(own)) or (trial := problem.trial(subset)) is None:
            continue
        failed = {verdict.term for verdict in tests[0].judge(trial) if not verdict.passed}
        a, b = (problem.labels.candidates[j] for j in (min(own), needed[0]))
        if b in failed and a not in failed:
            untested = Requires(*rule.terms, margin=True)
            yield (
                f"{a} is significant, but it requires {b}, which is not. To leave {b} untested "
                f"while {a} is in, use {untested!r}."
            )
