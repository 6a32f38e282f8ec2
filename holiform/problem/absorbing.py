"""A problem whose factors of many levels are absorbed by every fit that holds them."""

from __future__ import annotations

import functools
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from holiform.fitting.held_out import held_out_deviances
from holiform.fitting.levels import Levels
from holiform.fitting.losses.absorbed import AbsorbedLoss, pure_rows
from holiform.fitting.sample import Sample
from holiform.fitting.subset import SubsetFit, estimate_kept, find_aliasing, standard_basis
from holiform.fitting.within import Within, all_coefficients, can_absorb, within
from holiform.matrix.factors import FactorMatrix
from holiform.problem.clauses import Clause, Structure
from holiform.problem.conditions import EqualVariance, Signs, TermsSignificant
from holiform.problem.problem import Problem
from holiform.problem.trial import Member, Trial
from holiform.support.arrays import Floats, Subset

_ABSORBED = "absorbed factors"


def absorbing(problem: Problem) -> Problem:
    """The problem as an `Absorbing` one, if nothing needs the dummies of its large factors."""
    if problem.penalty or problem.forms or not can_absorb(problem.sample):
        return problem
    posed = Absorbing(**_arguments(problem))
    large = set(posed.large)
    if len(large) < len(posed.matrix.factors) or problem.structure.inseparable:
        return problem
    if any(problem.margins[j] for j in large if problem.margins):
        return problem
    for condition in problem.conditions:
        if isinstance(condition, TermsSignificant):
            robust = condition.test in ("hc3", "sandwich") and large <= problem.exempt
            if not (robust or condition.test in ("t", "z")):
                return problem
        elif isinstance(condition, Signs):
            if not large.isdisjoint(condition.signs):
                return problem
        elif not isinstance(condition, EqualVariance):
            return problem
    return posed


def _arguments(problem: Problem) -> dict[str, Any]:
    return {own.name: getattr(problem, own.name) for own in fields(problem)}


