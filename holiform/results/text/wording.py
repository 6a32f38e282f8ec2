"""The sentences around R's text: what was proved, what was checked, and what it cost."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence

from holiform.errors import literal, method, option
from holiform.families.family import Family
from holiform.problem.conditions import Topic, Verdict
from holiform.results.estimates import Estimates
from holiform.results.record import ListedModel, Record
from holiform.results.text.rtables import WIDTH
from holiform.results.text.rtext import MARK
from holiform.selection.outcome import Status
from holiform.selection.phrases import by_check, count, described, failures, numbers
from holiform.selection.proof import STOPPED, what_is_proved
from holiform.support.spelling import listing


def paragraph(text: str, indent: str = "") -> list[str]:
    return textwrap.wrap(
        text, WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def sum_of(terms: Sequence[str] | None) -> str:
    return " + ".join(terms or ()) or "the intercept alone"


def status(record: Record) -> str:
    """What was proved, of which sizes and on which rows."""
    sentences, sizes = [_proved(record)], [row.k for row in record.path]
    if len(sizes) > 1 and not record.tuning:
        sentences.append(f"Sizes searched: {_listed(sizes)}.")
    if lost_many_rows(record):
        sentences.append(
            f"It rests on {record.nobs:,} of {record.nobs + record.n_missing:,} rows; "
            f"{option('missing', 'fill')} would keep {record.n_fillable:,} more."
        )
    return " ".join(sentences)


def lost_many_rows(record: Record) -> bool:
    return 10 * record.n_fillable > record.nobs + record.n_missing


def _listed(sizes: Sequence[int]) -> str:
    if len(sizes) > 2 and sizes[-1] - sizes[0] == len(sizes) - 1:
        return f"{sizes[0]} to {sizes[-1]}"
    return f"{', '.join(map(str, sizes[:-1]))} and {sizes[-1]}"


def _proved(record: Record) -> str:
    best = record.best
    size = count(best.k, record.by)
    if not record.candidates and best.status == Status.OPTIMAL:
        return "optimal. There was no candidate term to choose."
    among = f"among {count(record.candidates, 'candidate')}"
    if (proof := record.proof) and proof.column_cap is not None:
        among += f", with at most {count(proof.column_cap, 'column')} (n / log n)"
    if best.status == Status.OPTIMAL and record.tuning:
        chosen = f"{record.criterion} chose the {'penalty and ' * bool(record.l1 or record.l2)}size"
        return f"optimal. {chosen}; proved the best valid model with {size} {among}."
    if best.status == Status.OPTIMAL and record.compared_sizes:
        return f"optimal. Proved the best valid model by {record.criterion} {among}."
    if best.status == Status.OPTIMAL:
        return f"optimal. Proved the best valid model with {size} {among}."
    if best.status == Status.FEASIBLE and record.caveat:
        return f"feasible. Valid, but not proved best: {record.caveat.rstrip('.')}."
    if best.status == Status.FEASIBLE:
        by_criterion = record.compared_sizes and not record.tuning
        known = what_is_proved(proof, best.gap, record.criterion, best.criterion, by_criterion)
        if proof and proof.gave_up:
            return f"feasible. {STOPPED}: {known}. Give a time_limit to search on."
        return (
            f"feasible. Valid, but time ran out before it was proved best: {known}. Raise "
            "time_limit to search on."
        )
    models = "model of the sizes asked for" if record.compared_sizes else f"model with {size}"
    if best.status == Status.INFEASIBLE:
        return f"infeasible. No {models} passes every check, so this is the closest."
    if record.caveat:
        return f"unknown. No valid {models} was found ({record.caveat}); this is the closest seen."
    if proof and proof.gave_up:
        return f"unknown. No valid {models} was found or ruled out; this is the closest seen."
    return f"unknown. Time ran out before a valid {models} was found; this is the closest seen."


def way_out(record: Record) -> list[str]:
    """What to do about a model that is only the closest."""
    if record.best.status in (Status.OPTIMAL, Status.FEASIBLE):
        return []
    lines = paragraph(f"It fails {failed}.") if (failed := failures(record.verdicts)) else []
    remedies = ["a longer time_limit"] * (
        record.best.status == Status.UNKNOWN and not record.caveat
    )
    if (smaller := record.largest_valid) is not None:
        found = "" if smaller.status == Status.OPTIMAL else " found"
        lines += paragraph(
            f"The largest smaller valid model{found} has {count(smaller.k, record.by)}: "
            f"{sum_of(smaller.terms)}."
        )
        remedies += [
            f"{method('update', k=None)} to let {record.criterion} choose",
            method("update", k=smaller.k),
        ]
    if any(v.topic is Topic.SIGNIFICANCE and v.imposed and not v.passed for v in record.verdicts):
        remedies.append(f"{method('update', significance=None)} to drop the test")
    *others, last = remedies or ["relaxing the check that fails"]
    return lines + paragraph(f"Try {', '.join(others)}{', or ' * bool(others)}{last}.")


def checks(record: Record) -> list[tuple[str, str, str]]:
    """For each check: its name, its verdict, and the numbers behind it."""
    parts = [v for v in record.verdicts if v.topic is Topic.VARIANCE_TEST]
    groups, lines = by_check(v for v in record.verdicts if v.topic is not Topic.VARIANCE_TEST), []
    for check, group in groups.items():
        failed, imposed = [v for v in group if not v.passed], group[0].imposed
        if not imposed and _is_vacuous(group[0], record, bool(parts)):
            continue
        if group[0].topic is Topic.EQUAL_VARIANCE and parts:
            detail = ", ".join(f"{v.check} {numbers(v)}" for v in parts)
        elif failed or group[0].term is None:
            detail = ", ".join(map(described, failed or group))
        elif math.isnan(group[0].pvalue):
            detail = ", ".join(str(v.term) for v in group)
        else:
            weakest = max(group, key=lambda v: v.pvalue)
            others = (described(v) for v in group if v.separating and v is not weakest)
            detail = "; ".join([f"weakest is {described(weakest)}", *others])
        verdict = ("FAILS" if imposed else "fails") if failed else "passes"
        if group[0].topic is Topic.EQUAL_VARIANCE and not all(v.passed for v in parts):
            verdict = verdict if failed or imposed else "unsure"
            detail += "." if failed else ": the two tests disagree."
            detail += _variance_remedy(record)
        if group[0].topic is Topic.DISPERSION and _is_underdispersed(group[0]):
            detail = (
                f"{group[0].statistic:.4g} times the family's variance: underdispersed, so the "
                "p-values are too large. A quasi family allows for that."
            )
        lines.append((check + "*" * (not imposed), verdict, detail))
    return lines


def _is_underdispersed(verdict: Verdict) -> bool:
    return verdict.statistic < 0.5 and 1 - verdict.pvalue < verdict.limit


def _is_vacuous(verdict: Verdict, record: Record, has_residuals: bool) -> bool:
    """Whether a check had nothing to judge: the model has no terms, or fits exactly."""
    if verdict.topic is Topic.EQUAL_VARIANCE and not has_residuals:
        return True
    return verdict.passed and not record.terms and verdict.topic is not Topic.DISPERSION


def _variance_remedy(record: Record) -> str:
    return "" if record.robust else ' Try a log of the response, or vcov="HC3".'


def modelled(record: Record) -> str | None:
    """Which level of a response that is a factor counts as success."""
    if len(record.response_levels) != 2:
        return None
    failure, success = map(literal, record.response_levels)
    return f"The probability modelled is that {record.response} is {success}, not {failure}."


def powers(record: Record) -> str | None:
    """What the choice among fractional polynomials cost, and what the table leaves out."""
    if not record.powers:
        return None
    given = "The standard errors take the powers of the fractional polynomials as given."
    if record.tuning or not math.isfinite(record.best.criterion):
        return given
    return (
        f"The selection's {record.criterion} of {record.best.criterion:.6g} counts "
        f"{count(record.powers, 'estimated power')} beside the coefficients. {given}"
    )


def binding(estimates: Estimates) -> list[str]:
    """Which constraints bind, and what that means for the standard errors."""
    if not estimates.binding:
        return []
    return paragraph(
        f"{MARK} Binding constraints: {'; '.join(estimates.binding)}. Standard errors and tests "
        "take them as equalities known beforehand, so they leave out the doubt about whether they "
        "bind; a coefficient that they fix has none. A term that they hold away from zero is not "
        "tested."
    )


def overdispersion_remedy(family: Family) -> str:
    counts = 'family="negbin" or ' * (family.name == "poisson")
    return f'{counts}family="quasi{family.name}"'


def _imposed(record: Record) -> list[str]:
    return list(by_check(verdict for verdict in record.verdicts if verdict.imposed))


def _is_starred(verdict: Verdict, record: Record) -> bool:
    """Whether it belongs to a check that is only reported."""
    if verdict.topic is Topic.VARIANCE_TEST:
        return not any(v.imposed and v.topic is Topic.EQUAL_VARIANCE for v in record.verdicts)
    return not verdict.imposed


def change(record: Record) -> str | None:
    """One sentence for a printed model, if the checks changed which model is best."""
    unchecked, best = record.unchecked, record.best
    if unchecked is None or best.status != Status.OPTIMAL or unchecked.terms == best.terms:
        return None
    if not unchecked.deviance < best.deviance and unchecked.k == best.k:
        return None
    own, other = best.terms or (), unchecked.terms or ()
    steps = [
        f"{verb} {listing(terms, 4)}"
        for verb, terms in (
            ("add", [term for term in other if term not in own]),
            ("drop", [term for term in own if term not in other]),
        )
        if terms
    ]
    alone = all(v.topic is Topic.SIGNIFICANCE for v in record.verdicts if v.imposed)
    cause, it = ("significance test", "it") if alone else ("checks", "them")
    return f"The {cause} changed the answer: without {it}, the model would {' and '.join(steps)}."


def cost(record: Record, loss: str) -> str | None:
    """What the tests and rules cost in fit, against the best model that ignores them."""
    unchecked, best = record.unchecked, record.best
    if unchecked is None:
        return None
    model = "model of this size" if record.compared_sizes and unchecked.k == best.k else "model"
    if unchecked.terms == best.terms:
        if best.deviance > unchecked.deviance * (1 + 1e-7):
            fits = comparison(unchecked, best, record, loss)
            return f"Without the constraints, the same terms give {fits}."
        if best.status != Status.OPTIMAL or unchecked.status != Status.OPTIMAL or not best.terms:
            return None
        if not all(verdict.passed for verdict in record.verdicts if _is_starred(verdict, record)):
            names = f" ({', '.join(_imposed(record))})" * bool(_imposed(record))
            return (
                f"The imposed checks{names} cost nothing: without them this is still the best "
                f"{model}. Those marked * had no say in the selection."
            )
        return f"The checks cost nothing: without them this is still the best {model}."
    found = "" if unchecked.status == Status.OPTIMAL else " found"
    exact = " That model fits every row exactly." * (unchecked.deviance < 1e-9 * best.deviance)
    return (
        f"Without the checks, the best {model}{found} is {sum_of(unchecked.terms)}: "
        f"{comparison(unchecked, best, record, loss)}.{exact}"
    )


def comparison(other: ListedModel, own: ListedModel, record: Record, loss: str) -> str:
    """Another model's fit beside the selected one's."""
    pairs = [(loss, other.deviance, own.deviance)]
    if record.l1 or record.l2:
        pairs.append(("penalised objective", other.objective, own.objective))
    texts = [f"{name} {a:.6g} against {b:.6g}" + _change(a, b) for name, a, b in pairs]
    if record.compared_sizes and not record.tuning and math.isfinite(other.criterion):
        texts.append(f"{record.criterion} {other.criterion:.6g} against {own.criterion:.6g}")
    return ", ".join(texts)


def _change(value: float, base: float) -> str:
    return f" ({100 * (value / base - 1):+.3g}%)" if 0 < value < 10 * base else ""
