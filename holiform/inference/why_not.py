"""Why a term was left out: the selection again, with that term required."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Generic, TypeVar

from holiform.criteria.information import CRITERIA
from holiform.errors import OptionError
from holiform.options import Options
from holiform.problem.rules import AtLeastOne
from holiform.results.record import Record
from holiform.results.result import Result
from holiform.results.sources import Restored, Searched
from holiform.results.text import wording
from holiform.results.text.summary import as_html, loss_name
from holiform.selection.outcome import Status
from holiform.selection.phrases import failures
from holiform.selection.run import run_selection

F = TypeVar("F", bound=Result)


@dataclass(frozen=True)
class WhyNot(Generic[F]):
    """The answer of `Fit.why_not`, which prints as an explanation.

    Attributes
    ----------
    term : str
    reason : {"selected", "worse", "fails", "impossible", "better", "unknown"}
        The term is in the model; the best valid model with it loses to the selected one; every
        model with it fails a check; no model can hold it; a valid model with it beats a selected
        model that was not optimal; or time ran out.
    model : Fit or None
        The best valid model with the term, or the closest. None if no model can hold it.
    """

    term: str
    reason: str
    model: F | None
    _text: str = field(repr=False)

    def __repr__(self) -> str:
        return self._text

    def _repr_html_(self) -> str:
        return as_html(self._text)


def why_not(fit: F, source: Searched | Restored, term: str) -> WhyNot[F]:
    wanted = set(source.design.lookup(term))
    if wanted.intersection(source.subset):
        return WhyNot(term, "selected", fit, f"{term} is in the selected model.")
    try:
        rival = _requiring(source, term)
    except OptionError as error:
        text = "\n".join(wording.paragraph(f"No model can hold {term}. {error}"))
        return WhyNot(term, "impossible", None, text)
    own, other = source.record, rival.record
    reason, opening = _reason(term, own, other, rival.options)
    gained = [name for name in other.terms if name not in own.terms]
    lost = [name for name in own.terms if name not in other.terms]
    facts = [
        ("model", other.formula),
        ("adds", ", ".join(gained)),
        ("drops", ", ".join(lost)),
        ("fit", wording.comparison(other.best, own.best, own, loss_name(source.options.family))),
        ("fails", failures(other.verdicts)),
    ]
    lines = wording.paragraph(opening)
    for label, text in facts:
        lines += wording.paragraph(f"  {label + ':':<7}{text}", " " * 9) if text else []
    if reason == "fails" and any(v.term and not v.passed and v.imposed for v in other.verdicts):
        lines += wording.paragraph(
            "To force a term in, with no test of significance, use include=."
        )
    return WhyNot(term, reason, type(fit)(rival), "\n".join(lines))


def _requiring(source: Searched | Restored, term: str) -> Searched:
    """Unlike `include`, the rule leaves the term open to every test and to its rivals."""
    options, chosen = source.options, source.record
    options = replace(options, rules=(*options.rules, AtLeastOne(term)), nbest=1)
    if not isinstance(options.criterion, str):  # hold what validation chose
        sizes = (chosen.best.k,)
        options = replace(options, criterion="bic", sizes=sizes, l1=(chosen.l1,), l2=(chosen.l2,))
    selection = run_selection(source.design, options, warn=False)
    arguments = {**source.call.arguments, "k": options.sizes, "criterion": options.criterion}
    arguments |= {"rules": options.rules, "nbest": 1, "l1": options.l1, "l2": options.l2}
    return Searched(replace(source.call, arguments=arguments), source.design, options, selection)


def _reason(term: str, own: Record, other: Record, options: Options) -> tuple[str, str]:
    status = other.best.status
    if status == Status.INFEASIBLE:
        return "fails", f"Every model with {term} fails a check. The closest:"
    if status == Status.UNKNOWN:
        return "unknown", f"No valid model with {term} was found in time. The closest seen:"
    best = f"The best{' found' * (status != 'optimal')} with it"
    if own.best.status != Status.OPTIMAL and _beats(other, own, options):
        return "better", f"A model with {term} beats the selected one, which is unproved. {best}:"
    if status != Status.OPTIMAL:
        return "worse", f"No better model with {term} was found. {best}:"
    return "worse", f"{term} can be in a valid model, but not in the best one. {best}:"


def _beats(other: Record, own: Record, options: Options) -> bool:
    if own.best.status != Status.FEASIBLE:
        return True
    if not other.compared_sizes:
        return other.best.objective < own.best.objective
    gain = own.best.criterion - other.best.criterion
    return gain < 0 if CRITERIA[str(options.criterion)].higher_is_better else gain > 0