@dataclass(frozen=True, eq=False)
class Absorbing(Problem):
    """Its trials' fits are on the small columns alone, and number those from zero."""

    @property
    def matrix(self) -> FactorMatrix:
        assert isinstance(self.sample.matrix, FactorMatrix)
        return self.sample.matrix

    @cached_property
    def large(self) -> dict[int, int]:
        """The candidates that are large factors, each with its position among the matrix's."""
        spans = {tuple(factor.columns): f for f, factor in enumerate(self.matrix.factors)}
        return {j: spans[group] for j, group in enumerate(self.groups) if group in spans}

    @cached_property
    def _parts(self) -> dict[Subset, Problem]:
        return {}

    def part(self, held: Subset) -> Problem:
        """The choice among the other candidates, with no conditions, given these large ones."""
        if held not in self._parts:
            self._parts[held] = self._new_part(held)
        return self._parts[held]

    def _new_part(self, held: Subset) -> Problem:
        sample, places = within(self.sample, tuple(self.large[j] for j in held)), self.matrix.places
        groups = tuple(
            () if j in self.large else tuple(np.searchsorted(places, group).tolist())
            for j, group in enumerate(self.groups)
        )
        barred = set(self.large)
        absorbed = sample.absorbed if isinstance(sample, Within) else 0
        if isinstance(sample, Within):
            varies = np.asarray(sample.residualised.any(axis=0))
            barred.update(j for j, group in enumerate(groups) if not varies[list(group)].any())
        clauses = [Clause((j,), (), _ABSORBED) for j in sorted(barred)]
        for clause in self.structure.clauses:
            is_moot = any(j in self.large and j not in held for j in clause.given)
            if not is_moot and set(held).isdisjoint(clause.needed):
                given = tuple(j for j in clause.given if j not in held)
                needed = tuple(j for j in clause.needed if j not in self.large)
                clauses.append(replace(clause, given=given, needed=needed))
        changes: dict[str, Any] = {
            "sample": sample,
            "groups": groups,
            "structure": Structure(len(groups), tuple(clauses)),
            "labels": replace(self.labels, columns=tuple(self.labels.columns[j] for j in places)),
            "conditions": (),
            "forced": tuple(j for j in self.forced if j not in self.large),
            "column_cap": None if self.column_cap is None else self.column_cap - absorbed,
        }
        return Problem(**_arguments(self) | changes)

    def separates(self, j: int) -> bool:
        """A large factor does by a pure level. The others are judged as if it were not there."""
        if j not in self.large:
            return self.part(()).separates(j)
        codes = self.matrix.factors[self.large[j]].codes
        return bool(pure_rows(codes, self.sample.y, self.sample.family.distribution.edges).any())

    def trial(self, subset: Subset) -> Trial | None:
        held = tuple(j for j in subset if j in self.large)
        inner = self.part(held).trial(tuple(j for j in subset if j not in self.large))
        return inner and self.completed(inner, held)

    def completed(self, inner: Trial, held: Subset) -> Trial | None:
        """A trial of `part(held)`, with the large factors as members."""
        fit, subset = inner.fit, tuple(sorted((*inner.subset, *held)))
        exempt = self.exempt.union(*map(self._margins, subset))
        members = [replace(member, tested=member.index not in exempt) for member in inner.members]
        for j in held:
            others = tuple(i for i in held if i != j)
            peers = self.part(others).columns(i for i in self._peers(j, subset) if i not in held)
            spared = self._absorbed(held) - self._absorbed(others)
            if spared <= len(peers) and not self._drop(fit, others, False, peers)[1]:
                return None
            drop = functools.partial(self._drop, fit, others)
            members.append(Member(j, self.labels.term(j), slice(0, 0), j not in exempt, drop=drop))
        members.sort(key=lambda member: member.index)
        return Trial(
            subset, tuple(members), fit, inner.labels, self.separates, absorbed=self._absorbed(held)
        )

    def held_out_deviances(self, subset: Subset, held_out: Sample) -> Floats:
        """Each held-out row's weighted deviance under the fit of a subset."""
        held = tuple(j for j in subset if j in self.large)
        part = self.part(held)
        fit = estimate_kept(part.sample, part.columns(subset))
        assert fit is not None
        if not held:
            rest = Sample(held_out.matrix.columns(self.matrix.places), held_out.loss)
            return held_out_deviances(part.sample, fit.columns, fit.coef, rest)
        change, centre, _ = all_coefficients(self.matrix, tuple(self.large[j] for j in held), fit)
        coef = change @ fit.coef
        eta = held_out.matrix.times(coef[1:]) + coef[0] - centre @ coef
        observed = held_out.loss.observed
        return (
            2
            * observed.w
            * np.maximum(fit.family.curves(observed.plus_offset(eta), observed.y)[0], 0)
        )

    def _absorbed(self, held: Subset) -> int:
        sample = self.part(held).sample
        return sample.absorbed if isinstance(sample, Within) else 0

    def _drop(
        self, fit: SubsetFit, others: Subset, by_deviance: bool, kept: Any = None
    ) -> tuple[float, int]:
        """The χ² of a large factor, and its rank, beside the `others` and the small columns.

        Wald's statistic is what the rest cannot explain of the predictor, under its own weights.
        """
        sample = self.part(others).sample
        columns = fit.columns if fit.aliasing is None else fit.aliasing.columns
        columns = columns if kept is None else kept
        if by_deviance:
            rest = estimate_kept(sample, columns)
            if rest is None:
                return 0.0, 0
            return max(rest.deviance - fit.deviance, 0.0), len(fit.coef) - len(rest.coef)
        aliasing = find_aliasing(sample, columns)
        basis = standard_basis(sample, columns[aliasing.kept])[:, : aliasing.kept.sum()]
        loss = sample.loss
        if not isinstance(loss, AbsorbedLoss):
            loss = AbsorbedLoss.of(loss, Levels([np.zeros(sample.n, np.int64)]))
        eta = fit.eta if sample.offset is None else fit.eta - sample.offset
        weights = None if sample.family.is_gaussian else np.maximum(fit.working_weights, 1e-25)
        left = loss.regress(basis, eta, weights)
        return left.deviance, len(fit.coef) - len(left.coef)
