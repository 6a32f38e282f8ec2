"""Pose the problem: turn a design, options and rules into clauses and conditions."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from holiform.errors import OptionError, advice, literal
from holiform.families.family import Family
from holiform.families.response import read_response
from holiform.fitting.loss import loss_of
from holiform.fitting.penalty import Penalty
from holiform.fitting.sample import Sample
from holiform.fitting.sandwich import Heteroskedastic, Sandwich
from holiform.problem.clauses import Clause, Structure, exclusions
from holiform.problem.conditions import (
    Condition,
    EqualVariance,
    Kind,
    NoResidualTrend,
    TermsSignificant,
)
from holiform.problem.problem import Problem
from holiform.problem.rules import Demand, Rule, RuleContext, Significant, constraints_among
from holiform.problem.trial import Labels
from holiform.problem.vcov import sandwich_on
from holiform.support.arrays import Subset

if TYPE_CHECKING:
    from holiform.matrix import Design

PAIRING = "pairing (a variable and its re-expressions are rivals)"
MARGINS = "margins (an interaction needs its main effects)"
CODING = "the coding of factors"


def build_problem(
    design: Design,
    family: Family,
    *,
    include: Sequence[str] = (),
    significance: float | None = None,
    residuals: float | None = None,
    rules: Sequence[Rule] = (),
    penalty: Penalty | None = None,
    seed: int = 0,
    threads: int = 1,
    sandwich: Sandwich | None = None,
) -> Problem:
    """Turn names into indexes, and options and rules into clauses and conditions."""
    sample, labels = _sample(design, family, threads)
    if sandwich is not None:
        sandwich.check(family)
    sample = replace(sample, sandwich=sandwich_on(design, sandwich))
    groups = tuple(candidate.columns for candidate in design.candidates)
    included = {name: design.lookup(name) for name in include}
    exempt = frozenset().union(*included.values())
    demands: list[Demand] = list(_formula_clauses(design, exempt))
    for name, found in included.items():
        parts = [(j,) for j in found if groups[j]] if design.by == "column" else [found]
        demands += [Clause((), part, f"include={literal(name)}") for part in parts]

    replacements = [rule for rule in rules if isinstance(rule, Significant)]
    if len(replacements) > 1:
        raise OptionError(f"Give one Significant rule, not {len(replacements)}: {replacements}.")
    if significance is not None and not replacements:
        demands.append(TermsSignificant(f"significance={significance:g}", significance))
    if residuals is not None:
        demands += _residual_tests(residuals, sample)
    by_column, known = design.by == "column", design.known_columns
    context = RuleContext(sample, groups, design.lookup, by_column, seed, labels, known)
    for place, rule in enumerate(rules):
        demands += [replace(demand, rule=place) for demand in rule._demands(context)]
    if constraints_among(rules) and any(rule.test == "bootstrap" for rule in replacements):
        raise OptionError(
            "The bootstrap is not valid for a coefficient on its bound, so it cannot go with "
            "Bounds or a Constraint. Use another test, or Sign."
        )

    clauses = tuple(demand for demand in demands if isinstance(demand, Clause))
    conditions = [_under(sandwich, demand) for demand in demands if isinstance(demand, Condition)]
    conditions.sort(key=lambda condition: condition.kind is Kind.OWN)  # users' code last
    margins, forms = _margins(design, clauses), _forms(design)
    later_forms = {j for own in forms if exempt.issuperset(own) for j in own[1:]}
    return Problem(
        sample,
        groups,
        Structure(len(groups), clauses),
        labels,
        tuple(conditions),
        penalty or Penalty(),
        exempt,
        margins if any(margins) else (),
        forced=tuple(sorted(exempt - later_forms)),
        forms=forms,
        powers=tuple(candidate.powers for candidate in design.candidates) if forms else (),
    )


def _under(sandwich: Sandwich | None, condition: Condition) -> Condition:
    """The condition, with any test of significance made by the covariance that `vcov` names."""
    if sandwich is None or not isinstance(condition, TermsSignificant):
        return condition
    if sandwich == Heteroskedastic(3) and condition.test in ("t", "hc3"):
        return replace(condition, test="hc3")
    if condition.test not in ("t", "z"):
        raise OptionError(
            f"{condition.source} has standard errors of its own, which would contradict vcov. "
            "Give one or the other."
        )
    return replace(condition, test="sandwich", normal=condition.test == "z")


def _margins(design: Design, clauses: Sequence[Clause]) -> tuple[Subset, ...]:
    """Those of the formula, and those that rules add."""
    margins = [candidate.margins for candidate in design.candidates]
    for clause in (clause for clause in clauses if clause.margin):
        (j,) = clause.given
        margins[j] = tuple(sorted({*margins[j], *clause.needed} - {j}))
    return tuple(margins)


def _sample(design: Design, family: Family, threads: int) -> tuple[Sample, Labels]:
    X, observed, rows = design.matrix, read_response(design), design.index
    if observed.weights is not None and not (kept := observed.weights > 0).all():
        X, observed, rows = X.take(kept), observed.take(kept), rows[kept]
    names = tuple(candidate.name for candidate in design.candidates)
    forms = tuple(candidate.form for candidate in design.candidates)
    if design.disk is None:
        sample = Sample(X, loss_of(observed, family, design.intercept), threads)
    else:
        sample = design.disk.sample(design, family, threads)
    return sample, Labels(names, tuple(design.columns), rows, _variables(design), forms)


def _forms(design: Design) -> tuple[Subset, ...]:
    """The candidates of each `fp` term, unless all of those are only lines."""
    found: dict[str, list[int]] = {}
    for j, candidate in enumerate(design.candidates):
        if candidate.form:
            found.setdefault(candidate.name, []).append(j)
    return tuple(map(tuple, found.values())) if any(c.powers for c in design.candidates) else ()


def _variables(design: Design) -> tuple[frozenset[str], ...]:
    encoders, of_column = design.layout.encoders, []
    for block in design.layout.blocks:
        names = frozenset(name for i in block.variables for name in encoders[i].sources)
        of_column += [names] * len(block.parts)
    return tuple(of_column[c.columns[0]] if c.columns else frozenset() for c in design.candidates)


def _formula_clauses(design: Design, included: frozenset[int]) -> Iterator[Clause]:
    for j, candidate in enumerate(design.candidates):
        if not candidate.columns:
            yield Clause((j,), (), CODING)
        rivals = (i for i in candidate.rivals if i > j and not included.issuperset((i, j)))
        yield from exclusions(((j, i) for i in rivals), PAIRING)
        yield from exclusions(((j, i) for i in candidate.excludes if i > j), CODING)
        for needed in candidate.needs:
            yield Clause((j,), needed, MARGINS if set(needed) <= set(candidate.margins) else CODING)


def _residual_tests(level: float, sample: Sample) -> list[Demand]:
    sample.family.require_glm("residuals=")
    if not sample.family.is_gaussian:
        linear = advice(python="rules=[Linear()]", r="rules=list(Linear())")
        raise OptionError(
            f"residuals= tests for equal variance, which the {sample.family.name} family does not "
            f"assume. Use {linear} to test the form of the mean, or "
            'vcov="HC3" for tests that hold whatever the variance.'
        )
    source = f"residuals={level:g}"
    trend = [] if sample.intercept else [NoResidualTrend(source, level)]
    return [EqualVariance(source, level), *trend]
