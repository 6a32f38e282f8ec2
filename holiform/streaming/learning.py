"""Learn what a formula's functions learn, such as means and knots, in passes.

Each function runs unchanged, on a few weighted values that have what it asks of its argument.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from holiform.errors import HoliformError
from holiform.formula.evaluate.environment import Environment
from holiform.formula.evaluate.expressions import evaluate_part, reads_rows
from holiform.formula.evaluate.functions import FUNCTIONS
from holiform.formula.evaluate.invocation import Invocation, match_arguments, numeric
from holiform.formula.language.deparse import spell
from holiform.formula.language.syntax import COMPARISONS, Call, Name, Node, is_call, walk
from holiform.formula.variables import Variable
from holiform.matrix.encoders import Encoder
from holiform.streaming.limits import NeedsRows
from holiform.streaming.passes import Passes
from holiform.streaming.reader import Batch, Reader
from holiform.streaming.sketches import Mean, Moments, Ranks, Runs, Sketch

Sides = Callable[[Batch], Sequence[Batch]]
"""The parts of a batch that are each learned from: all of it, or each fold's training rows."""
Known = dict[str, dict[str, Any]]
"""For each variable, what its calls have learned."""

_BY_MOMENTS = ("min", "max", "sd", "var", "sum", "scale", "poly")
_BY_RANKS = ("median", "quantile", "bs", "ns")
_BY_LEVELS = (*COMPARISONS, "as.numeric", "factor", "as.factor", "ordered", "as.ordered")
"""These learn only the levels of their argument, which the example rows have."""


def whole(batch: Batch) -> list[Batch]:
    return [batch.counted()]


def present(variable: Variable, rows: Environment, fill: bool) -> Environment:
    """The rows that a variable learns from, in the mode that cannot fail for a batch's sake."""
    return (rows.where(~rows.gaps(variable.node)) if fill else rows).in_mode("refit")


def learning_calls(node: Node, rows: Environment) -> Iterator[Call]:
    """The calls that learn numbers from the rows, inner ones first."""
    if isinstance(node, Call):
        for arg in node.args:
            yield from learning_calls(arg, rows)
        built_in = node.function not in rows.outside.functions
        learns = built_in and is_call(node, "mean", *_BY_MOMENTS, *_BY_RANKS)
        if learns and reads_rows(node.args[_place(node)], rows):
            yield node


def _place(call: Call) -> int:
    return match_arguments(call, FUNCTIONS[call.function])[0]["x"]


def check_learned(encoder: Encoder, known: Known, variable: Variable, rows: Environment) -> None:
    """Refuse a variable that has learned anything else from the example rows."""
    for call in (node for node in walk(encoder.node) if isinstance(node, Call)):
        key = spell(call)
        own = key in encoder.learned and key not in known.get(variable.name, {})
        sourced = any(isinstance(x, Name) and x.text in rows.columns for x in walk(call))
        if own and sourced and call.function not in _BY_LEVELS:
            raise NeedsRows(key)


@dataclass(frozen=True)
class _Question:
    """What one call of one variable asks of one side's rows."""

    side: int
    variable: Variable
    call: Call
    learned: dict[str, Any]
    sketch: Sketch

    def scan(self, rows: Environment, fill: bool) -> Runs | None:
        """None if its argument is not finite numbers, for which the example rows then raise."""
        if not len(rows := present(self.variable, rows, fill)):
            return self.sketch.scan(np.empty(0), None)
        learned = dict(self.learned)
        try:
            x = evaluate_part(self.call.args[_place(self.call)], rows, learned)
        except HoliformError:
            return None
        if learned.keys() != self.learned.keys():  # levels, of which a batch may lack some
            raise NeedsRows(spell(self.call))
        if x.coded or x.values.size != len(rows) or not np.isfinite(x.values).all():
            return None
        return self.sketch.scan(np.asarray(x.values, float).ravel(), rows.frequencies)

    def answer(self, x: Any, frequencies: Any, examples: Environment) -> dict[str, Any]:
        """What is known once the call has run on these values."""
        call, learned, place = self.call, dict(self.learned), _place(self.call)
        with np.errstate(all="ignore"):
            args = [
                numeric(x) if i == place else evaluate_part(arg, examples, learned)
                for i, arg in enumerate(call.args)
            ]
            Invocation(call, args, learned, "refit", frequencies).run(FUNCTIONS[call.function])
        return learned


