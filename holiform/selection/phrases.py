"""Verdicts in words, for warnings and summaries alike."""

from __future__ import annotations

import math
from collections.abc import Iterable

from holiform.families.distribution import Distribution
from holiform.families.family import Family
from holiform.problem.conditions import Topic, Verdict
from holiform.support.spelling import listing


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def failures(verdicts: Iterable[Verdict]) -> str:
    """The imposed checks that fail, each with its terms and numbers."""
    failed = by_check(v for v in verdicts if v.imposed and not v.passed)
    details = {
        check: ", ".join(filter(None, map(described, group))) for check, group in failed.items()
    }
    return "; ".join(f"{check}: {text}" if text else check for check, text in details.items())


def separation(verdicts: Iterable[Verdict], family: Family | None = None) -> str:
    """What separates the data, and what follows from that."""
    terms = [str(verdict.term) for verdict in verdicts if verdict.separating]
    sign = (family.distribution if family else Distribution).sign_of_separation
    text = (
        f"The selected terms separate the data: {sign}, so some coefficients are infinite, and "
        "their standard errors and Wald tests mean nothing."
    )
    if not terms:
        return text
    does = "does so by itself, and was" if len(terms) == 1 else "each do so, and were"
    return f"{text} {listing(terms)} {does} tested by likelihood ratio instead."


def by_check(verdicts: Iterable[Verdict]) -> dict[str, list[Verdict]]:
    groups: dict[str, list[Verdict]] = {}
    for verdict in verdicts:
        groups.setdefault(verdict.check, []).append(verdict)
    return groups


def described(verdict: Verdict) -> str:
    return f"{verdict.term} ({numbers(verdict)})" if verdict.term else numbers(verdict)


def numbers(verdict: Verdict) -> str:
    pvalue = "p<2e-16" if verdict.pvalue < 2e-16 else f"p={verdict.pvalue:.3g}"
    if verdict.topic is Topic.DISPERSION:
        return f"{verdict.statistic:.4g} times the family's variance, {pvalue}"
    if not math.isnan(verdict.pvalue):
        return f"likelihood-ratio {pvalue}" if verdict.separating else pvalue
    if math.isnan(verdict.statistic):
        return ""
    return f"{verdict.statistic:.3g}" + ("" if verdict.term else f", limit {verdict.limit:g}")
