"""What a fit prints: R's text, with the selection around it."""

from __future__ import annotations

import html
import textwrap
from typing import Any

from holiform.families.family import Family
from holiform.matrix.encoders import MISSING
from holiform.problem.conditions import Topic
from holiform.results.anova import terms_of
from holiform.results.converged import JointEstimates
from holiform.results.estimates import Estimates
from holiform.results.kinds import Kind, kind_of
from holiform.results.record import Record
from holiform.results.text import rtables, rtext, wording
from holiform.results.text.rnumbers import format_numbers
from holiform.results.text.wording import paragraph
from holiform.selection.outcome import Status
from holiform.selection.phrases import count, separation
from holiform.support.spelling import listing

_NEARLY_ALL = 0.9999


class Summary:
    """The text of `Fit.summary`, which shows itself in a console and in a notebook."""

    def __init__(self, text: str) -> None:
        self._text = text

    def __repr__(self) -> str:
        return self._text

    def _repr_html_(self) -> str:
        return as_html(self._text)


def as_html(text: str) -> str:
    """The same text, so that columns stay aligned. The classes keep MathJax off a name with $."""
    return f'<pre class="tex2jax_ignore mathjax_ignore">{html.escape(text.strip())}</pre>'


def loss_name(family: Family) -> str:
    return kind_of(family).loss_name


def short_text(kind: Kind[Any]) -> str:
    record, estimates = kind.record, kind.estimates
    status = []
    if record.best.status != Status.OPTIMAL or wording.lost_many_rows(record):
        status = [*paragraph(f"Status: {wording.status(record)}"), *wording.way_out(record)]
    status += paragraph(wording.change(record) or "")
    call = ["Call:", record.call]
    return _joined(
        call, kind.short_form(), wording.binding(estimates), _penalised(record, estimates), status
    )


def summary(kind: Kind[Any]) -> Summary:
    record, estimates = kind.record, kind.estimates
    selected = ["Selected model:", *_formula(record.formula)]
    selected += paragraph(wording.modelled(record) or "")
    if record.n_missing:
        selected.append(
            f"  ({record.n_missing} observation{'s' * (record.n_missing != 1)} deleted due to "
            "missingness)"
        )
    if record.filled:
        filled = listing([f"{name} in {count(rows, 'row')}" for name, rows in record.filled])
        selected += paragraph(f"  (missing values filled: {filled})", "   ")
    status = [*paragraph(f"Status: {wording.status(record)}"), *wording.way_out(record)]
    if record.held_out:
        status += paragraph("That status is for the selecting rows. All below is for the others.")
    if estimates.robust is not None:
        status += paragraph(f"Standard errors are {estimates.robust.title}.")
    refit = ["Unpenalised refit of the selected model:"] if record.penalised is not None else []
    text = _joined(
        ["Call:", record.call],
        selected,
        status,
        refit,
        kind.long_form(),
        wording.binding(estimates),
        _penalised(record, estimates),
        _checks(record),
        paragraph(wording.cost(record, loss_name(estimates.family)) or ""),
        _cautions(record, estimates),
    )
    return Summary(text)


def _joined(*blocks: list[str]) -> str:
    return "\n" + "\n\n".join("\n".join(block) for block in blocks if block) + "\n"


def _formula(formula: str) -> list[str]:
    first, *rest = formula.split(" + ")
    lines = [first]
    for term in rest:
        if len(lines[-1]) + len(term) + 5 > rtables.WIDTH:
            lines[-1:] = [f"{lines[-1]} +", f"    {term}"]
        else:
            lines[-1] += f" + {term}"
    return lines


def _penalised(record: Record, estimates: Estimates) -> list[str]:
    if record.penalised is None:
        return []
    cells = format_numbers(record.penalised, rtext.DIGITS)
    return [
        f"Penalised coefficients (l1 = {record.l1:g}, l2 = {record.l2:g}), which predict() uses:",
        *rtables.named_vector(estimates.names, cells, gap=2),
    ]


def _checks(record: Record) -> list[str]:
    if not (checks := wording.checks(record)):
        return []
    width = min(max(len(name) for name, _, _ in checks), 28)
    reported = any(not v.imposed and v.topic is not Topic.VARIANCE_TEST for v in record.verdicts)
    lines = ["Checks (* reported, not imposed):" if reported else "Checks:"]
    for name, verdict, detail in checks:
        lead = f"  {name:<{width}}  {verdict:<6}  "
        wrapped = textwrap.wrap(detail, max(rtables.WIDTH - len(lead), 30), break_long_words=False)
        lines.append((lead + f"\n{' ' * len(lead)}".join(wrapped)).rstrip())
    return lines


def _selected_for_gaps(record: Record, estimates: Estimates) -> list[str]:
    """The filled terms of which only the column for missing values is significant."""
    indicators = {name + MISSING for name, _ in record.filled}
    significant: dict[int, set[str]] = {}
    terms, names = terms_of(estimates, record), estimates.names
    if isinstance(estimates, JointEstimates):
        names = tuple(estimates.columns[j] for j in estimates.sources)
    for term, name, pvalue in zip(terms, names, estimates.pvalues, strict=True):
        if term >= 0 and pvalue <= 0.05:
            significant.setdefault(term, set()).add(name)
    return [record.terms[term] for term, own in significant.items() if own <= indicators]


def _cautions(record: Record, estimates: Estimates) -> list[str]:
    notes = [*record.hints, *filter(None, [wording.powers(record)])]
    if record.separated:
        notes.append(separation(record.verdicts, estimates.family))
    if terms := _selected_for_gaps(record, estimates):
        notes.append(
            f"For {listing(terms)}, what is significant is whether the value is missing, and not "
            "the value itself."
        )
    if estimates.family.is_gaussian and estimates.intercept and estimates.rsquared > _NEARLY_ALL:
        notes.append(f"The fit is all but exact. Is a term computed from {record.response}?")
    if not estimates.df_resid and estimates.family.is_glm:
        notes.append("The model is saturated: it fits every row exactly, so its fit is untested.")
    if estimates.restarted:
        notes.append(
            "Fisher scoring from R's starting values misses the maximum here, so this fit was "
            "started at the maximum; R needs start= to reproduce it."
        )
    overdispersed = any(v.topic is Topic.DISPERSION and not v.passed for v in record.verdicts)
    if overdispersed and not record.robust:
        notes.append(
            "The response is overdispersed, so these p-values are too small: use "
            f"{wording.overdispersion_remedy(estimates.family)}."
        )
    if record.held_out:
        notes.append(
            f"The model was selected on other rows than these {estimates.nobs:,}, so its p-values "
            "and intervals are valid."
        )
        return [line for note in notes for line in paragraph(note)]
    return [
        *(line for note in notes for line in paragraph(note)),
        "P-values ignore the selection: see adjusted_pvalues(), split_inference(), stability().",
    ]