def learn_in_passes(
    passes: Passes,
    reader: Reader,
    variables: Sequence[Variable],
    examples: Environment,
    sides: Sides = whole,
    count: int = 1,
) -> list[Known]:
    """What is learned on each of `count` sides. All variables and sides share the passes.

    A call that fails learns nothing, and fails again when the design is laid out.
    """
    fill = reader.shape.fill
    known: list[Known] = [{} for _ in range(count)]

    def ask(side: int, variable: Variable, done: int) -> Iterator[tuple[_Question, int]]:
        calls = list({spell(x): x for x in learning_calls(variable.node, examples)}.values())
        learned, rows = known[side].get(variable.name, {}), present(variable, examples, fill)
        for place, call in enumerate(calls[done:], done):
            if (sketch := _sketch(call, rows, dict(learned))) is not None:
                yield _Question(side, variable, call, learned, sketch), place
                return

    asked = [x for side in range(count) for variable in variables for x in ask(side, variable, 0)]
    while asked:
        questions, places = zip(*asked, strict=True)
        names = {name for question in questions for name in question.variable.sources}
        scan = functools.partial(_scan, questions, sides, fill)
        merge = functools.partial(_merge, [question.sketch for question in questions])
        found = passes.essential(reader.job("learning the transforms", names, scan, merge))
        asked = []
        for question, place, runs in zip(questions, places, found, strict=True):
            if runs is None or not runs.weight.sum():
                continue
            sketch, variable = question.sketch, question.variable
            try:
                rows = present(variable, examples, fill)
                learned = question.answer(*sketch.stand_in(runs), rows)
            except HoliformError:
                continue
            numbers = np.array(_flat(learned.get(spell(question.call), [])), float)
            if isinstance(sketch, Ranks) and (finer := sketch.refined(runs, numbers)):
                asked.append((replace(question, sketch=finer), place))
            else:
                known[question.side][variable.name] = learned
                asked += ask(question.side, variable, place + 1)
    return known


def _flat(value: Any) -> list[float]:
    return [x for item in value for x in _flat(item)] if isinstance(value, list) else [value]


def _sketch(call: Call, examples: Environment, learned: dict[str, Any]) -> Sketch | None:
    """None for a call that turns out to learn nothing, as a raw polynomial does."""
    if call.function == "mean":
        return Mean()
    given = {
        key: call.args[i] for key, i in match_arguments(call, FUNCTIONS[call.function])[0].items()
    }

    def numbers(key: str, default: float) -> Any:
        try:
            with np.errstate(all="ignore"):
                value = evaluate_part(given[key], examples, learned)
        except (KeyError, HoliformError):
            return np.array([default])
        return np.asarray(value.values, float).ravel()

    if call.function in _BY_RANKS:
        return Ranks.around(numbers("x", 0.0))
    if call.function == "poly" and numbers("raw", 0).any():
        return None
    return Moments(int(np.clip(np.nan_to_num(numbers("degree", 1)).max(initial=1), 1, 200)))


def _scan(questions: Sequence[_Question], sides: Sides, fill: bool, batch: Batch) -> list[Any]:
    parts = sides(batch)
    return [question.scan(parts[question.side].rows, fill) for question in questions]


def _merge(sketches: Sequence[Sketch], first: list[Any], second: list[Any]) -> list[Any]:
    return [
        None if a is None or b is None else sketch.merge(a, b)
        for sketch, a, b in zip(sketches, first, second, strict=True)
    ]


def with_fillers(
    passes: Passes, reader: Reader, encoders: Sequence[Mapping[int, Encoder]], sides: Sides = whole
) -> tuple[list[dict[int, Encoder]], dict[str, int]]:
    """Each side's encoders with the fills of all its rows, and the gaps on the first side."""
    names = {name for own in encoders for encoder in own.values() for name in encoder.sources}
    scan = functools.partial(_totals, encoders, sides)
    totals = passes.essential(reader.job("learning the fills", names, scan, _add_totals))
    filled = [dict(own) for own in encoders]
    for (side, i), (sums, low, high, count, _) in totals.items():
        encoder = encoders[side][i]
        if not encoder.levels:
            means = np.clip(sums / count, low, high)
            filled[side][i] = encoder._replace(filler=tuple(means.tolist()))
        elif not encoder.indicator:
            filled[side][i] = encoder._replace(filler=(int(sums.argmax()),))
    return filled, {encoders[0][i].name: int(x[-1]) for (side, i), x in totals.items() if not side}


_Totals = dict[tuple[int, int], tuple[Any, Any, Any, float, float]]
"""For a side and a variable: the sum, least and greatest value, the rows present and the gaps."""


def _totals(encoders: Sequence[Mapping[int, Encoder]], sides: Sides, batch: Batch) -> _Totals:
    found: _Totals = {}
    for side, part in enumerate(sides(batch)):
        rows = part.rows
        counts = np.ones(len(rows)) if rows.frequencies is None else rows.frequencies
        for i, encoder in encoders[side].items():
            here = ~rows.gaps(encoder.node)
            own, ends = counts[here], (np.inf, -np.inf)
            sums: Any = 0.0
            if len(own) and encoder.levels:
                sums = np.bincount(encoder.apply(rows.where(here)), own, len(encoder.levels))
            elif len(own):
                values = encoder.apply(rows.where(here)).reshape(len(own), -1)[:, : encoder.width]
                sums, ends = own @ values, (values.min(axis=0), values.max(axis=0))
            found[side, i] = sums, *ends, own.sum(), counts.sum() - own.sum()
    return found


def _add_totals(first: _Totals, second: _Totals) -> _Totals:
    ways = np.add, np.minimum, np.maximum, np.add, np.add
    return {
        key: tuple(way(a, b) for way, a, b in zip(ways, own, second[key], strict=True))
        for key, own in first.items()
    }
